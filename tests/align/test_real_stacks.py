import numpy as np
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
