"""A command replaces the image that it was told to, and nothing else."""

import json
import os
import shutil
import signal
import tempfile
import warnings
from contextlib import chdir, nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_resample import _atomic, io
from napari_resample.cli import main

from ..io.ome_sets import write_set


def scene(seed=0):
    noise = np.random.default_rng(seed).random((24, 24))
    frame = ndimage.gaussian_filter(noise, 1.5) * 5000
    return io.Image(
        np.stack([np.roll(frame, t, 0) for t in range(3)]).astype("u2"), "TYX"
    )


def files(folder="."):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in found}


def store_with_more(path):
    io.write(path, scene())
    root = zarr.open_group(path)
    root.attrs["lab"] = {"by": "us"}
    root.create_group("tables").create_array("cells", data=np.arange(5.0))
    (Path(path) / "notes.txt").write_text("mine")


def plate(path):
    wells = [{"path": f"A/{n + 1}", "rowIndex": 0, "columnIndex": n} for n in range(2)]
    fields = {"rows": [{"name": "A"}], "columns": [{"name": "1"}, {"name": "2"}]}
    ome = {"version": "0.5", "plate": fields | {"wells": wells, "version": "0.5"}}
    row = zarr.create_group(path, attributes={"ome": ome}).create_group("A")
    for name in "12":
        well = {"version": "0.5", "well": {"images": [{"path": "0"}]}}
        row.create_group(name, attributes={"ome": well})
        io.write(image := Path(path, "A", name, "0.zarr"), scene(int(name)))
        image.rename(image.with_suffix(""))
    return ome


def test_one_file_of_a_set_is_not_replaced(run, tmp_path):
    write_set(tmp_path, "t", [10, 20, 30])
    before = files()
    for source in ("t1.ome.tif", "t0.ome.tif"):
        code, _, err = run(f"shift {source} t1.ome.tif --by 1,1 --overwrite")
        assert (code, "corrupt the set" in err) == (1, True)
    with pytest.raises(ValueError, match="corrupt the set"):
        io.write("t2.ome.tif", scene())
    assert files() == before


def test_a_store_edited_onto_itself_keeps_the_rest(run):
    store_with_more("a.ome.zarr")
    assert run("shift a.ome.zarr a.ome.zarr --by 1,0 --overwrite") == (
        0,
        "Wrote a.ome.zarr\n",
        "",
    )
    root = zarr.open_group("a.ome.zarr")
    assert root.attrs["lab"] == {"by": "us"}
    assert_array_equal(root["tables/cells"], np.arange(5))
    assert Path("a.ome.zarr/notes.txt").read_text() == "mine"
    assert_array_equal(root["0"][:, 1:], scene().data[:, :-1])


def test_what_stays_behind_in_a_store_is_named(run):
    store_with_more("a.ome.zarr")
    assert "notes.txt, tables stayed behind" in run("convert a.ome.zarr b.ome.zarr").err


def test_a_bare_array_keeps_the_files_inside_it(run):
    zarr.create_array("a.zarr", data=scene().data)
    Path("a.zarr/README.txt").write_text("mine")
    assert run("shift a.zarr a.zarr --by 1,0 --overwrite").code == 0
    assert Path("a.zarr/README.txt").read_text() == "mine"
    assert not Path("a.zarr/c").exists()


def test_pages_that_were_not_read_are_not_replaced(run):
    io.write("a.ome.tif", scene())
    tifffile.imwrite("a.ome.tif", scene().data[0], append="force", metadata=None)
    before = files()
    code, _, err = run("shift a.ome.tif a.ome.tif --by 1,0 --overwrite")
    assert (code, "would lose the pages" in err, files()) == (1, True, before)


def test_one_series_does_not_replace_three(run):
    io.write("b.ome.zarr", [scene(n) for n in range(3)])
    before = files()
    code, _, err = run("shift b.ome.zarr/0 b.ome.zarr --by 1,1 --overwrite")
    assert (code, "lies inside" in err, files()) == (1, True, before)


@pytest.mark.parametrize("target", ["p.ome.zarr", "other.ome.zarr"])
def test_a_plate_stays_a_plate(run, target):
    ome = plate("p.ome.zarr")
    assert run(f"shift p.ome.zarr {target} --by 1,0 --overwrite").code == 0
    root = zarr.open_group(target, mode="r")
    assert root.attrs["ome"] == ome
    pytest.importorskip("ome_zarr_models.v05").HCS.from_zarr(root)
    assert_array_equal(root["A/2/0/0"][:, 1:], scene(2).data[:, :-1])


def test_a_table_that_cannot_be_written_is_found_first(run):
    io.write("raw.tif", scene())
    before = files()
    line = "align raw.tif raw.tif --overwrite --model rigid --save-alignment m.csv"
    assert (run(line).code, files()) == (1, before)


@pytest.mark.parametrize(
    ("frame", "target", "refused"),
    [
        ("in/a_{}.tif", "in/out.tif", True),
        ("in/a_{}.tif", "in/out.ome.zarr", False),
        ("in/time{}/a.tif", "in/out.tif", True),
        ("in/time{}/a.tif", "in/time1/out.tif", True),
    ],
)
def test_a_result_does_not_become_a_frame_of_its_input(
    tmp_path, capsys, frame, target, refused
):
    for number in range(3):
        path = tmp_path / frame.format(number)
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, np.full((8, 9), number, "u2"))
    assert main(["convert", str(tmp_path / "in"), str(tmp_path / target)]) == refused
    assert ("taken for a frame" in capsys.readouterr().err) == refused
    with nullcontext() if refused else pytest.warns(UserWarning, match="skipped out"):
        assert io.read(tmp_path / "in")[0].data.shape == (3, 8, 9)


@pytest.mark.parametrize(
    "line",
    [
        "align m.tif m2.tif done/ --reference done/m.tif",
        "align m.tif m2.tif done/ --mask done/m.tif",
        "align m.tif done/m.tif --reference done/m.tif",
        "align m.tif done/m.tif --mask link.tif",
        "align m.tif link.tif --reference done/../done/m.tif",
        "align m.tif done/m.tif --reference done/m.tif --resume",
        "run done/m.tif m.tif m2.tif done/",
        "run version1.json m.tif done/m.tif",
        "convert linked done/m.tif",
    ],
)
def test_a_file_that_the_job_reads_is_not_replaced(run, line):
    for name in ("done", "linked"):
        Path(name).mkdir()
    for name in ("m.tif", "m2.tif"):
        io.write(name, scene())
    io.write("frame.tif", io.Image(scene().data[0]))
    assert run("shift frame.tif done/m.tif --by 0,0").code == 0
    for link in ("link.tif", "linked/0.tif"):
        Path(link).symlink_to(Path("done/m.tif").absolute())
    entry = {"version": 1, "name": "align", "parameters": {"mask": "done/m.tif"}}
    Path("version1.json").write_text(json.dumps([entry]))
    before = Path("done/m.tif").read_bytes()
    code, _, err = run(f"{line} --overwrite")
    assert (code, "is also an input" in err) == (1, True)
    assert Path("done/m.tif").read_bytes() == before


def test_a_report_takes_the_name_of_no_other_result(run):
    for name in ("a.tif", "a-r.tif"):
        io.write(name, scene())
    err = run("align a.tif a-r.tif out --format png --report out/r.png --overwrite").err
    assert "a-r.png is also the name of a result" in err


def test_the_image_is_written_last(run, monkeypatch):
    def fail(*arguments, **options):
        raise OSError(28, "No space left on device")

    io.write("raw.tif", scene())
    before = files()
    monkeypatch.setattr("napari_resample.align.Alignment.save", fail)
    line = "align raw.tif raw.tif --overwrite --save-alignment m.json"
    assert (run(line).code, files()) == (1, before)


@pytest.mark.usefixtures("ctrl_c_heard")
@pytest.mark.parametrize("writes", range(1, 8))
def test_ctrl_c_in_a_zarr_write_leaves_only_the_old_store(
    tmp_path, monkeypatch, writes
):
    io.write(path := tmp_path / "a.zarr", scene())
    before, original, count = files(tmp_path), zarr.storage.LocalStore.set, [0]

    async def interrupted(*arguments):
        count[0] += 1
        if count[0] == writes:
            signal.raise_signal(signal.SIGINT)
        await original(*arguments)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", interrupted)
    with pytest.raises(KeyboardInterrupt):
        io.write(path, io.Image(np.ones((8, 9, 9), "u1")))
    assert (list(tmp_path.iterdir()), files(tmp_path)) == ([path], before)


def test_a_store_is_on_the_disk_before_the_old_one_goes(tmp_path, monkeypatch):
    io.write(path := tmp_path / "a.zarr", scene())
    synced, exchange = set(), _atomic._exchange

    def checked(new, old):
        assert {each.stat().st_ino for each in files(new)} <= synced
        exchange(new, old)

    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino))
    monkeypatch.setattr(_atomic, "_exchange", checked)
    io.write(path, scene(1))
    assert_array_equal(io.read(path)[0].data, scene(1).data)


#: The images on the disk, each of which may be replaced as a whole.
WHOLE = [
    *("one.tif", "one.ome.tif", "one.mrc", "three.ome.tif", "link.tif"),
    *("more.zarr", "three.zarr", "plate.zarr"),
]
PARTS = ["three.zarr/1", "plate.zarr/A/1/0", "set/t1.ome.tif", "set", "frames"]
PLACES = [
    *("new.tif", "new.zarr", "frames/1.tif", "more.zarr/in.tif", "more.zarr/in.zarr"),
    *("papers.zarr", "out/", "./"),
]
COMMANDS = [
    "convert {} {}",
    "shift {} {} --by 1,1",
    "rotate {} {} --angle 90 --kernel unheard-of",
    "align {} {} --save-alignment table.csv",
    "align {} {} --save-alignment more.zarr/notes.txt",
    "align {} {} --model rigid --save-alignment new.csv",
]


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("disk")):
        for name in ("set", "frames", "papers.zarr"):
            Path(name).mkdir()
        for number, name in enumerate(WHOLE[:3]):
            io.write(name, scene(number))
        for name in ("three.ome.tif", "three.zarr"):
            io.write(name, [scene(n) for n in range(3)])
        for number, frame in enumerate(scene().data):
            io.write(f"frames/{number}.tif", io.Image(frame))
        Path("link.tif").symlink_to("one.tif")
        Path("papers.zarr/thesis.txt").write_text("mine")
        Path("table.csv").write_text("old")
        store_with_more("more.zarr")
        plate("plate.zarr")
        write_set(Path("set"), "t", [10, 20, 30])
    return folder


def may_change(path, target):
    """Tell whether a file holds the pixels or the description of the target."""
    kept_in_stores = {"tables", "notes.txt", "thesis.txt"} & set(path.parts)
    return path.resolve().is_relative_to(target.resolve()) and not kept_in_stores


@pytest.mark.slow
@settings(max_examples=120)
@given(
    source=st.sampled_from(WHOLE + PARTS),
    target=st.none() | st.sampled_from(WHOLE + PARTS + PLACES),
    command=st.sampled_from(COMMANDS),
    overwrite=st.sampled_from([True, True, False]),
)
def test_whatever_is_asked(disk, source, target, command, overwrite):
    line = command.format(source, target := target or source).split()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(disk, ".", symlinks=True, dirs_exist_ok=True)
        before = files()
        with warnings.catch_warnings(action="ignore"):
            code = main(line + ["--overwrite"] * overwrite)
        after = files()
        changed = [path for path in before if after.get(path) != before[path]]
        assert not [path for path in Path().rglob(".*") if path.suffix == ".part"]
        if code or not overwrite:
            assert not changed
        if code:
            assert after == before
        if target in ("./", "set", "frames"):  # the result goes in under its own name
            stem = Path(source).name.partition(".")[0]
            changed = [p for p in changed if not p.name.startswith(stem + ".")]
        named = [target, *line[-1:] * ("--save-alignment" in line)]
        for path in changed:
            assert path == Path(named[-1]) or may_change(path, Path(target))
        if changed and target in WHOLE:
            assert len(io.read(target)) >= len(io.read(disk / target))
            assert target != "plate.zarr" or "plate" in zarr.open(target).attrs["ome"]
