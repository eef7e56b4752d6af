import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.harness import peak_bytes
from napari_resample import resample
from napari_resample.resample import _interpolant

from . import reference


@pytest.mark.parametrize(("k", "n"), [(7, 7), (8, 8), (7, 8), (9, 8), (3, 10)])
def test_sincd_is_a_sum_of_waves(k, n):
    x = np.r_[np.arange(-3 * n, 3 * n + 1, 0.5), 0.123]
    waves = np.cos(2 * np.pi * (np.arange(k) - (k - 1) / 2) * x[:, None] / n)
    assert_allclose(resample.sincd(k, n, x), waves.sum(axis=1) / n, atol=1e-13)


def test_sdft_is_its_sum(rng):
    signal, k = rng.random((6, 3)), np.arange(6)
    matrix = np.exp(2j * np.pi * (k * 0.7 + (k + 0.3) * k[:, None]) / 6) / np.sqrt(6)
    assert_allclose(resample.sdft(signal, 0.3, 0.7, axis=0), matrix @ signal)
    assert_allclose(resample.isdft(matrix @ signal, 0.3, 0.7, axis=0), signal)


def test_unequal_offsets_move_the_signal(rng):
    signal = 5 + rng.random(9)
    moved = resample.isdft(resample.sdft(signal, 1.6, -4), 0.3, -4)
    assert_allclose(np.abs(moved), resample.shift(signal, 1.3, mode="wrap"))


@pytest.mark.parametrize("mode", ["symmetric", "reflect", "wrap"])
@pytest.mark.parametrize("factor", [4, np.pi, 50])
def test_zoom_local_is_the_band_limited_image(rng, mode, factor):
    image = rng.random((20, 31))
    result = resample.zoom_local(image, (3.3, 29), (2, 3), factor, mode=mode)
    assert result.shape == (round(2 * factor), round(3 * factor))
    positions = {
        a: c + (np.arange(m) - (m - 1) / 2) / factor
        for a, (c, m) in enumerate(zip((3.3, 29), result.shape, strict=True))
    }
    assert_allclose(
        result, reference.separable(image, positions, "sinc", mode), atol=1e-11
    )


def test_zoom_local_does_not_enlarge_the_whole(rng):
    image = rng.random((1024, 1024))
    resample.zoom_local(image, (500, 300), 2, 64)
    peak, _ = peak_bytes(
        lambda: resample.zoom_local(image, (500, 300), 2, 64, workers=2)
    )
    assert peak < 1.5 * image.nbytes


@given(
    st.lists(st.floats(12, 20), min_size=1, max_size=3),
    st.sampled_from(["symmetric", "wrap"]),
)
def test_find_peak_locates_a_slanted_blob(peak, mode):
    offsets = np.moveaxis(np.indices((33, 34, 35)[: len(peak)]), 0, -1) - peak
    blob = np.exp(-((offsets**2).sum(axis=-1) + 0.1 * offsets.sum(axis=-1) ** 2) / 8)
    assert_allclose(resample.find_peak(blob, mode=mode), peak, atol=1e-5)


def test_find_peak_of_a_shifted_impulse_with_a_dead_pixel():
    image = np.outer(
        reference.sincd(31, 31, np.arange(31) - 4.5),
        reference.sincd(31, 31, np.arange(31) - 20.37),
    )
    assert_allclose(resample.find_peak(image, mode="wrap"), [4.5, 20.37], atol=1e-9)
    image[25, 3] = np.nan
    assert_allclose(resample.find_peak(image, mode="wrap"), [4.5, 20.37], atol=1e-3)


def test_a_flat_image_has_no_peak():
    with pytest.raises(ValueError, match="no peak"):
        resample.find_peak(np.ones((3, 3)))


@pytest.mark.parametrize("shape", [(2, 3), (17, 130), (70, 5), (5, 33, 18)])
def test_single_precision_shifts_and_enlargements_are_the_same_sum(rng, shape):
    image = rng.uniform(-1, 1, shape).astype(np.float32)
    moves, sizes = rng.uniform(-40, 40, len(shape)), [int(1.7 * n) for n in shape]
    options = {"kernel": "sinc", "mode": "symmetric"}
    for result, places in (
        (
            resample.shift(image, moves, **options),
            [np.arange(n) - move for n, move in zip(shape, moves, strict=True)],
        ),
        (
            resample.resize(image, sizes, **options),
            [
                (np.arange(m) + 0.5) * n / m - 0.5
                for n, m in zip(shape, sizes, strict=True)
            ],
        ),
    ):
        positions = dict(enumerate(places))
        expected = reference.separable(
            image.astype(float), positions, "sinc", "symmetric"
        )
        assert result.dtype == np.float32
        assert_allclose(result, expected, atol=2e-5)


@pytest.mark.parametrize("length", [1024, 1025, 8192, 8193])
def test_single_precision_shifts_of_long_lines(rng, length):
    lines = rng.uniform(-1, 1, (3, length)).astype(np.float32)
    spectrum = np.fft.rfft(np.hstack([lines, lines[:, ::-1]]).astype(float))
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * length) * 3.4)
    moved = resample.shift(lines, (0, 3.4), mode="symmetric")
    assert_allclose(moved, np.fft.irfft(spectrum * turns)[:, :length], atol=2e-5)


@pytest.mark.parametrize("shape", [(30, 71), (16, 15, 140)])
def test_the_quick_shift_makes_no_error_in_a_polynomial(rng, shape):
    def surface(places):
        return np.prod(
            [1 + (p / n) ** 3 for p, n in zip(places, shape, strict=True)], 0
        )

    firsts, places = rng.uniform(-0.5, 0.5, len(shape)), np.indices(shape)
    moved = _interpolant.shifted_quickly(surface(places).astype(np.float32), firsts)
    inside = (slice(6, -6),) * len(shape)
    assert_allclose(moved[inside], surface((places.T + firsts).T)[inside], atol=1e-5)
