"""Measuring local motion."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks.topics.alignment_nonrigid import bent_series, field_error
from napari_resample import _progress, align

pytestmark = pytest.mark.slow


def fields(alignment):
    return np.array([alignment.displacement(t) for t in range(len(alignment))])


def series(rng, **options):
    return bent_series(rng, **{"size": 112, "count": 5, "photons": 30} | options)


@pytest.mark.parametrize(
    ("reference", "count"), [(0, 5), (0, 2), ("previous", 5), ("image", 3)]
)
def test_a_smooth_field_is_recovered(rng, reference, count):
    stack, truth = series(rng, count=count)
    target = stack[0] * 3 + 100 if reference == "image" else reference
    alignment = align.estimate(stack, model="nonrigid", reference=target)
    assert alignment.model == "nonrigid"
    assert field_error(fields(alignment), truth) < 0.2
    assert np.abs(alignment.displacement(0)).max() < 0.1


@pytest.mark.parametrize("reference", [2, "mean"])
def test_aligned_frames_agree(rng, reference):
    stack, _ = series(rng, photons=None, count=4)
    alignment = align.estimate(stack, model="nonrigid", reference=reference)
    aligned = alignment.apply(stack, crop=True)
    assert aligned.std(axis=0).mean() < 0.02 * stack.std()
    if reference == 2:
        np.testing.assert_array_equal(aligned[2], stack[2][alignment.common_area()])


@pytest.mark.parametrize("photons", [2, 200])
def test_frames_that_only_drift_are_not_bent(rng, photons):
    stack, truth = series(rng, amplitude=0, photons=photons)
    bent = align.estimate(stack, model="nonrigid")
    plain = align.estimate(stack)
    assert field_error(fields(bent), truth) < field_error(fields(plain), truth) + 0.005


def test_bleaching_a_blank_frame_a_flash_and_a_mask(rng):
    stack, truth = series(rng, count=6)
    stack *= np.linspace(1, 0.3, 6)[:, None, None]
    stack[3] = 0
    stack[2, 30:38, 70:78] += 200
    mask = np.ones(stack.shape[1:], bool)
    mask[50:62, 20:32] = False
    stack[:, ~mask] = 1000
    alignment = align.estimate(stack, model="nonrigid", mask=mask)
    assert np.flatnonzero(alignment.flagged).tolist() == [3]
    good = ~alignment.flagged
    assert field_error(fields(alignment)[good], truth[good]) < 0.2


@pytest.mark.parametrize("shape", [(1, 40, 40), (3, 8, 60), (4, 48, 48)])
def test_noise_is_not_bent(rng, shape):
    alignment = align.estimate(rng.normal(size=shape), model="nonrigid")
    assert not alignment.local_shifts.any()


def test_threads_change_nothing_and_a_cancel_stops_it(rng):
    stack, _ = series(rng, size=64, count=3)
    one, two = (align.estimate(stack, model="nonrigid", workers=n) for n in (1, 2))
    assert one.local_shifts.any()
    np.testing.assert_array_equal(one.local_shifts, two.local_shifts)

    def cancel_late(fraction, label):
        if label == "Measuring local motion" and 0.6 < fraction < 0.9:
            raise _progress.Cancelled

    with _progress.watch(cancel_late), pytest.raises(_progress.Cancelled):
        align.estimate(stack, model="nonrigid")


def test_two_photon_frames_agree_better_than_by_translation(public_data):
    stack = tifffile.imread(public_data / "drift/two_photon/example.tif").astype("f4")

    def unrest(model):
        aligned = align.estimate(stack, model=model).apply(stack)
        smooth = ndimage.gaussian_filter(aligned, (0, 1.5, 1.5))
        return np.diff(smooth[:, 16:-16, 16:-16], axis=0).std()

    assert unrest("nonrigid") < unrest("translation")
