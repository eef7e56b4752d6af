"""What must hold of every public function, for every kind of image."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import resample
from napari_resample.resample import Lattice

SHAPE = (18, 22)
Y, X = np.indices(SHAPE)
BEND = np.array([Y + 0.4 * np.sin(X / 4), X + 0.3])
TURN = [[0.96, -0.2, 2], [0.2, 0.96, -1], [0, 0, 1]]


def with_axes(name, *arguments, **fixed):
    def call(image, axes, **options):
        result = getattr(resample, name)(
            image, *arguments, axes=axes, **fixed, **options
        )
        return result if hasattr(result, "shape") else list(result)[-1]

    return call


def with_axis(name, *arguments):
    def call(image, axes, **options):
        return getattr(resample, name)(image, *arguments, axis=axes[1], **options)

    return call


def in_front(function, series=0):
    """Adapt a function of ([series,] rows, columns, ...) or of (..., rows, columns)."""

    def call(image, axes, **options):
        places = (0, 1) if series else (-2, -1)
        planes = np.moveaxis(image, axes, places)
        return np.moveaxis(function(planes, **options), places, axes)

    return call


def of_a_clip(name, *arguments, **fixed):
    def function(planes, **options):
        clip = np.stack([planes.reshape(*SHAPE, -1)] * 3)
        frame = getattr(resample, name)(clip, *arguments, **fixed, **options)[1]
        return frame.reshape(*frame.shape[:2], *planes.shape[2:])

    return in_front(function, series=1)


def deskewed(planes, **options):
    volume = planes[..., None, :]
    return resample.deskew(volume, 40, (1.3, 1, 1), coverslip=True, **options)[
        ..., 0, :
    ]


def resolved(planes, **options):
    shifts = [[0, 0], [0.5, 0.5], [0, 0.5], [0.5, 0]]
    return resample.super_resolve(np.stack([planes] * 4), shifts, 1, **options)


TAKING_A_KERNEL = {
    "affine": with_axes("affine", TURN),
    "convert_lattice": with_axes(
        "convert_lattice", Lattice.hexagonal(1), Lattice.rectangular(1, 1)
    ),
    "correct_scan_phase": in_front(
        lambda planes, **options: resample.correct_scan_phase(planes, 0.4, **options)
    ),
    "decimate": with_axes("decimate", 2),
    "deskew": in_front(deskewed),
    "downscale_local_mean": with_axes("downscale_local_mean", (2, 3)),
    "pyramid_expand": with_axes("pyramid_expand"),
    "pyramid_gaussian": with_axes("pyramid_gaussian", 1),
    "pyramid_reduce": with_axes("pyramid_reduce"),
    "regrid": with_axis("regrid", X[0] ** 1.1, np.linspace(1, 25, 30)),
    "resample_poly": with_axis("resample_poly", 3, 2),
    "rescale": with_axes("rescale", 0.6),
    "resize": with_axes("resize", (25, 15)),
    "resize_local_mean": with_axes("resize_local_mean", (7, 30)),
    "rotate": with_axes("rotate", 25),
    "shift": with_axes("shift", (0.5, -1.3)),
    "splat": with_axes("splat", BEND, SHAPE),
    "swirl": with_axes("swirl", radius=20),
    "unwarp_polar": with_axes("unwarp_polar", (20, 20)),
    "upsample": with_axes("upsample", 2),
    "warp": with_axes("warp", BEND),
    "warp_polar": with_axes("warp_polar", radius=8, output_shape=(24, 8)),
    "zoom_local": with_axes("zoom_local", (9, 10), 6, 3),
}
CALLS = TAKING_A_KERNEL | {
    "convert_standard": of_a_clip("convert_standard", (18, 50), (12, 60)),
    "deinterlace": of_a_clip("deinterlace", "line"),
    "differentiate": with_axis("differentiate"),
    "fill_missing": with_axes("fill_missing"),
    "filter_local": with_axes("filter_local", 0.2, window=7),
    "integrate": with_axis("integrate"),
    "pyramid_laplacian": with_axes("pyramid_laplacian", 0, kernel="cubic"),
    "super_resolve": in_front(resolved),
}
NO_LEVEL = {"differentiate", "integrate", "pyramid_laplacian"}
# These return no image like their input, and are checked together below.
OTHERS = {
    *("Lattice", "kernels", "sincd", "warp_coords", "sdft", "isdft", "interlace"),
    *("find_peak", "estimate_scan_phase", "stereo_pair"),
    *("subsample_chroma", "upsample_chroma"),
}
# The sizes before and after the plane.
LAYOUTS = {
    "grey": ((), ()),
    "RGB": ((), (3,)),
    "RGBA": ((), (4,)),
    "stack": ((3,), ()),
    "TCYX": ((2, 2), ()),
    "TYXS": ((2,), (3,)),
}
inputs = given(
    layout=st.sampled_from(list(LAYOUTS)),
    dtype=st.sampled_from(["u1", "u2", ">i2", "i8", "f4", "f8"]),
    kernel=st.sampled_from(["auto", "sinc", "cubic", "spline3", "nearest"]),
    seed=st.integers(0, 99),
)


def picture(layout, dtype, seed):
    before, after = LAYOUTS[layout]
    axes = (len(before), len(before) + 1)
    noise = np.random.default_rng(seed).normal(0, 30, (*before, *SHAPE, *after))
    image = (130 + ndimage.gaussian_filter(noise, 1, axes=axes)).astype(dtype)
    if layout == "RGBA":
        image[..., 3] = 255 if dtype == "u1" else 1 if "f" in dtype else 200
    image.flags.writeable = False
    return image, axes


def test_no_function_is_left_out():
    assert set(resample.__all__) == set(CALLS) | OTHERS


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore:rounding and saturating")
@settings(max_examples=14)
@inputs
def test_planes_are_alone_whatever_the_layout(name, layout, dtype, kernel, seed):
    image, axes = picture(layout, dtype, seed)
    options = {"kernel": kernel} if name in TAKING_A_KERNEL else {}

    def call(image, axes=axes, **more):
        return CALLS[name](image, axes, **options, **more)

    result = call(image)
    assert np.isfinite(result).all()
    assert name in NO_LEVEL or result.dtype == image.dtype.newbyteorder("=")
    assert_array_equal(call(image, workers=1), result)
    assert_allclose(call(da.from_array(image, 5)), result, rtol=1e-5, atol=1e-4)

    planes, results = (np.moveaxis(each, axes, (-2, -1)) for each in (image, result))
    last = (-1,) * (planes.ndim - 2)
    assert results.shape[:-2] == planes.shape[:-2]
    whole = result.dtype.kind != "f"
    assert_allclose(
        call(planes[last], (0, 1)), results[last], atol=1 if whole else 2e-3
    )

    floats = call(image, dtype=np.float64)
    assert floats.dtype == np.float64
    assert_allclose(result, floats, atol=1 if whole else 2e-3)


@pytest.mark.parametrize("name", sorted(set(CALLS) - NO_LEVEL))
@settings(max_examples=8)
@inputs
def test_a_flat_colour_stays_that_colour(name, layout, dtype, kernel, seed):
    image, axes = picture(layout, dtype, seed)
    colours = image.take([0], axes[0]).take([0], axes[1])
    options = {"kernel": kernel} if name in TAKING_A_KERNEL else {}
    result = CALLS[name](np.broadcast_to(colours, image.shape), axes, **options)
    inside = result != 0
    assert inside.mean() > 0.3
    assert_allclose(result, colours * inside, rtol=2e-5)


@pytest.mark.parametrize("name", TAKING_A_KERNEL)
@settings(max_examples=4)
@inputs
def test_labels_stay_labels(name, layout, dtype, kernel, seed):
    image, axes = picture(layout, "i8", seed)
    ids = (image // 10) * (2**55 + 1)
    assert set(TAKING_A_KERNEL[name](ids, axes, kernel="label").flat) <= {0, *ids.flat}


WITH_CHANNELS = {
    "affine": (TURN,),
    "convert_lattice": (Lattice.hexagonal(1), Lattice.rectangular(1, 1)),
    "correct_scan_phase": (0.4,),
    "decimate": (2,),
    "downscale_local_mean": (2,),
    "filter_local": (0.2,),
    "pyramid_expand": (),
    "pyramid_reduce": (),
    "rescale": (0.5,),
    "resize": ((9, 30),),
    "resize_local_mean": ((9, 30),),
    "rotate": (20,),
    "shift": ((2, 3.5),),
    "splat": (BEND, SHAPE),
    "swirl": (),
    "unwarp_polar": (),
    "upsample": (2,),
    "warp": (BEND,),
    "warp_polar": (),
    "zoom_local": ((9, 9), 4, 2),
}


@pytest.mark.parametrize("name", WITH_CHANNELS)
@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_channel_axis_leaves_the_channels_alone(name, channel_axis):
    image, _ = picture("RGB", "f8", 0)
    function, arguments = getattr(resample, name), WITH_CHANNELS[name]
    result = function(
        np.moveaxis(image, -1, channel_axis), *arguments, channel_axis=channel_axis
    )
    # scikit-image's rules clip to the range of all channels, which shows at the border.
    inner = np.s_[2:-2, 2:-2]
    for channel in range(3):
        expected = function(image[..., channel], *arguments)
        assert_allclose(
            result.take(channel, channel_axis)[inner], expected[inner], atol=1e-9
        )


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_the_functions_that_return_something_else(dtype):
    grey, rgb, stack = (picture(name, dtype, 0)[0] for name in ("grey", "RGB", "stack"))
    for image in (grey, rgb, stack):
        assert_allclose(
            resample.isdft(resample.sdft(image, axis=1), axis=1), image, atol=1e-3
        )
    for clip in (stack, np.stack([rgb, rgb[::-1]])):
        assert_array_equal(resample.interlace(resample.deinterlace(clip)), clip)
    for image in (grey, rgb):
        assert_allclose(
            resample.stereo_pair(image, np.zeros(SHAPE)), [image] * 2, rtol=1e-6
        )
    flat = np.broadcast_to(rgb[:1, :1], rgb.shape)
    assert_allclose(
        resample.upsample_chroma(resample.subsample_chroma(flat)), flat, atol=1e-3
    )
    spot = (200 * np.exp(-((Y - 8.25) ** 2 + (X - 11) ** 2) / 8)).astype(dtype)
    assert_allclose(resample.find_peak(spot), (8.25, 11), atol=0.1)
    rows = np.broadcast_to(np.tile(rgb[:1], (1, 3, 1)), (18, 66, 3))
    scan = resample.correct_scan_phase(rows, -1, channel_axis=-1)
    assert resample.estimate_scan_phase(scan, channel_axis=-1) == pytest.approx(
        1, abs=0.1
    )
