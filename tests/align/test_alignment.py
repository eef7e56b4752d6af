import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_resample.align import Alignment

DATA = Path(__file__).parent / "data"


def moving(shifts, **options):
    matrices = np.tile(np.eye(3), (len(shifts), 1, 1))
    matrices[:, :2, 2] = shifts
    return Alignment(matrices, **options)


@pytest.mark.parametrize("axes", ["TCYX", "CTYX", "TYXC"])
def test_every_channel_moves_alike(rng, axes):
    stack = rng.integers(1, 60000, (2, 3, 6, 7), np.uint16)
    expected = stack.copy()
    expected[1] = 9
    expected[1, :, 1:, :-2] = stack[1, :, :-1, 2:]
    order = ["TCYX".index(letter) for letter in axes]
    alignment = moving([(0, 0), (1, -2)], axes=axes)
    aligned = alignment.apply(stack.transpose(order), cval=9)
    np.testing.assert_array_equal(aligned, expected.transpose(order), strict=True)
    np.testing.assert_array_equal(alignment.apply(stack[:, 1], cval=9), expected[:, 1])
    np.testing.assert_array_equal(alignment.apply(stack, axes="TCYX", cval=9), expected)


@given(st.lists(st.tuples(st.floats(-4, 4), st.floats(-4, 4)), min_size=1, max_size=4))
def test_crop_keeps_the_pixels_that_every_frame_covers(shifts):
    alignment = moving(shifts, frame_shape=(11, 12))
    stack = np.ones((len(shifts), 11, 12))
    cropped = alignment.apply(stack, crop=True, cval=np.nan)
    np.testing.assert_allclose(cropped, 1)
    covered = np.isfinite(alignment.apply(stack, cval=np.nan)).all(axis=0)
    assert covered[alignment.common_area()].shape == cropped.shape[1:]
    if (np.abs(np.array(shifts) % 1 - 0.5) > 1e-6).all():
        assert covered.sum() == cropped[0].size


@pytest.mark.parametrize("crop", [False, True])
def test_lazy_in_gives_lazy_out(rng, crop):
    stack = rng.random((3, 2, 10, 12), np.float32)
    alignment = moving([(0, 0), (1.3, -2), (0.2, 0.7)], axes="TCYX")
    lazy = alignment.apply(da.from_array(stack, chunks=(2, 1, 5, 5)), crop=crop)
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute(), alignment.apply(stack, crop=crop))


def test_points_follow_their_frames():
    alignment = moving([(0, 0), (1.5, -2)], axes="TCYX", frame_shape=(9, 9))
    assert alignment.apply_points([[1, 1, 4, 4]]).tolist() == [[1, 1, 5.5, 2]]
    assert alignment.apply_points([1, 4, 4], crop=True).tolist() == [1, 3.5, 2]
    assert alignment.apply_points(np.empty((0, 3))).shape == (0, 3)
    with pytest.raises(ValueError, match=r"frames 0 to 1, .* frame -1"):
        alignment.apply_points([[-1, 4, 4]])


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 8, 8), {}, "for 2 frames, but the stack has 5"),
        ((2, 8, 9), {}, r"\(8, 8\).*\(8, 9\)"),
        ((2, 3, 8, 8), {}, "name them with axes="),
        ((2, 8, 8), {"kernel": "best"}, "'best'"),
        ((2, 8, 8), {"crop": True}, "no area is common"),
    ],
)
def test_a_stack_that_does_not_fit_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        moving([(0, 0), (9, 0)], frame_shape=(8, 8)).apply(np.ones(shape), **options)


@pytest.mark.parametrize("name", ["version1.json", "version1.csv"])
def test_stored_files_load(name):
    alignment = Alignment.load(DATA / name)
    assert alignment.shifts.tolist() == [[0, 0], [1.25, -2]]
    assert alignment.scores.tolist() == [0.9, 0.125]
    assert alignment.flagged.tolist() == [False, True]


def test_saved_files_equal_the_stored_ones(tmp_path):
    alignment = Alignment.load(DATA / "version1.json")
    assert (alignment.axes, alignment.frame_shape) == ("TCYX", (12, 16))
    for name, parse in (("version1.json", json.loads), ("version1.csv", str)):
        alignment.save(tmp_path / name)
        assert parse((tmp_path / name).read_text()) == parse((DATA / name).read_text())


@pytest.mark.parametrize("name", ["drift.json", "drift.CSV"])
def test_saving_loses_no_digit_and_no_file(rng, tmp_path, name):
    shifts = rng.normal(size=(5, 2))
    moving(shifts).save(tmp_path / name)
    with pytest.raises(FileExistsError):
        moving([(0, 0)]).save(tmp_path / name, overwrite=False)
    np.testing.assert_array_equal(Alignment.load(tmp_path / name).shifts, shifts)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.json",
            '{"format": "napari-resample alignment", "version": 4}',
            "version 4, and this release",
        ),
        ("a.json", '{"format": "napari-resample alignment", "version": 1}', "matrices"),
        ("a.json", "[1, 2", "cannot read"),
        ("a.json", "[1, 2]", "its format"),
        ("a.csv", "", "shift_y"),
        ("a.csv", "frame,shift_y,shift_x\n0,nan,1\n", "finite"),
        ("a.csv", "frame,shift_y,shift_x\n0,1,1\n2,1,1\n", "none left out"),
        ("a.txt", "", "shift_y.*MultiStackReg"),
        ("a.xml", "", r"\.json, \.csv, \.tsv, \.txt, \.njt or \.npy"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message) as caught:
        Alignment.load(tmp_path / name)
    assert name in str(caught.value)
