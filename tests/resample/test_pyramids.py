"""The pyramids, `warp_coords` and `unwarp_polar`."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import transform

from napari_resample import resample

NAMES = ["pyramid_reduce", "pyramid_expand", "pyramid_gaussian", "pyramid_laplacian"]


def levels(result):
    return [result] if hasattr(result, "shape") else list(result)


@pytest.mark.parametrize("name", NAMES)
@given(
    shape=st.lists(st.integers(1, 13), min_size=1, max_size=3),
    dtype=st.sampled_from(["u1", "i2", "i8", "f2", "f4", "f8", "?"]),
    factor=st.sampled_from([2, 1.5, 3]),
    layers=st.sampled_from([-1, 0, 2]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "sigma": st.sampled_from([0, 0.8, 2]),
            "order": st.sampled_from([0, 1, 3]),
            "mode": st.sampled_from(["reflect", "constant", "wrap"]),
            "cval": st.just(0.5),
            "preserve_range": st.booleans(),
            "channel_axis": st.sampled_from([0, -1]),
        },
    ),
)
def test_results_are_scikit_images(name, shape, dtype, factor, layers, options):
    shape = [*shape, 3] if "channel_axis" in options else shape
    image = (np.random.default_rng(0).random(shape) * 100 - 10).clip(0).astype(dtype)
    arguments = (factor,) if name in NAMES[:2] else (layers, factor)
    ours, theirs = (
        levels(getattr(module, name)(image, *arguments, **options))
        for module in (resample, transform)
    )
    for mine, expected in zip(ours, theirs, strict=True):
        assert (mine.shape, mine.dtype) == (expected.shape, expected.dtype)
        assert_allclose(mine, expected, atol=1e-4 if mine.itemsize == 4 else 1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_bad_factors_are_refused_and_lazy_stays_lazy(rng, name):
    function, image = getattr(resample, name), rng.random((12, 10))
    with pytest.raises(ValueError, match="greater than 1"):
        levels(function(image, **{"upscale" if "expand" in name else "downscale": 1}))
    lazily = levels(function(da.from_array(image, 5)))
    for level, expected in zip(lazily, levels(function(image)), strict=True):
        assert isinstance(level, da.Array)
        assert_allclose(level, expected, atol=1e-12)


def test_a_kernel_keeps_the_dtype_and_takes_the_place_of_the_blur(rng):
    image = (rng.integers(100, 200, (16, 16)) * 16).astype(np.uint16)
    _, half, quarter = resample.pyramid_gaussian(image, 2, kernel="area")
    assert quarter.dtype == np.uint16
    assert_array_equal(half, image.reshape(8, 2, 8, 2).mean(axis=(1, 3)))
    detail = next(resample.pyramid_laplacian(image, kernel="area"))
    assert_allclose(detail + half.repeat(2, 0).repeat(2, 1), image)
    ids = resample.pyramid_expand(image, kernel="label")
    assert set(ids.flat) <= set(image.flat)


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3), (5.0, 7.0)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_warp_coords_is_scikit_images(shape, dtype):
    move = transform.AffineTransform(rotation=0.3, translation=(2, -1))
    expected = transform.warp_coords(move, shape, dtype)
    assert_array_equal(resample.warp_coords(move, shape, dtype), expected, strict=True)


@pytest.mark.parametrize("scaling", ["linear", "log"])
@pytest.mark.parametrize(("kernel", "error"), [(None, 0.02), ("spline5", 2e-3)])
def test_unwarp_polar_undoes_warp_polar_without_a_seam(scaling, kernel, error):
    y, x = np.mgrid[:70, :80]
    image = np.stack([np.cos(y / 6 + x / 9), np.sin(x / 7)])
    options = {"center": (33, 41.5), "radius": 30, "scaling": scaling, "kernel": kernel}
    polar = resample.warp_polar(
        image, output_shape=(200, 120), channel_axis=0, **options
    )
    back = resample.unwarp_polar(polar, (70, 80), channel_axis=0, cval=-1, **options)
    distance = np.hypot(y - 33, x - 41.5)
    inside = (distance < 26) & (distance >= (1.2 if scaling == "log" else 0))
    assert abs(back - image)[:, inside].max() < error
    assert_allclose(back[:, distance > 30], -1, atol=1e-3)
