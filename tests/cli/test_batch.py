import cProfile
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage.data import gravel

from napari_resample import io
from napari_resample.actions import Recipe


@pytest.fixture(autouse=True)
def _inputs(run):
    Path("more").mkdir()
    for value, name in enumerate(["a.tif", "b.ome.tif", "more/A.TIF"]):
        io.write(name, io.Image(np.full((4, 6), value, np.uint8)))


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_a_bad_file_is_named_and_the_rest_go_on(run):
    Path("bad.tif").write_text("not an image")
    code, out, err = run("resize a.tif bad.tif b.ome.tif out --factor 2")
    assert (code, err.count("\n"), "bad.tif" in err) == (1, 1, True)
    assert out.endswith("2 of 3 done; failed: bad.tif\n")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.tif", "b.ome.tif"]
    np.testing.assert_array_equal(tifffile.imread("out/b.ome.tif"), np.ones((8, 12)))


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("b.ome.tif out/", "out/b.ome.tif"),
        ("b.ome.tif more", "more/b.ome.tif"),
        ("b.ome.tif out --format tif", "out/b.tif"),
        ("a.tif b.ome.tif out --format .OME.ZARR", "out/b.ome.zarr"),
    ],
)
def test_results_are_named_after_their_inputs(run, line, result):
    assert run(f"convert {line}").code == 0
    np.testing.assert_array_equal(io.read(result)[0].data, np.ones((4, 6)))
    before = contents()
    code, _, err = run(f"shift --by 2 {line}")
    assert (code, "--overwrite" in err, contents()) == (1, True, before)
    assert run(f"shift --by 2 {line} --overwrite").code == 0
    assert io.read(result)[0].data.sum() == 16


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b.ome.tif a.tif more/A.TIF out", "both be named"),
        ("more/A.TIF a.tif more/..", "both be named"),
        ("more/A.TIF b.ome.tif more/..", "also an input"),
        ("a.tif more more", "also an input"),
        ("a.tif more/A.TIF b.ome.tif", "need a folder"),
        ("a.tif b.ome.tif out --format jpg", "--format"),
        ("a.tif b.ome.tif out --kernel blurry", "blurry"),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(run, line, cause):
    before = contents()
    code, out, err = run(f"shift --by 1 --overwrite {line}")
    assert (code, out, err.count("\n"), contents()) == (1, "", 1, before)
    assert cause in err


def calls_made_by(run, line):
    """Count the calls of functions, which grow as the time does."""
    profile = cProfile.Profile()
    profile.runcall(run, line)
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.slow
@pytest.mark.parametrize("again", [None, "", "--overwrite", "--resume"])
@pytest.mark.parametrize("kind", ["{}.tif", "{}/0.tif"])
def test_the_work_is_in_proportion_to_the_inputs(run, kind, again):
    calls = {}
    for count in (2, 8, 16, 80):  # the first pays for the imports
        for number in range(count):
            path = Path(f"in{count}", kind.format(number))
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy("a.tif", path)
        line = f"convert in{count}/* out{count}"
        if again is not None:
            assert run(line).code == 0
        calls[count] = calls_made_by(run, f"{line} {again or ''}")
    # A slope leaves out what parsing the command costs once.
    assert (calls[80] - calls[16]) / 64 < 1.05 * (calls[16] - calls[8]) / 8


def write_movies(sizes, axes="TYX"):
    Path("in").mkdir()
    for number, size in enumerate(sizes, 1):
        movie = np.stack([gravel()[t:][:size, :size] for t in range(3)])
        io.write(f"in/cell_{number}.tif", io.Image(movie, axes))


@pytest.mark.parametrize(
    ("line", "axes", "how"),
    [
        pytest.param(
            "align in/ out/", "TYX", "joined into one movie", marks=pytest.mark.slow
        ),
        ("run recipe.json in/ out/", "TYX", "joined into one movie"),
        ("convert in all.tif", "TYX", "joined into one movie"),
        ("convert in all.tif", "ZYX", "stacked"),
    ],
)
def test_joining_a_folder_of_movies_is_said(run, line, axes, how):
    write_movies([48] * 3, axes)
    Recipe().then("shift", shift=1).save("recipe.json")
    code, _, err = run(line)
    assert (code, f"cell_1.tif to cell_3.tif, {how}" in err) == (0, True)
    assert f"separately, give {Path('in/*.tif')} " in err
    code, out, err = run("convert in/*.tif apart/")
    assert (code, "3 of 3 done" in out, err) == (0, True, "")


def test_movies_that_cannot_be_joined_are_offered_separately(run):
    write_movies([48, 48, 40])
    code, _, err = run("align in/ out/")
    assert (code, f"separately, give {Path('in/*.tif')} " in err) == (1, True)


def test_frames_that_make_one_named_movie_need_no_warning(run):
    Path("in").mkdir()
    for number in range(3):
        shutil.copy("a.tif", f"in/{number}.tif")
    assert run("convert in movie.tif").err == ""
    assert "is read as one input" in run("convert in/ out/").err
