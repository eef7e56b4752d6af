import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

from napari_resample import resample


def scan(offset, scene=None, blur=1.2):
    """128 x 256 of a scene, whose odd rows show it `offset` further right."""
    scene = (
        ndimage.gaussian_filter(data.gravel() / 128, blur) if scene is None else scene
    )
    y, x = np.mgrid[100:228, 100:356].astype(float)
    x[1::2] -= offset
    return ndimage.map_coordinates(scene, [y, x], order=5)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 0.31, -0.5, 1.77, -12.4])
@pytest.mark.parametrize("photons", [500, 10])
def test_offset_of_a_noisy_stack(rng, offset, photons):
    stack = rng.poisson(photons * scan(offset, blur=0.5), (32, 128, 256)).astype(
        np.uint16
    )
    assert resample.estimate_scan_phase(stack) == pytest.approx(offset, abs=0.03)


def test_slanted_structure_is_no_offset(rng):
    y, x = np.indices((512, 512))
    fibres = ndimage.gaussian_filter1d(rng.random(1100), 3)[x + y]
    assert resample.estimate_scan_phase(scan(0.4, fibres)) == pytest.approx(
        0.4, abs=0.01
    )


def test_correction_restores_the_scene_and_leaves_even_rows():
    displaced = scan(1.3)
    corrected = resample.correct_scan_phase(displaced)
    assert_array_equal(corrected[::2], displaced[::2])
    assert_allclose(corrected[:, 10:-10], scan(0)[:, 10:-10], atol=5e-3)


def test_per_frame():
    offsets = np.array([[0.2, -0.7], [1.5, 0]])
    stack = np.array([[scan(u) for u in row] for row in offsets])
    assert_allclose(
        resample.estimate_scan_phase(stack, per_frame=True), offsets, atol=0.02
    )
    corrected = resample.correct_scan_phase(stack, per_frame=True)
    assert np.abs(corrected - scan(0))[..., 10:-10].max() < 5e-3


def test_varying_along_the_line():
    def offset(x):
        return 2 - 1.5 * (x / 128 - 1) ** 2 + x / 500

    x = np.arange(256.0)
    # The specimen at x shows at x + offset(x).
    displaced = scan(np.interp(x, x + offset(x), offset(x)))
    assert_allclose(
        resample.estimate_scan_phase(displaced, degree=2), offset(x), atol=0.06
    )
    corrected = resample.correct_scan_phase(displaced, offset(x))
    assert_allclose(corrected[:, 22:-22], scan(0)[:, 22:-22], atol=2e-3)


@pytest.mark.parametrize("shape", [(4, 15, 17), (4, 16, 16), (1, 5)])
@pytest.mark.parametrize("offset", [-1, 0, 1])
def test_whole_offsets_are_exact(rng, shape, offset):
    stack = rng.integers(0, 65535, shape, dtype=np.uint16)
    displaced = stack.copy()
    displaced[..., 1::2, :] = np.roll(stack[..., 1::2, :], offset, -1)
    corrected = resample.correct_scan_phase(displaced, offset)
    assert (corrected.shape, corrected.dtype) == (shape, np.uint16)
    kept = slice(abs(offset), shape[-1] - abs(offset))
    assert_array_equal(corrected[..., kept], stack[..., kept])


@pytest.mark.parametrize("shape", [(4, 15, 17), (4, 16, 16)])
@pytest.mark.parametrize("offset", [-1, 0, 1])
def test_small_frames(rng, shape, offset):
    stack = ndimage.gaussian_filter(rng.random(shape), (0, 1.5, 1.5), mode="wrap")
    stack[:, 1::2] = np.roll(stack[:, 1::2], offset, -1)
    assert resample.estimate_scan_phase(stack) == pytest.approx(offset, abs=0.1)


def test_nothing_to_measure(rng):
    assert resample.estimate_scan_phase(np.ones((8, 32))) == 0
    with pytest.warns(UserWarning, match="do not resemble"):
        assert resample.estimate_scan_phase(rng.random((64, 128))) == 0


def test_dead_pixels_are_ignored():
    displaced = scan(0.6)
    displaced[::7, ::13] = np.nan
    assert resample.estimate_scan_phase(displaced) == pytest.approx(0.6, abs=0.03)


def test_bad_input():
    with pytest.raises(ValueError, match="at least 2 rows"):
        resample.estimate_scan_phase(np.ones((1, 50)))
    with pytest.raises(ValueError, match=r"offset has shape \(3,\)"):
        resample.correct_scan_phase(np.ones((2, 4, 8)), [1, 2, 3])


def test_a_real_two_photon_scan(public_data):
    files = sorted((public_data / "drift/two_photon/example-tiffs").glob("*.tif"))
    stack = np.stack([tifffile.imread(file, key=0) for file in files])
    assert 0.5 < abs(resample.estimate_scan_phase(stack)) < 0.8
