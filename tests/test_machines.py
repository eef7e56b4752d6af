"""Other systems and tight limits, imitated on this one."""

import errno
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import napari_resample
from napari_resample import _atomic, io
from napari_resample._runtime import limits, memory, threads
from napari_resample.cli import main

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="imitated on Linux only")


def python(script, **variables):
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    for name in limits._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)

    def lay_out(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    "texts",
    [
        {
            "membership": "0::/job/step",
            "job/step/memory.max": "max",
            "job/step/cpu.max": "max 100000",
            "job/memory.max": 400_000_000,
            "job/memory.current": 300_000_000,
            "job/memory.stat": "anon 5\ninactive_file 100000000",
            "job/cpu.max": "250000 100000",
        },
        {
            "membership": "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            "memory/memory.limit_in_bytes": 400_000_000,
            "memory/memory.usage_in_bytes": 300_000_000,
            "memory/memory.stat": "total_inactive_file 100000000",
            "cpu,cpuacct/cpu.cfs_quota_us": 250000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ],
)
def test_a_containers_limits(container, texts):
    container(texts)
    assert (memory.total(), memory.free()) == (400_000_000, 200_000_000)
    assert list(limits.threads()) == [3]
    with pytest.raises(ValueError, match=r"0\.2 GB is free"):
        napari_resample.resample.resize(np.ones((4, 4), "f4"), (10_000, 10_000))


def test_a_jobs_limits(container, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert (memory.total(), list(limits.threads())) == (300 << 20, [3])


@on_linux
def test_the_shells_limits():
    script = """
import resource, numpy as np, psutil
from napari_resample import resample
from napari_resample._runtime import threads
cap = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    resample.resize(np.ones((4, 4), "f4"), (16_000, 16_000))
except ValueError as error:
    print(threads.thread_count(None), error)
"""
    assert python(script, OMP_NUM_THREADS="1").startswith("1 ")


def test_a_result_that_the_disk_cannot_hold_is_refused(tmp_path):
    planes = shutil.disk_usage(tmp_path).free * 20 // 2**33 + 1
    vast = io.Image(da.ones((planes, 2**16, 2**16), dtype="u2", chunks=(1, -1, -1)))
    for name in ("a.ome.tif", "a.zarr", "a.mrc"):
        with pytest.raises(OSError, match="GB free"):
            io.write(tmp_path / name, vast)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for value, name in enumerate(("a[1].tif", "b.tif"), 1):
        io.write(name, io.Image(np.full((3, 8, 8), value, "u1"), "TYX"))


def test_workers_on_the_command_line(images, monkeypatch):
    seen, read = [], io.read
    monkeypatch.setattr(
        io,
        "read",
        lambda *a, **k: seen.append(threads.thread_count(None)) or read(*a, **k),
    )
    assert main(["convert", "b.tif", "c.tif", "--workers", "1"]) == 0
    assert seen == [1]


def test_wildcards_that_no_shell_expanded(images, capsys):
    assert main(["convert", "*.tif", "out"]) == 0
    assert main(["convert", "a[1]*", "one"]) == 0
    assert sorted(map(str, Path().glob("*/*"))) == [
        str(Path(name)) for name in ("one/a[1].tif", "out/a[1].tif", "out/b.tif")
    ]
    assert main(["info", "?.tif"]) == 0
    assert main(["convert", "*.czi", "none"]) == 1
    assert "*.czi: No such file" in capsys.readouterr().err


def test_advice_names_the_flag(images, capsys):
    main(["shift", "b.tif", "c.tif", "--by", "1,1", "--cval", "nan"])
    advice = capsys.readouterr().err
    assert "pass --dtype float32, or a finite --cval" in advice


@pytest.fixture
def windows(monkeypatch):
    """Neither move nor replace a file while this process has it open."""

    def guarded(move):
        def moving(source, target):
            held = {each.path for each in psutil.Process().open_files()}
            if held & {os.path.realpath(source), os.path.realpath(target)}:
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            return move(source, target)

        return moving

    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(_atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(_atomic, "_WAITS", (0, 0, 0))


@on_linux
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.mrc", "a.zarr"])
def test_windows_saves_over_a_lazy_file(tmp_path, windows, name):
    io.write(path := tmp_path / name, io.Image(np.ones((3, 8, 8), "u2")))
    old = io.read(path, lazy=True)[0].data
    io.write(path, io.Image(old + 1))
    assert_array_equal(io.read(path)[0].data, 2)
    assert_array_equal(old, 1)
    del old
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]


@on_linux
def test_windows_refuses_first_if_another_has_the_file_open(tmp_path, windows):
    def never(block):
        pytest.fail("work was done")

    io.write(path := tmp_path / "a.tif", io.Image(np.ones((8, 8), "u2")))
    work = da.ones((8, 8), dtype="u2").map_blocks(never, meta=np.empty((0, 0), "u2"))
    with path.open("rb"), pytest.raises(PermissionError, match="Another program"):
        io.write(path, io.Image(work))


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_a_swap_that_fails_halfway_is_rolled_back(tmp_path, monkeypatch, platform):
    io.write(path := tmp_path / "a.zarr", io.Image(np.ones((8, 8), "u2")))
    rename = Path.rename

    def failing(source, target):
        if source.parent.suffix == ".part" and Path(target) == path:
            raise OSError(errno.EIO, "Input/output error")
        return rename(source, target)

    monkeypatch.setattr(_atomic, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="Input/output"):
        io.write(path, io.Image(np.zeros((8, 8), "u2")))
    assert_array_equal(io.read(path)[0].data, 1)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_memory_is_known_without_linuxs_files(container, monkeypatch, platform):
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform=platform))
    assert memory.total() == psutil.virtual_memory().total


def test_names_that_macos_takes_for_one_are_refused(images, capsys):
    Path("other").mkdir()
    shutil.copy("b.tif", composed := "\u00e9.tif")
    shutil.copy("b.tif", decomposed := "other/E\u0301.tif")
    assert main(["convert", composed, decomposed, "out"]) == 1
    assert "would both be named" in capsys.readouterr().err
