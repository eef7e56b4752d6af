import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import griddata
from scipy.spatial import KDTree

from napari_resample._samples._zone_plate import zone_plate
from napari_resample.resample import Lattice, convert_lattice

SQUARE, HEXAGONAL, QUINCUNX = (
    Lattice(np.eye(2)),
    Lattice.hexagonal(1.1),
    Lattice.quincunx(),
)
COLUMNS = Lattice.hexagonal(1.3, offset="even", lines="columns")
SHEARED = Lattice([[0.9, 0], [np.sqrt(0.1), 1.2]])
TILTED = Lattice([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
CUBIC, BODY_CENTRED = Lattice(np.eye(3)), Lattice([[1, -1, 1], [1, 1, -1], [-1, 1, 1]])
PAIRS = [
    *itertools.permutations([SQUARE, HEXAGONAL, QUINCUNX], 2),
    (COLUMNS, SHEARED),
    (SHEARED, COLUMNS),
    (CUBIC, BODY_CENTRED),
    (BODY_CENTRED, CUBIC),
]


def wave(positions, *frequency):
    return np.cos(
        2 * np.pi * np.tensordot(frequency[: len(positions)], positions, 1) + 1
    )


def scene(positions):
    frequencies = [(0.11, 0.17, 0.05), (-0.2, 0.06, 0.1), (0.02, -0.23, -0.07)]
    return sum(wave(positions, *f) for f in frequencies)


def rms(values):
    return np.sqrt(np.mean(values**2))


def middle(values):
    return values[tuple(slice(n // 4, -n // 4) for n in values.shape)]


def points(lattice, shape):
    return lattice.positions(shape).reshape(lattice.ndim, -1).T


def test_zone_plate_in_little_memory():
    source = Lattice.hexagonal(np.sqrt(2 / np.sqrt(3)))
    image = zone_plate(source.positions((688, 596)) - 320)
    convert_lattice(image[:9, :9], source, SQUARE)
    tracemalloc.start()
    out = convert_lattice(image, source, SQUARE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    error = out[64:576, 64:576] - zone_plate(np.indices((512, 512)) - 256)
    assert 20 * np.log10(255 / rms(error)) > 75
    assert peak < 4 * (image.nbytes + out.nbytes)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "target"), [*PAIRS, (TILTED, HEXAGONAL)])
def test_scene_inside_both_bands(source, target):
    shape = (96, 90) if source.ndim == 2 else (40, 36, 38)
    out = convert_lattice(scene(source.positions(shape)), source, target)
    truth = scene(target.positions(out.shape))
    assert rms(middle(out - truth)) < 1e-4 * rms(truth)


@pytest.mark.parametrize(
    ("target", "frequency", "gain"),
    [
        (QUINCUNX, (0.3, 0.3), 0),
        (QUINCUNX, (0.02, 0.4), 1),
        (Lattice.hexagonal(2), (0.32, 0), 0),
        (Lattice.hexagonal(2), (0, 0.3), 1),
    ],
)
def test_the_band_is_the_voronoi_cell(target, frequency, gain):
    out = convert_lattice(
        wave(SQUARE.positions((128, 128)), *frequency), SQUARE, target
    )
    assert (
        rms(middle(out - gain * wave(target.positions(out.shape), *frequency))) < 1e-3
    )


def test_sinc_keeps_the_samples_when_it_fills_in_a_quincunx(rng):
    image = rng.random((20, 12))
    out = convert_lattice(image, QUINCUNX, SQUARE)
    assert out.shape == (20, 24)
    np.testing.assert_allclose(
        out[tuple(QUINCUNX.positions((20, 12)).astype(int))], image, atol=1e-6
    )


@pytest.mark.parametrize("kernel", ["sinc", "linear", "spline3"])
@pytest.mark.parametrize(("source", "target"), PAIRS)
def test_a_plane_stays_a_plane(source, target, kernel):
    slopes = [0.7, -1.3, 2][: source.ndim]
    image = 5 + np.tensordot(slopes, source.positions((9, 8, 7)[: source.ndim]), 1)
    out = convert_lattice(image, source, target, kernel=kernel)
    np.testing.assert_allclose(
        out, 5 + np.tensordot(slopes, target.positions(out.shape), 1), atol=1e-8
    )


@pytest.mark.parametrize("kernel", ["sinc", "linear", "nearest", "label", "cubic"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 1), (2, 2), (7, 9)])
def test_a_constant_stays_constant(shape, kernel):
    out = convert_lattice(
        np.full(shape, 200, np.uint8), HEXAGONAL, COLUMNS, kernel=kernel
    )
    assert out.dtype == np.uint8
    assert (out == 200).all()


def test_one_border_does_not_wrap_onto_the_other():
    image = np.zeros((64, 64))
    image[:, :4] = 1
    assert np.abs(convert_lattice(image, HEXAGONAL, SQUARE)[:, -4:]).max() < 5e-3


@pytest.mark.parametrize(("source", "target"), PAIRS)
def test_nearest_copies_the_nearest_site(source, target):
    shape = (9, 8, 7)[: source.ndim]
    ids = np.arange(np.prod(shape), dtype=np.uint64).reshape(shape) + 2**63
    out = convert_lattice(ids, source, target, kernel="nearest")
    sites, wanted = points(source, shape), points(target, out.shape)
    distance = np.linalg.norm(sites[out.ravel() - 2**63] - wanted, axis=1)
    np.testing.assert_allclose(distance, KDTree(sites).query(wanted)[0], atol=1e-9)


def test_label_keeps_ids_and_follows_an_outline():
    def disc(positions):
        return np.where(np.hypot(*(positions - 14)) < 9, 2**60 + 1, 3)

    fine = Lattice.rectangular(0.25)
    out = convert_lattice(
        disc(HEXAGONAL.positions((30, 28))), HEXAGONAL, fine, kernel="label"
    )
    assert set(out.flat) == {3, 2**60 + 1}
    assert (out != disc(fine.positions(out.shape))).mean() < 0.02


def test_linear_is_delaunay_interpolation(rng):
    image = rng.random((20, 20))
    out = convert_lattice(image, HEXAGONAL, SQUARE, kernel="linear")
    peer = griddata(
        points(HEXAGONAL, image.shape), image.ravel(), tuple(np.indices(out.shape))
    )
    np.testing.assert_allclose(middle(out), middle(peer), atol=1e-12)


def test_stacks_and_channels_pass_through(rng):
    stack = rng.random((2, 12, 11, 3), np.float32)
    out = convert_lattice(stack, COLUMNS, SQUARE, channel_axis=-1)
    assert out.dtype == np.float32
    alone = convert_lattice(stack[1, ..., 2], COLUMNS, SQUARE, workers=1)
    np.testing.assert_array_equal(out[1, ..., 2], alone)


@pytest.mark.parametrize("kernel", ["sinc", "linear", "nearest"])
def test_nan_stays_local_and_cval_fills_the_outside(kernel):
    image = np.ones((8, 4))
    image[2, 1] = np.nan
    out = convert_lattice(
        image, QUINCUNX, SQUARE, output_shape=(10, 8), kernel=kernel, cval=7
    )
    assert np.isnan(out[2, 2])
    assert np.isnan(out).sum() <= 5
    np.testing.assert_allclose(out[4:8], 1)
    assert (out[8:] == 7).all()


def test_the_same_lattice_is_a_copy(rng):
    image = rng.random((7, 6))
    np.testing.assert_array_equal(convert_lattice(image, COLUMNS, COLUMNS), image)


def test_errors_name_the_cause():
    with pytest.raises(ValueError, match="dimension"):
        convert_lattice(np.ones((4, 4, 4)), SQUARE, CUBIC)
    with pytest.raises(ValueError, match="too few axes"):
        convert_lattice(np.ones((4, 4)), CUBIC, CUBIC)
    with pytest.raises(TypeError, match="target must be a Lattice"):
        convert_lattice(np.ones((4, 4)), SQUARE, np.eye(2))
    with pytest.raises(ValueError, match="area"):
        convert_lattice(np.ones((4, 4)), SQUARE, QUINCUNX, kernel="area")


@pytest.mark.parametrize("kernel", ["sinc", "linear", "nearest", "spline3"])
def test_a_plane_between_random_lattices(rng, kernel):
    for ndim in (2, 2, 2, 3):
        source, target = map(
            Lattice, np.eye(ndim) + rng.normal(0, 0.15, (2, ndim, ndim))
        )
        image = source.positions((8, 7, 6)[:ndim]).sum(axis=0)
        out = convert_lattice(image, source, target, kernel=kernel, cval=np.nan)
        error = (out - target.positions(out.shape).sum(axis=0))[~np.isnan(out)]
        assert error.size > out.size / 4
        assert np.abs(error).max() < (3 if kernel == "nearest" else 1e-8)
