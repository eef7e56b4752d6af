"""Masks and models that do not suit the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_resample.align import estimate, register
from tests.align.known_motion import texture

SCENE = texture((80, 80))
STACK = np.array([SCENE[t : t + 64, 2 * t : 2 * t + 64] for t in range(4)])
SHIFTS = np.outer(range(4), (1, 2))


def mask_of(box, shape=(64, 64)):
    mask = np.zeros(shape, bool)
    mask[box] = True
    return mask


@pytest.mark.parametrize(
    ("box", "name"), [(np.s_[30:33], "rows"), (np.s_[:, 7], "columns")]
)
def test_a_mask_too_thin_to_show_motion_is_refused(box, name):
    with pytest.raises(ValueError, match=f"fewer than 4 {name}"):
        estimate(STACK, mask=mask_of(box))
    with pytest.raises(ValueError, match=f"fewer than 4 {name}"):
        register(*STACK[:2], mask=mask_of(box))


def test_frames_that_are_thin_themselves_take_a_mask():
    lines = np.array([SCENE[:2, t : t + 64] for t in range(4)])
    alignment = estimate(lines, mask=mask_of(np.s_[:, 4:], (2, 64)))
    assert_allclose(alignment.shifts, np.outer(range(4), (0, 1)), atol=0.05)


def test_a_mask_on_one_plane_says_that_depth_was_not_measured():
    volumes, mask = np.stack([STACK] * 6, axis=1), mask_of(2, (6, 64, 64))
    alignment = estimate(volumes, mask=mask)
    assert_allclose(alignment.shifts[:, 1:], SHIFTS, atol=0.05)
    assert "depth was not measured" in alignment.verdict
    assert "depth was not measured" in register(*volumes[:2], mask=mask).verdict


def test_too_few_pixels_for_local_motion_are_named():
    strip = mask_of(np.s_[20:40])
    for alignment in (
        estimate(STACK[:, :20], model="nonrigid"),
        estimate(STACK, model="nonrigid", mask=strip),
        register(*STACK[:2], model="nonrigid", mask=strip),
    ):
        assert "too few for local motion" in alignment.verdict
    assert not estimate(STACK, model="nonrigid").notes
    with pytest.raises(ValueError, match="at least 24 pixels a side, but one has 20"):
        register(STACK[0], STACK[1, :20], model="nonrigid")
