from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_resample import io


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
