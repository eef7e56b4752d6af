"""Calls that could give a wrong picture with no word of it."""

import tracemalloc
from datetime import UTC, datetime, timedelta, timezone
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

from napari_resample import align, resample


@pytest.mark.parametrize("step", [0.2, 0.4, 0.6])
@pytest.mark.parametrize(("angle", "axis"), [(30, -1), (-30, -2)])
def test_a_bead_deskewed_to_the_coverslip_is_one_peak(step, angle, axis):
    pixel, planes, width = 0.104, 31, 120
    cos, sin = np.sign(angle) * np.cos(np.deg2rad(30)), 0.5

    def bead(plane, column):
        along = (column - 60.3) * pixel + (plane - 15.2) * step * cos
        across = (plane - 15.2) * step * sin
        return np.exp(-0.5 * ((along / 0.12) ** 2 + (across / 0.35) ** 2))

    raw = np.expand_dims(bead(*np.indices((planes, width))), -3 - axis)
    result = resample.deskew(
        raw, angle, (step, pixel, pixel), axis=axis, coverslip=True
    )
    depth, place = np.indices(result.squeeze().shape)
    column = width - 1 - depth / sin
    plane = (place + min(cos, 0) * (width - 1) - column * cos) * pixel / step
    assert abs(result.squeeze() - bead(plane, column)).max() < 0.03
    assert ndimage.label(result > 0.5, np.ones((3, 3, 3)))[1] == 1


def test_deskewing_to_the_coverslip_leaves_no_dark_rim():
    flat = np.full((12, 2, 20), 500, np.uint16)
    result = resample.deskew(flat, 30, (0.4, 0.1, 0.1), coverslip=True, cval=9)
    assert set(result.flat) == {9, 500}


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("kernel", ["area", "lanczos3", "auto"])
@pytest.mark.filterwarnings("ignore:rounding and saturating")
def test_white_on_transparent_black_stays_white(dtype, kernel):
    white = 1 if dtype == "f4" else np.iinfo(dtype).max
    image = np.zeros((40, 40, 4), dtype)
    image[9:27, 11:30] = white
    for result in (
        resample.rescale(image, 0.3, channel_axis=-1, kernel=kernel),
        resample.rotate(image, 20, kernel=kernel),
        resample.shift(image, (0.5, 0.5), channel_axis=-1, kernel=kernel),
    ):
        visible = result[..., 3] > 0.004 * white
        assert (result[visible, 3] < 0.9 * white).any()
        assert_allclose(result[visible, :3], white, rtol=2e-3)


def test_a_fourth_dye_is_no_opacity_unless_it_is_called_one(rng):
    image = rng.integers(60, 200, (20, 20, 4), np.uint8)
    half = partial(resample.rescale, scale=0.5, kernel="area", dtype=float)
    assert_allclose(half(image, channel_axis=-1)[..., 0], half(image[..., 0]))
    red, opacity = image[..., 0].astype(float), image[..., 3].astype(float)
    weighed = half(image, channel_axis=-1, alpha=True)
    assert_allclose(weighed[..., 0], half(red * opacity) / half(opacity))
    with pytest.raises(ValueError, match="alpha=True needs four"):
        half(image[..., :3], channel_axis=-1, alpha=True)


def test_integers_asked_of_scikit_images_rules_keep_their_values():
    image = np.full((8, 8), 1000, "u2")
    for result in (
        resample.resize(image, (16, 16), dtype="u2"),
        resample.rotate(image, 10, mode="edge", dtype="i4"),
        resample.resize_local_mean(image, (3, 3), dtype="u2"),
        resample.pyramid_reduce(image, dtype="u2"),
    ):
        assert_array_equal(result, 1000)


RGB, STACK = np.ones((12, 12, 3)), np.ones((5, 2, 12, 12))
DOUBTFUL = [
    ("channel_axis", lambda: resample.shift(RGB, (2, 3))),
    ("channel_axis", lambda: resample.affine(RGB, np.eye(3))),
    ("channel_axis", lambda: resample.rescale(RGB, 2, kernel="cubic")),
    ("channel_axis", lambda: resample.decimate(RGB, 2)),
    ("channel_axis", lambda: resample.downscale_local_mean(RGB, 2, kernel="area")),
    ("channel_axis", lambda: resample.pyramid_reduce(RGB, kernel="area")),
    ("channel_axis", lambda: resample.zoom_local(RGB, (5, 1), 2, 2)),
    ("channel_axis", lambda: resample.filter_local(RGB, 0.2)),
    ("channel_axis", lambda: resample.correct_scan_phase(RGB, 0.5)),
    ("axes=", lambda: resample.rotate(STACK, 10, kernel="sinc")),
    ("axes=", lambda: resample.rotate(STACK[:, 0], 10, kernel="cubic")),
    ("axes=", lambda: resample.swirl(STACK, kernel="cubic")),
    ("axes=", lambda: resample.resize(STACK[:, 0], (6, 6), kernel="cubic")),
    ("homogeneous", lambda: resample.affine(STACK[0, 0], np.diag([2, 2]))),
    ("homogeneous", lambda: resample.affine(STACK[0, 0], [[1, 0.3], [0.2, 1]])),
    ("homogeneous", lambda: resample.affine(STACK[0], np.diag([2, 2, 2]))),
    ("OpenCV", lambda: resample.warp(STACK[0, 0], np.eye(2, 3))),
    (
        "three points",
        lambda: resample.warp(RGB, np.array([[1, 2, 3], [4, 5, 7], [2, 1, 1]])),
    ),
]


@pytest.mark.parametrize(("advice", "call"), DOUBTFUL)
def test_a_default_that_cannot_be_meant_is_warned_of(advice, call):
    with pytest.warns(UserWarning, match=advice) as caught:
        call()
    assert [each.filename for each in caught] == [__file__]


def test_naming_the_axes_settles_each_doubt(rng):
    volume, points = rng.random((6, 7, 8)), np.array([[1, 2, 3], [4, 5, 6], [2, 1, 7]])
    assert_allclose(
        resample.warp(volume, points, axes=(0, 1, 2)), volume[tuple(points)]
    )
    assert resample.rotate(STACK, 10, kernel="sinc", axes=(0, 1)).shape == STACK.shape
    assert_allclose(resample.affine(volume, np.diag([2, 2, 2]), axes=(1, 2)), volume)
    with pytest.raises(ValueError, match="includes channel_axis"):
        resample.shift(RGB, (1, 1), axes=(1, 2), channel_axis=-1)


@pytest.mark.parametrize("order", [3, 4, 5])
def test_nan_as_cval_fills_only_the_corners(order):
    for result in (
        resample.rotate(np.ones((40, 40)), 30, order=order, cval=np.nan),
        resample.swirl(
            np.ones((40, 40)), rotation=0.5, order=order, mode="constant", cval=np.nan
        ),
    ):
        assert np.isnan(result[[0, -1], [0, -1]]).all()
        assert_allclose(result[10:30, 10:30], 1)


def test_a_kernels_name_as_order_points_to_kernel():
    with pytest.raises(TypeError, match="kernel="):
        resample.rotate(np.ones((4, 4)), 10, order="cubic")


def test_regrid_takes_python_dates_in_any_time_zone():
    start, values = datetime(2024, 3, 31, tzinfo=UTC), [0.0, 10, 30]
    times = [start + timedelta(hours=h) for h in (0, 1, 3)]
    wanted = [(start + timedelta(hours=2)).astimezone(timezone(timedelta(hours=-7)))]
    regrid = partial(resample.regrid, values, kernel="linear")
    assert_allclose(regrid(times, wanted), [20])
    assert_allclose(regrid([t - start for t in times], [timedelta(minutes=30)]), [5])
    naive = [t.replace(tzinfo=None) for t in times]
    assert_allclose(regrid(naive, np.datetime64("2024-03-31T02")), [20])
    with pytest.raises(ValueError, match="time zone"):
        regrid(naive, wanted)


@pytest.mark.parametrize(
    "options", [{}, {"order": 3}, {"kernel": "spline3"}, {"kernel": "auto"}]
)
def test_a_few_points_read_only_what_they_need(rng, options):
    ramp = (np.arange(47_000) // 200).astype(np.uint8)
    image = np.broadcast_to(ramp, (47_000, 47_000))
    points = rng.integers(0, 235, (2, 8)) * 200 + 100.5
    resample.warp(image[:99, :99], points / 500, **options)
    tracemalloc.start()
    values = resample.warp(image, points, preserve_range=True, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(values, points[1] // 200, atol=1e-6)
    assert peak < 50e6


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["blank", "bleaching"])
def test_super_resolution_survives_a_bad_series(rng, fault):
    scene = ndimage.gaussian_filter(data.gravel()[:192, :192].astype(float), 0.7)
    drift = np.r_[[[0, 0]], rng.uniform(-2, 2, (11, 2))]
    frames = np.stack(
        [resample.shift(scene, 2 * d - 0.5, mode="symmetric")[::2, ::2] for d in drift]
    ) + rng.normal(0, 1, (12, 96, 96))

    def error(result, gain=1.0):
        return np.sqrt(np.mean((result / gain - scene)[16:-16, 16:-16] ** 2))

    clean, gains = error(resample.super_resolve(frames, -drift, 2)), np.ones(12)
    if fault == "blank":
        frames[5] = 0
    else:
        gains = np.linspace(1, 0.7, 12)
        frames *= gains[:, None, None]
    alignment = align.estimate(frames)
    for shifts in (alignment, alignment.shifts):
        assert (
            error(resample.super_resolve(frames, shifts, 2), gains.mean()) < 1.4 * clean
        )


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        ("rotate", 5),
        ("rescale", 2),
        ("downscale_local_mean", 2),
        ("resize_local_mean", (7, 7)),
        ("pyramid_reduce", 2),
    ],
)
def test_scikit_images_rules_say_that_they_ignore_a_mask(name, argument):
    masked, call = np.ma.masked_equal(np.eye(20), 1), getattr(resample, name)
    with pytest.warns(UserWarning, match="mask is ignored") as given:
        result = call(masked, argument)
    assert len(given) == 1
    assert np.array_equal(result, call(np.eye(20), argument))


@pytest.mark.parametrize("anaglyph", [False, True])
@pytest.mark.parametrize("colours", [(), (3,)])
def test_stereo_views_keep_the_mask_of_integers(anaglyph, colours):
    image = np.ma.array(np.full((12, 12, *colours), 7, "u2"))
    image[4:7, 5:8] = np.ma.masked
    views = resample.stereo_pair(image, np.zeros((12, 12)), anaglyph=anaglyph)
    hidden = (
        views.mask.all(axis=-1)
        if anaglyph
        else views.mask[0].reshape(12, 12, -1)[..., 0]
    )
    assert np.array_equal(hidden, image.mask.reshape(12, 12, -1)[..., 0])


def test_super_resolving_too_few_frames_warns(rng):
    with pytest.warns(UserWarning, match="at least 4 frames, so 2"):
        resample.super_resolve(rng.random((2, 16, 16)), [[0, 0], [0.5, 0.5]], 2)
