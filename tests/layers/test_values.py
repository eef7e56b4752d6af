import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import gravel

from benchmarks.scenes import aliased_frames, band_limited
from napari_resample import layers


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_painted_mask_fills_every_plane_and_stays(wrap):
    scene = np.stack([band_limited((64, 64), 0.15, seed) for seed in range(2)])
    painted = np.zeros((64, 64), int)
    painted[20, 10:50] = 3
    damaged = np.where(painted, 9, scene)
    damaged[1, 40, 40] = -77
    image, mask = Image(wrap(damaged)), Labels(painted)
    layers.fill_missing([image, mask], mask, value=-77, axes=(-2, -1))
    assert type(image.data) is type(wrap(damaged))
    assert_allclose(image.data, scene, atol=0.02)
    assert mask.data is painted


def test_derivatives_use_the_scale_and_stay_visible():
    x = np.arange(100) * 0.01
    values = np.tile(1000 + np.tanh((x - 0.5) / 0.05), (3, 1))
    layer = Image(values, scale=(1, 0.01))
    layers.differentiate(layer)
    assert_allclose(layer.data[0], 20 / np.cosh((x - 0.5) / 0.05) ** 2, atol=1e-5)
    assert layer.contrast_limits[1] == pytest.approx(20, rel=1e-3)
    layers.integrate(layer)
    assert_allclose(layer.data, values - values[0, 0], atol=1e-9)
    layers.undo(layer), layers.undo(layer)
    assert layer.contrast_limits[0] == pytest.approx(999, abs=0.01)


def test_a_map_of_cutoffs_on_colours(rng):
    colours = rng.integers(0, 255, (40, 90, 3), dtype=np.uint8)
    layer = Image(colours, rgb=True)
    layers.filter_local(layer, Image(np.where(np.indices((40, 90))[1] < 45, 0.5, 0.05)))
    assert_allclose(layer.data[:, :45], colours[:, :45])
    assert layer.data[:, 65:].std() < 15


def test_views_side_by_side_from_a_depth_map():
    picture = gravel()[:20, :30]
    layer = Image(picture)
    layers.stereo_pair(layer, Image(np.full((20, 30), 4.0)))
    assert_array_equal(layer.data[:, :28], picture[:, 2:])
    assert_array_equal(layer.data[:, 32:], picture[:, :28])


def test_super_resolution_keeps_the_ground_and_skips_a_blank_frame():
    frames, _, _ = aliased_frames(gravel()[:128, :128], 10)
    frames[4] = 0
    channels = np.stack([frames, 2 * frames], axis=1)
    layer = Image(channels, axis_labels=tuple("tcyx"), scale=(1, 1, 3, 3))
    layers.super_resolve(layer, 2)
    assert layer.data.shape == (1, 2, 128, 128)
    assert_allclose(layer.translate, (0, 0, -0.75, -0.75))
    assert_allclose(
        layer.data.mean(axis=(0, 2, 3)), channels[0].mean(axis=(1, 2)), rtol=0.01
    )


@pytest.mark.parametrize("layer", [Labels(np.ones((4, 4), int)), Points([[1, 1]])])
def test_only_intensities(layer):
    with pytest.raises(TypeError, match="intensities"):
        layers.differentiate(layer)
