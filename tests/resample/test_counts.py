"""`preserve_sum`, and the warning where rounding changes a total."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from benchmarks import sharp
from napari_resample import resample
from napari_resample.resample._engine import lazy

TURN = [[1.3, -0.5, 40], [0.5, 1.3, 0], [0, 0, 1]]
CALLS = {
    "enlarge": partial(resample.rescale, scale=2),
    "enlarge unevenly": partial(resample.resize, output_shape=(150, 77)),
    "shrink": partial(resample.rescale, scale=0.37),
    "affine": partial(resample.affine, matrix=TURN, output_shape=(130, 130)),
    "projective": partial(
        resample.affine, matrix=[[1, 0, 0], [0, 1, 0], [2e-3, 1e-3, 1]]
    ),
    "warp": partial(
        resample.warp, inverse_map=lambda xy: xy + 2 * np.sin(xy[:, ::-1] / 9)
    ),
    "squeeze": partial(resample.warp, inverse_map=np.mgrid[-2:66:30j, -2:66:45j]),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@every_call
@pytest.mark.parametrize("kernel", ["auto", "sinc", "area", "nearest", "lanczos3"])
@pytest.mark.parametrize(("rate", "gain"), [(0.5, 1), (0.02, 1), (0.1, 100), (30, 1)])
def test_integer_totals_are_exact(rng, call, kernel, rate, gain):
    image = sharp.photons(rng, 64, rate, gain)
    result = call(image, kernel=kernel, preserve_sum=True)
    assert result.dtype == image.dtype
    assert result.sum() == image.sum()


@every_call
def test_counts_stay_near_where_they_were(rng, call):
    image = sharp.photons(rng, 64, 0.5)
    whole, exact = (
        call(image, kernel="linear", preserve_sum=True, dtype=dtype)
        for dtype in (None, float)
    )
    assert exact.sum() == pytest.approx(image.sum(), rel=1e-12)
    assert abs(whole - exact).max() < 1
    # Rounding each pixel by chance alone would be off by up to 15 in such a square.
    assert abs(ndimage.uniform_filter(whole - exact, 12)).max() * 144 < 8


def test_enlarging_by_area_keeps_each_pixels_counts_in_its_place(rng):
    for image in (np.ones((4, 4), "u2"), rng.poisson(0.5, (40, 40)).astype("u1")):
        result = resample.rescale(image, 2, kernel="area", preserve_sum=True)
        assert_array_equal(result.reshape(len(image), 2, -1, 2).sum(axis=(1, 3)), image)


def test_each_plane_keeps_its_own_total_in_any_dtype(rng):
    stack = rng.poisson(0.4, (3, 20, 21, 2))
    for dtype in ("u1", ">u2", "i2", "i8"):
        values = (stack - (np.dtype(dtype).kind == "i")).astype(dtype)
        result = resample.rescale(
            values, 1.7, axes=(1, 2), kernel="auto", preserve_sum=True
        )
        assert_array_equal(result.sum(axis=(1, 2)), values.sum(axis=(1, 2)))


def test_what_leaves_the_frame_is_not_put_back_and_cval_is_no_light():
    image = np.zeros((20, 20), np.uint16)
    image[5, 5], image[5, 18] = 100, 900
    matrix = [[1, 0, 0], [0, 1, 4.5], [0, 0, 1]]
    assert resample.affine(image, matrix, preserve_sum=True).sum() == 100
    filled = resample.affine(image, matrix, preserve_sum=True, cval=7)
    assert_array_equal(filled[:, :4], 7)
    assert filled[:, 4:].sum() == 100


def test_a_warp_weighs_each_pixel_by_its_own_area():
    y, x = np.mgrid[:30, :60]
    positions = np.array([y, x / 2 + x**2 / 200 + 2.0])
    result = resample.warp(
        np.ones((30, 60)), positions, kernel="cubic", preserve_sum=True
    )
    assert_allclose(result[:, 1:-1], (0.5 + x / 100)[:, 1:-1], rtol=0.03)


@pytest.mark.parametrize("coverslip", [False, True])
def test_deskew_keeps_the_total(rng, coverslip):
    volume = rng.poisson(0.3, (20, 3, 30)).astype(np.uint16)
    result = resample.deskew(
        volume, 30, (0.4, 0.1, 0.1), coverslip=coverslip, preserve_sum=True
    )
    assert_array_equal(result.sum(axis=(0, 2)), volume.sum(axis=(0, 2)))


@every_call
@pytest.mark.parametrize("tiled", [False, True])
def test_lazy_totals_are_exact(rng, monkeypatch, call, tiled):
    image = sharp.photons(rng, 64, 0.5)
    expected = call(image, kernel="cubic", preserve_sum=True)
    if tiled:
        monkeypatch.setattr(lazy, "WHOLE", 1 << 9)
        monkeypatch.setattr(lazy, "TILE", 1 << 10)
    one, other = (
        call(da.from_array(image, n), kernel="cubic", preserve_sum=True).compute()
        for n in (20, 33)
    )
    assert one.sum() == image.sum()
    assert_array_equal(one, other if tiled else expected)


def test_listed_points_have_no_area():
    with pytest.raises(ValueError, match="preserve_sum needs a grid"):
        resample.warp(
            np.ones((5, 5)), np.ones((2, 7)), kernel="linear", preserve_sum=True
        )


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4"])
def test_a_changed_total_is_warned_of_once_at_the_callers_line(rng, dtype):
    counts = rng.poisson(0.3, (6, 600, 600)).astype(dtype)
    for call in (
        partial(resample.downscale_local_mean, factors=(1, 4, 4), kernel="area"),
        partial(resample.shift, shift=(0.5, 0.5)),
    ):
        with pytest.warns(UserWarning, match="total by.*dtype=np.float32") as caught:
            call(counts)
        assert [each.filename for each in caught] == [__file__]
        assert call(counts, dtype=np.float32).mean() == pytest.approx(0.3, rel=0.01)


def test_the_warning_gives_the_true_change():
    image = np.zeros((1, 64), np.uint16)
    image[0, 30] = 1600
    with pytest.warns(UserWarning, match=r"by \+12\.5%"):
        resample.shift(image, 0.5, kernel="cubic")
