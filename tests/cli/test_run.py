import csv
from pathlib import Path

import numpy as np
import pytest
from skimage.data import gravel

from napari_resample import io
from napari_resample.actions import Recipe


def drifting(speed):
    return io.Image(
        np.stack([gravel()[speed * t :][:64, :64] for t in range(5)]), "TYX"
    )


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_each_file_is_measured_afresh_and_has_a_row(run, rng):
    io.write("one.tif", drifting(1))
    spoiled = drifting(2)
    spoiled.data[2] = rng.integers(0, 255, (64, 64))
    io.write("two.tif", spoiled)
    Path("bad.tif").write_text("no image")
    assert run("align one.tif first.ome.tif --crop").code == 0
    done = run("run first.ome.tif one.tif bad.tif two.tif out")
    assert done.code == 1
    one, bad, two = table("out/summary.csv")
    assert [row["file"] for row in (one, bad, two)] == ["one.tif", "bad.tif", "two.tif"]
    assert [float(r["largest_drift"]) for r in (one, two)] == pytest.approx(
        [4, 8], abs=0.03
    )
    assert (one["flagged_frames"], two["flagged_frames"]) == ("", "2")
    assert one["verdict"] in done.out
    assert bad["error"] in done.out
    assert (bad["verdict"], one["error"]) == ("", "")
    assert io.read("out/two.tif")[0].data.shape[1] in (55, 56)


def test_nothing_is_replaced_unasked(run):
    io.write("one.tif", drifting(1))
    Recipe().then("rescale", scale=2).save("recipe.json")
    assert run("run recipe.json one.tif out/").code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert run("run recipe.json one.tif out/").code == 1
    assert before == {path: path.read_bytes() for path in before}
    assert "--overwrite" in table("out/summary-2.csv")[0]["error"]


@pytest.mark.parametrize(
    "name", ["=1+1.tif", "+A1.tif", "@sum.tif", "2026-12-01", "1e5"]
)
def test_names_stay_text_in_a_spreadsheet(run, name):
    if not name.endswith(".tif"):
        Path(name).mkdir()
    io.write(name if name.endswith(".tif") else f"{name}/0.tif", drifting(1))
    Recipe().then("shift", shift=1).save("recipe.json")
    assert run(f"run recipe.json {name} out/").code == 0
    assert table("out/summary.csv")[0]["file"] == f"'{name}"


def test_an_image_with_no_record_is_no_recipe(run):
    io.write("one.tif", drifting(1))
    done = run("run one.tif one.tif out/")
    assert (done.code, done.err) == (1, "error: one.tif has no record of edits\n")
