"""Large images are read as they are stored, and give what the defining sums do."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import resample

SHAPE = (523, 509)
MODES = {
    "edge": "nearest",
    "symmetric": "reflect",
    "reflect": "mirror",
    "wrap": "grid-wrap",
}
KINDS = [("u1", (3,)), ("u2", ()), ("i2", ())]
TURN = np.array([[0.93, 0.4, -70.3], [-0.35, 0.97, 95.6], [0, 0, 1]])


def noise(rng, dtype, shape):
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)


def assert_rounded(result, exact):
    limits = np.iinfo(result.dtype)
    error = result - exact.clip(limits.min, limits.max)
    assert np.abs(error).max() < 0.53
    assert np.sqrt(np.mean(error**2)) < 0.3


@pytest.mark.parametrize(("dtype", "colours"), KINDS)
@pytest.mark.parametrize("mode", MODES)
def test_linear_agrees_with_ndimage(rng, dtype, colours, mode):
    image = noise(rng, dtype, SHAPE + colours)
    planes = np.moveaxis(np.atleast_3d(image), -1, 0).astype(float)
    options = {"order": 1, "mode": MODES[mode]}
    inverse = np.linalg.inv(TURN)
    exact = np.stack(
        [ndimage.affine_transform(p, inverse, **options) for p in planes], -1
    )
    ours = {"kernel": "linear", "mode": mode, "axes": (0, 1)}
    turned = resample.affine(image, TURN, anti_aliasing=False, **ours)
    assert_rounded(turned, exact.reshape(image.shape))
    zooms = np.divide((700, 811), SHAPE)
    exact = np.stack(
        [ndimage.zoom(p, zooms, grid_mode=True, **options) for p in planes], -1
    )
    larger = resample.resize(image, (700, 811), **ours)
    assert_rounded(larger, exact.reshape(larger.shape))


@pytest.mark.parametrize(("dtype", "colours"), KINDS[:2])
@pytest.mark.parametrize(
    "call",
    [
        lambda a, **k: resample.rotate(a, 33, kernel="cubic", cval=9, **k),
        lambda a, **k: resample.rotate(
            a[:, :500].copy(), -100, True, kernel="linear", **k
        ),
        lambda a, **k: resample.swirl(a, strength=3, kernel="linear", mode="wrap", **k),
        lambda a, **k: resample.shift(a, (-40.3, 7.7), kernel="lanczos3", cval=9, **k),
        lambda a, **k: resample.resize(a, (33, 1001), kernel="cubic", mode="wrap", **k),
        lambda a, **k: resample.resize(a, (1500, 47), kernel="cubic", **k),
        lambda a, **k: resample.resize(a[::-1], (190, 201), kernel="lanczos3", **k),
        lambda a, **k: resample.resize(a, (5, 700), kernel="area", **k),
    ],
)
def test_any_call_is_the_rounded_sum_on_any_threads(rng, dtype, colours, call):
    image = noise(rng, dtype, SHAPE + colours) // 2 + np.iinfo(dtype).max // 4
    result = call(image, axes=(0, 1))
    assert_rounded(result, call(image.astype(float), axes=(0, 1)))
    assert_array_equal(result, call(image, axes=(0, 1), workers=1))


def test_a_stack_is_its_planes(rng):
    stack = noise(rng, "u2", (3, *SHAPE))
    for call in (
        lambda a: resample.rotate(a, 10, kernel="linear", axes=(-2, -1)),
        lambda a: resample.resize(a, (600, 700), kernel="linear", axes=(-2, -1)),
    ):
        assert_array_equal(call(stack), list(map(call, stack)))


@pytest.mark.parametrize("rotates", [False, True])
def test_light_that_saturation_makes_is_still_told(rng, rotates):
    sparse = (rng.random(SHAPE) < 0.02).astype("u2") * 1000
    call = resample.rotate if rotates else resample.shift
    with pytest.warns(UserWarning, match=r"changed the total by \+"):
        call(sparse, 10.5 if rotates else (0.5, 0.5), kernel="cubic")


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i4"])
def test_no_working_copy_is_made_of_the_whole(dtype):
    image = np.ones((2500, 2500), dtype)
    calls = [lambda: resample.shift(image, (0.5, 0.5), kernel="cubic", workers=1)]
    if dtype == "u2":
        calls.append(lambda: resample.rotate(image, 10, kernel="cubic", workers=1))
    for call in calls:
        call()
        tracemalloc.start()
        try:
            extra = call().nbytes
            extra = tracemalloc.get_traced_memory()[1] - extra
        finally:
            tracemalloc.stop()
        assert extra < image.size * 2


@pytest.mark.parametrize("shape", [(2, 150, 130), (130, 3, 150), (150, 130, 2)])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("mode", ["symmetric", "wrap", "constant"])
def test_thin_volumes(rng, shape, order, mode):
    volume = rng.random(shape, np.float32)
    matrix = np.eye(4)
    matrix[:3] += rng.uniform(-0.02, 0.02, (3, 4))
    places = np.tensordot(
        np.linalg.inv(matrix)[:3], [*np.indices(shape), np.ones(shape)], 1
    )
    # ndimage starts the prefilter of a short mirrored axis only roughly.
    mirrored = np.pad(volume, [(0, n) for n in shape], "symmetric")
    repeated = (volume if mode == "wrap" else mirrored).astype(float)
    exact = ndimage.map_coordinates(repeated, places, order=order, mode="grid-wrap")
    if mode == "constant":
        exact[
            (abs(places.T - (np.array(shape) - 1) / 2) > np.divide(shape, 2)).any(-1).T
        ] = 7
    kernel = "linear" if order == 1 else "spline3"
    ours = resample.affine(volume, matrix, kernel=kernel, mode=mode, cval=7)
    assert_allclose(ours, exact, atol=2e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_row_may_enter_and_leave_the_image_anywhere(seed):
    rng = np.random.default_rng(seed)
    ndim, mode = 2 + seed % 2, ["constant", "edge", "wrap"][seed % 3]
    shape = (*rng.integers(9, 30, ndim - 1), 300)
    image, inverse = rng.random(shape), np.eye(ndim + 1)
    slopes = rng.choice([0, 0, 1e-17, 1e-9, -0.25, 1 / 3, -1, 7], (ndim, ndim))
    inverse[:-1, :-1] += slopes * rng.choice([1, 0.01])
    inverse[:-1, -1] = rng.choice([0, -1, 0.3, 1 - 1e-8, -140, 20.75], ndim)
    inverse[0, -2] = inverse[0, -2] or 1e-3
    flipped = np.ix_(*[[*range(ndim - 1, -1, -1), ndim]] * 2)
    theirs = (MODES | {"constant": "grid-constant"})[mode]
    exact = ndimage.affine_transform(image, inverse, order=1, mode=theirs, cval=0.5)
    for dtype, error in (("f8", 1e-11), ("f4", 1e-6)):
        ours = resample.warp(image.astype(dtype), inverse[flipped], mode=mode, cval=0.5)
        assert_allclose(ours, exact, atol=error)


@pytest.mark.parametrize("slope", [1e4, 1e9, 1e300])
def test_a_row_may_cross_the_image_in_one_step(rng, slope):
    image = rng.random((40, 300), np.float32)
    inverse = np.array([[1, 0, 0], [slope, 1, -128 * slope], [0, 0, 1]])
    ours = resample.warp(image, inverse)
    assert_allclose(ours[0, 128], image[0, 128], atol=1e-6)
    assert not np.delete(ours, 128, axis=1).any()


@pytest.mark.parametrize("factor", [2, 3, 5, 7])
def test_a_gap_spoils_only_its_own_block_of_a_large_image(rng, factor):
    image = rng.random((630, 630), np.float32)
    image[rng.random(image.shape) < 0.002] = np.nan
    image[rng.random(image.shape) < 0.002] = np.inf
    blocks = image.reshape(630 // factor, factor, -1, factor)
    ours = resample.downscale_local_mean(image, factor)
    assert_allclose(ours, blocks.mean(axis=(1, 3)), rtol=1e-5)
