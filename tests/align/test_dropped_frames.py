"""A frame that was dropped by hand stays dropped, wherever the alignment goes."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io
from napari_resample.actions import Recipe
from napari_resample.align import Alignment
from napari_resample.align._result.mending import Mended
from napari_resample.cli import main

DATA = Path(__file__).with_name("data")
KEPT = [0, 2, 3]
# Frame t has a line of value t + 1, which drifts from column 4 by a pixel a frame.
RAW = np.zeros((4, 6, 12), np.uint8)
RAW[range(4), :, range(4, 8)] = np.arange(1, 5)[:, None]
STILL = np.zeros((3, 6, 12), np.uint8)
STILL[..., 4] = np.add(KEPT, 1)[:, None]


def along_x(shifts, **options):
    matrices = [[[1, 0, 0], [0, 1, x], [0, 0, 1]] for x in shifts]
    return Alignment(matrices, frame_shape=(6, 12), **options)


def without_frame_1(**options):
    return Mended(along_x([0, -1, -2, -3], **options)).without(1).alignment


@pytest.mark.parametrize(
    ("name", "bent"), [("a.json", 0), ("a.csv", 0), ("a.tsv", 0), ("a.json", 1)]
)
def test_the_command_and_its_record_drop_it(tmp_path, monkeypatch, capsys, name, bent):
    monkeypatch.chdir(tmp_path)
    without_frame_1(local_shifts=np.zeros((4, 2, 2, 2)) if bent else None).save(name)
    raw = io.Image(RAW, "TYX", scale=(2, 1, 1), units=("s", "µm", "µm"))
    io.write("raw.ome.tif", raw)
    assert main(f"apply {name} raw.ome.tif out.ome.tif --kernel nearest".split()) == 0
    assert "dropped by hand: 1\n" in capsys.readouterr().out
    for image in (*io.read("out.ome.tif"), Recipe.load("out.ome.tif").apply(raw)):
        assert_array_equal(image.data, STILL)
        assert_allclose(image.time_stamps, [0, 4, 6])


def test_a_dropped_channel_takes_its_name_along():
    raw = io.Image(RAW, "CYX", channel_names=tuple("abcd"))
    done = Recipe().then("apply_alignment", alignment=without_frame_1()).apply(raw)
    assert_array_equal(done.data, STILL)
    assert done.channel_names == tuple("acd")


@pytest.mark.parametrize("name", ["version2_dropped.json", "version3.json"])
@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_stored_files_drop_it(tmp_path, name, kind):
    alignment = Alignment.load(DATA / name)
    aligned = alignment.apply(kind(np.stack([RAW, 2 * RAW])), axes="CTYX")
    assert type(aligned) is type(kind(RAW))
    assert_array_equal(aligned, [STILL, 2 * STILL])
    alignment.save(again := tmp_path / "again.json")
    assert again.read_text() == (DATA / "version3.json").read_text()


def test_points_move_up_with_their_frames():
    moved = without_frame_1().apply_points([[t, 2, 4 + t] for t in range(4)])
    assert_array_equal(moved, [[0, 2, 4], [np.nan] * 3, [1, 2, 4], [2, 2, 4]])


def test_the_inverse_and_a_further_step_fit_the_aligned_stack():
    first = without_frame_1()
    assert_array_equal(first.inverse().apply(STILL), RAW[KEPT])
    back = first.then(along_x(KEPT))
    assert_array_equal(back.apply(RAW), RAW[KEPT])
    flagged = along_x([0] * 4, flagged=[0, 1, 0, 0])
    assert_array_equal(flagged.then(first).apply(RAW), STILL)


def test_a_format_that_would_forget_it_is_refused(tmp_path):
    with pytest.raises(ValueError, match="would lose which frames are dropped"):
        without_frame_1().save(tmp_path / "a.txt")


def edited(folder, **changes):
    fields = json.loads((DATA / "version3.json").read_text()) | changes
    (path := folder / "a.json").write_text(json.dumps(fields))
    return Alignment.load(path)


def test_the_list_in_the_file_decides(tmp_path):
    assert edited(tmp_path, dropped=[3]).apply(RAW)[:, 0, 4].tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="no field 'droped'"):
        edited(tmp_path, droped=[3])


def test_flags_in_quotation_marks_are_not_all_true(tmp_path):
    with pytest.raises(ValueError, match="without quotation marks"):
        edited(tmp_path, flagged=["false"] * 4)


@pytest.mark.parametrize("frames", [[4], [-1], ["1"], 1, None, [0, 1, 2, 3]])
def test_a_bad_list_is_refused(tmp_path, frames):
    with pytest.raises(ValueError, match=r"a\.json: .*dropped"):
        edited(tmp_path, dropped=frames)
