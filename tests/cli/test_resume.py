"""A batch that was cut short is finished, and nothing else is taken for done."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from numpy.testing import assert_array_equal
from skimage.data import gravel

from napari_resample import _atomic, io
from napari_resample._staging import Leftovers
from napari_resample.actions import Recipe
from napari_resample.align import Alignment
from napari_resample.cli._app import app

# The command dies when all of b's files are written, but its image has no name yet.
KILLED = """
import os, sys
from napari_resample import _atomic
from napari_resample.cli import main
put = _atomic._put_in_place
_atomic._put_in_place = lambda new, final: (
    os._exit(9) if final.name.startswith("b.") else put(new, final)
)
main(sys.argv[1:])
"""
INPUTS = "a.tif b.tif c.tif"


def drifting(speed):
    frames = [gravel()[speed * t :][:64, :64] for t in range(4)]
    return io.Image(np.stack(frames), "TYX")


@pytest.fixture(autouse=True)
def _inputs(run):
    for speed, name in enumerate(INPUTS.split(), 1):
        io.write(name, drifting(speed))
    Recipe().then("align").save("recipe.json")


def kill(line):
    command = [sys.executable, "-c", KILLED, *line.split()]
    assert subprocess.run(command, capture_output=True).returncode == 9
    assert len(list(Path("out").glob(".b.*.part"))) == 1


def names():
    return sorted(path.name for path in Path("out").iterdir())


def version(path):
    return (status := Path(path).stat()).st_ino, status.st_mtime_ns


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_every_command_that_takes_a_batch_has_the_flag():
    for command in typer.main.get_command(app).commands.values():
        flags = {flag for each in command.params for flag in each.opts}
        assert ("--resume" in flags) == ("--format" in flags)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:MRC cannot")
@pytest.mark.parametrize("ending", ["tif", "ome.zarr", "mrc"])
def test_a_killed_run_is_finished_with_a_whole_summary(run, ending):
    kill(line := f"run recipe.json {INPUTS} out --format {ending}")
    finished = version(f"out/a.{ending}")
    code, out, _ = run(f"{line} --resume")
    assert (code, "3 of 3 done" in out) == (0, True)
    assert version(f"out/a.{ending}") == finished
    assert not list(Path("out").glob("*.part"))
    rows = table("out/summary.csv")
    assert [row["file"] for row in rows] == INPUTS.split()
    drifts = [float(row["largest_drift"]) for row in rows]
    assert drifts == pytest.approx([3, 6, 9], abs=0.03)
    assert [row["verdict"][:5] + row["error"] for row in rows] == ["Good:"] * 3


@pytest.mark.slow
def test_a_file_with_a_table_and_no_image_is_finished(run):
    kill(line := f"align {INPUTS} out --save-alignment out/s.csv --report out/r.png")
    assert {"b-s.csv", "b-r.png"} <= set(names())
    code, out, err = run(line)
    assert (code, out.splitlines()[-1]) == (1, "1 of 3 done; failed: a.tif, b.tif")
    assert "--resume" in err
    assert not list(Path("out").glob("*.part"))
    code, out, err = run(f"{line} --resume")
    assert (code, err, out.count("Good:")) == (0, "", 3)
    assert names() == [n + end for n in "abc" for end in ("-r.png", "-s.csv", ".tif")]
    still = io.read("out/b.tif")[0].data[:, 10:].astype(float)
    assert np.abs(still - gravel()[10:64, :64]).max() <= 2


def test_the_summary_of_an_interrupted_run_is_completed(run, monkeypatch):
    def read(path, real=io.read, **options):
        if Path(path).name == "c.tif":
            raise KeyboardInterrupt
        return real(path, **options)

    Path("b.tif").write_text("still being copied")
    with monkeypatch.context() as patch:
        patch.setattr(io, "read", read)
        assert run(line := f"run recipe.json {INPUTS} out").code == 130
    first, _ = table("out/summary.csv")
    io.write("b.tif", drifting(2))
    assert run(f"{line} --resume").code == 0
    assert names() == [*INPUTS.split(), "summary.csv"]
    assert [row["error"] for row in table("out/summary.csv")] == [""] * 3
    assert table("out/summary.csv")[0] == first


@pytest.mark.parametrize("change", ["notes", "other files"])
def test_a_summary_that_holds_more_is_kept(run, change):
    run("run recipe.json a.tif b.tif out")
    path = Path("out/summary.csv")
    if change == "notes":
        path.write_bytes(path.read_bytes().replace(b"Good", b"I doubt it"))
    before = path.read_bytes()
    inputs = INPUTS if change == "notes" else "b.tif c.tif"
    assert run(f"run recipe.json {inputs} out --resume").code == 0
    assert (path.read_bytes(), "summary-2.csv" in names()) == (before, True)


@pytest.mark.parametrize("ending", ["ome.tif", "y4m"])
@pytest.mark.parametrize("change", ["options", "input", "namesake", "result"])
def test_the_result_of_another_job_is_not_taken_for_done(run, change, ending):
    line = f"shift a.tif out --format {ending} --by 1,0"
    assert run(line).code == 0
    target = Path(f"out/a.{ending}")
    if change == "options":
        line = line.replace("1,0", "2,0")
    elif change == "result":
        run(f"convert b.tif {target} --overwrite")
    else:
        Path("day2").mkdir()
        io.write(source := "a.tif" if change == "input" else "day2/a.tif", drifting(5))
        os.utime(source, (1e9, 1e9))
        line = line.replace("a.tif", source)
    before = target.read_bytes()
    code, _, err = run(f"{line} --resume")
    assert (code, "not known to come from" in err) == (1, True)
    assert target.read_bytes() == before
    assert "Wrote" in run(f"{line} --resume --overwrite").out
    assert "Kept" in run(f"{line} --resume --overwrite").out


def test_a_folder_that_has_gained_a_frame_is_not_done(run):
    Path("in").mkdir()
    for number in range(3):
        assert run("convert in out.tif --resume").code == [1, 0, 1][number]
        io.write(f"in/{number}.tif", io.Image(gravel()[number:][:8, :8]))


def test_a_changed_mask_is_another_job(run):
    line = "align a.tif out.tif --mask mask.tif --resume"
    for rows, code in ((64, 0), (50, 1)):
        mask = np.zeros((64, 64), np.uint8)
        mask[:rows] = 1
        io.write("mask.tif", io.Image(mask))
        assert run(line).code == code


def test_a_table_that_someone_changed_is_not_replaced(run):
    line = "align a.tif out/ --save-alignment out/s.csv"
    run(line)
    Path("out/a.tif").unlink()
    Path("out/a-s.csv").write_text("corrected by hand")
    code, _, err = run(f"{line} --resume")
    assert (code, "a-s.csv already exists" in err, names()) == (1, True, ["a-s.csv"])
    assert Path("out/a-s.csv").read_text() == "corrected by hand"


def test_a_table_that_is_missing_is_made(run):
    run("align a.tif out/")
    assert run("align a.tif out/ --save-alignment out/s.json --resume").code == 0
    shifts = Alignment.load("out/a-s.json").shifts[:, 0]
    assert shifts == pytest.approx(range(4), abs=0.03)


def test_an_edit_in_place_is_made_once(run):
    for _ in range(2):
        assert run("shift a.tif a.tif --by 1,0 --overwrite --resume").code == 0
    assert_array_equal(io.read("a.tif")[0].data[:, 1:], drifting(1).data[:, :-1])


@pytest.mark.slow
def test_the_folder_of_a_live_process_stays(run):
    Path("out").mkdir()
    script = (
        "from napari_resample import _atomic\n"
        "with _atomic.replacing('out/a.tif') as new:\n"
        "    new.write_text('mine'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        assert run("convert a.tif out/ --resume").code == 0
        writer.communicate(b"\n")
    assert (writer.returncode, Path("out/a.tif").read_text()) == (0, "mine")


def test_a_folder_with_no_lock_goes_only_in_resuming_its_own_file(run):
    own, other = (Path(f"out/.{name}.tif.0123abcd.part") for name in "ab")
    for folder in (own, other):
        folder.mkdir(parents=True)
    run("convert a.tif out/")
    assert own.exists()
    run("convert a.tif out/ --resume")
    assert (own.exists(), other.exists()) == (False, True)


def test_long_names_that_begin_alike_are_told_apart():
    start = "x" * 60
    (folder := Path(f".{start[:48]}.0123abcd.part")).mkdir()
    (folder / f"{start}1.tif").touch()
    for number, stays in ((2, True), (1, False)):
        Leftovers(unlocked_too=True).remove(Path(f"{start}{number}.tif"))
        assert folder.exists() == stays


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be removed")
def test_a_store_whose_folder_was_removed_meanwhile_takes_no_name():
    def write():
        with _atomic.replacing("a.zarr", is_store=Path.is_dir) as new:
            (new.parent / ".lock").unlink()
            new.mkdir()

    with pytest.raises(OSError, match="Another process removed"):
        write()
    assert not Path("a.zarr").exists()
