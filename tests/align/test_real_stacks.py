import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from napari_resample.align import estimate


def test_pc12_agrees_with_imagej(public_data):
    stack = tifffile.imread(public_data / "drift/pc12/pc12-unreg.tif")
    imagej = tifffile.imread(public_data / "drift/pc12/pc12-reg-translation.tif")
    expected = [
        phase_cross_correlation(after, before, upsample_factor=100, normalization=None)[
            0
        ]
        for after, before in zip(imagej, stack, strict=True)
    ]
    distances = np.linalg.norm(estimate(stack).shifts - expected, axis=1)
    assert np.sqrt(np.mean(distances**2)) < 0.25


def test_the_two_photon_mean_gets_sharper(public_data):
    stack = tifffile.imread(public_data / "drift/two_photon/example.tif")
    alignment = estimate(stack)

    def sharpness(frames):
        mean = frames.mean(axis=0)[alignment.common_area()]
        return np.mean(ndimage.gaussian_gradient_magnitude(mean, 1.5) ** 2)

    assert sharpness(alignment.apply(stack)) > 1.1 * sharpness(stack)


def test_a_still_stack_is_not_made_worse(public_data):
    (path,) = (public_data / "drift").glob("181003*")
    stack = tifffile.imread(path)[:, 0].astype(np.float32)
    alignment = estimate(stack)
    assert np.abs(alignment.shifts).max() < 0.5
    assert alignment.apply(stack).var(axis=0).mean() <= stack.var(axis=0).mean()


@pytest.mark.slow
def test_three_stains_in_register_are_left_there(public_data):
    paths = sorted((public_data / "drift/hard/three_stains").glob("*.tif"))
    alignment = estimate([tifffile.imread(path) for path in paths], axes="CYX")
    assert np.linalg.norm(alignment.shifts, axis=1).max() < 0.5
    assert not alignment.flagged.any()


def test_a_jump_of_about_one_period_in_a_mother_machine(public_data, rng):
    frame = tifffile.imread(public_data / "drift/hard/mother_machine.tif").astype(float)
    pair = np.array([frame[:, :310], frame[:, 60:370]])
    alignment = estimate(pair + rng.normal(0, 0.05 * frame.std(), pair.shape))
    np.testing.assert_allclose(alignment.shifts[1], (0, 60), atol=0.05)
    assert not alignment.flagged.any()


def test_a_few_blinking_molecules_are_not_moved_onto_each_other(public_data):
    alignment = estimate(tifffile.imread(public_data / "drift/hard/blinking.tif"))
    assert np.linalg.norm(alignment.shifts, axis=1).max() < 0.5
