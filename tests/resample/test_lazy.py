import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.scenes import band_limited, rotation
from napari_resample import resample
from napari_resample.resample._engine import lazy

from .reference import MODES

SHAPE = (150, 170, 2)
GRID = np.indices(SHAPE[:2]).astype(float)
RIPPLE = GRID + 3 * np.sin(GRID[::-1] / 20)
SHRINK = rotation(SHAPE[:2], 20) @ np.diag([0.4, 0.8, 1])
HEXAGONAL, SQUARE = resample.Lattice.hexagonal(1), resample.Lattice.rectangular(1, 1)

CALLS = {
    "shift": lambda x, **k: resample.shift(x, (40.3, -7.7), axes=(0, 1), **k),
    "enlarge": lambda x, **k: resample.resize(x, (200, 333), **k),
    "shrink": lambda x, **k: resample.resize(x, (50, 61), **k),
    "rotate": lambda x, **k: resample.rotate(x, 33, resize=True, **k),
    "quarter": lambda x, **k: resample.rotate(x, 90, **k),
    "affine": lambda x, **k: resample.affine(x, SHRINK, (70, 140), axes=(0, 1), **k),
    "warp": lambda x, **k: resample.warp(x, RIPPLE, axes=(0, 1), **k),
    "swirl": lambda x, **k: resample.swirl(x, strength=0.2, **k),
    "decimate": lambda x, **k: resample.decimate(x, 2, axes=(0, 1), **k),
}
OTHERS = [
    lambda x: resample.resize(x, (70, 200), order=3),
    lambda x: resample.rescale(x, 0.5, order=0, channel_axis=-1, anti_aliasing=True),
    lambda x: resample.rescale(
        x, 0.4, kernel="area", channel_axis=-1, preserve_sum=True, dtype=float
    ),
    lambda x: resample.rotate(x, 20, order=3, cval=-3, dtype=np.float32),
    lambda x: resample.rotate(x, 20, order=0, mode="reflect"),
    lambda x: resample.rotate(x, 20, kernel="cubic", method="shear", clip=True),
    lambda x: resample.warp_polar(x, channel_axis=-1),
    lambda x: resample.warp(x, RIPPLE[:, 0], kernel="cubic"),
    lambda x: resample.downscale_local_mean(x, (4, 3, 1), cval=9),
    lambda x: resample.resize_local_mean(x, (40, 200)),
    lambda x: resample.deskew(x, 30, (2, 1, 1), axis=-2),
    lambda x: resample.deskew(x, 85, (1, 1, 1), axis=-2, coverslip=True),
    lambda x: resample.regrid(
        x, np.arange(150) ** 1.1, np.arange(-9, 260), axis=0, mode="constant"
    ),
    lambda x: resample.splat(x, RIPPLE, (150, 170)),
    lambda x: resample.zoom_local(x, (70, 80), 9, 4, axes=(0, 1)),
    lambda x: resample.isdft(resample.sdft(x, 0.3, axis=1), axis=1),
    lambda x: resample.convert_lattice(x, HEXAGONAL, SQUARE, channel_axis=-1),
    lambda x: resample.deinterlace(x[:, :40]),
    lambda x: resample.deinterlace(x[:, :40], "ideal", dtype=float),
    lambda x: resample.interlace(x[:, :40], field_order="bottom"),
    lambda x: resample.convert_standard(x[:, :50], "pal", "ntsc", dtype=float),
    lambda x: resample.convert_standard(
        x[:, :42], "ntsc", "pal", method="sequential", deblur=True, dtype=float
    ),
    lambda x: resample.upsample_chroma(resample.subsample_chroma(x[..., [0, 1, 0]])),
    lambda x: resample.correct_scan_phase(x.T, [0.3, -1.2]),
]


@pytest.fixture
def image(rng):
    return rng.integers(0, 60000, SHAPE, dtype=np.uint16)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(lazy, "WHOLE", 4000)
    monkeypatch.setattr(lazy, "TILE", 3000)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kernel", ["sinc", "spline3", "label"])
def test_ordinary_images_give_the_very_same_values(image, call, kernel):
    result = CALLS[call](da.from_array(image, (37, 50, 1)), kernel=kernel)
    assert isinstance(result, da.Array)
    assert_array_equal(result.compute(), CALLS[call](image, kernel=kernel), strict=True)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("mode", MODES)
def test_tiles_join_without_a_seam(image, call, mode):
    exact_sinc = call in ("shift", "enlarge", "shrink", "quarter", "decimate")
    for kernel in ["linear", "spline3", "sinc"][: 2 + exact_sinc]:
        options = {"kernel": kernel, "mode": mode, "cval": 7, "dtype": float}
        result = CALLS[call](da.from_array(image, (37, 50, 2)), **options)
        assert result.npartitions > 1
        assert_allclose(result.compute(), CALLS[call](image, **options), atol=1e-6)


@pytest.mark.parametrize("call", OTHERS)
@pytest.mark.parametrize("tiles", [False, True])
def test_every_other_function(request, image, call, tiles):
    if tiles:
        request.getfixturevalue("small_tiles")
    result, expected = call(da.from_array(image, (37, 50, 1))), call(image)
    assert isinstance(result, da.Array)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    assert_allclose(
        result.compute(),
        expected,
        atol=1 if expected.dtype.kind == "u" and tiles else 1e-6,
    )


@pytest.mark.usefixtures("small_tiles")
def test_values_do_not_depend_on_the_chunks(image):
    one, other = (
        resample.rotate(da.from_array(image, c), 33, kernel="sinc")
        for c in (20, (150, 9, 1))
    )
    assert_array_equal(one.compute(), other.compute())


@pytest.mark.usefixtures("small_tiles")
def test_a_slanted_shrink_in_tiles_differs_only_near_nyquist():
    scene, matrix = band_limited((300, 300), 0.3), SHRINK @ rotation((300, 300), 30)
    tiled = resample.affine(
        da.from_array(scene, 70), matrix, (100, 200), kernel="cubic"
    )
    assert_allclose(
        tiled.compute(),
        resample.affine(scene, matrix, (100, 200), kernel="cubic"),
        atol=1e-3,
    )


def test_a_corner_of_a_huge_image_reads_only_its_own_chunks():
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.full((4000, 4000), 7, np.uint8)

    huge = da.map_blocks(
        block, chunks=((4000,) * 25,) * 2, meta=np.empty((0, 0), np.uint8)
    )
    turned = resample.rotate(huge, 10, kernel="cubic")
    assert not read
    assert_array_equal(turned[50_000:50_010, 50_000:50_010].compute(), 7)
    assert len(read) <= 4


def test_an_axis_that_does_not_move_keeps_its_chunks():
    stack = da.ones((9, 8, 8), chunks=(2, 8, 8))
    assert resample.shift(stack, (0, 0.3, 0.4)).chunks == stack.chunks
    assert_array_equal(resample.shift(stack, (0, 0, 0)).compute(), 1)


def test_unknown_chunk_sizes_are_named():
    values = da.arange(9)
    with pytest.raises(ValueError, match="unknown chunk sizes"):
        resample.shift(values[values > 2], 0.5)


@pytest.mark.parametrize("name", ["shrink", "rotate", "warp"])
def test_empty_chunks_change_nothing(rng, name):
    image = rng.random(SHAPE, np.float32)
    gappy = da.from_array(image, chunks=((0, 100, 0, 50), (170, 0), (2,)))
    assert_allclose(CALLS[name](gappy), CALLS[name](image), atol=1e-5)
