import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_interp_spline

from napari_resample import resample
from napari_resample.resample import kernels


@pytest.fixture
def uneven(rng):
    return np.cumsum(rng.uniform(0.3, 1.7, 300))


@pytest.mark.parametrize(
    ("kernel", "degree"),
    [("linear", 1), ("spline2", 2), ("spline3", 3), ("spline5", 5)],
)
def test_splines_are_the_true_ones(rng, uneven, kernel, degree):
    values, wanted = rng.random((300, 4)), rng.uniform(uneven[0], uneven[-1], 50)
    expected = make_interp_spline(uneven, values, degree)(wanted)
    assert_allclose(
        resample.regrid(values, uneven, wanted, axis=0, kernel=kernel),
        expected,
        atol=1e-10,
    )
    assert_allclose(
        resample.regrid(values[::-1], uneven[::-1], wanted, axis=0, kernel=kernel),
        expected,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    ("kernel", "degree"), [("cubic", 2), ("omoms3", 3), ("mitchell", 1), ("area", 1)]
)
def test_other_kernels_keep_their_order_up_to_the_ends(uneven, kernel, degree):
    wanted = np.linspace(uneven[0], uneven[-1], 1000)
    assert_allclose(
        resample.regrid(uneven**degree, uneven, wanted, kernel=kernel),
        wanted**degree,
        rtol=1e-9,
    )


@pytest.mark.parametrize("kernel", ["cubic", "lanczos3", "gaussian", "spline3"])
def test_even_positions_give_a_shift(rng, kernel):
    values, x = rng.random(80), np.arange(80)
    assert_allclose(
        resample.regrid(values, 2 * x, 2 * x - 0.6, kernel=kernel)[25:-25],
        resample.shift(values, 0.3, kernel=kernel)[25:-25],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("kernel", "error"), [("spline3", 2e-2), ("spline7", 2e-4), ("sinc", 1e-3)]
)
def test_a_resonant_scan_is_straightened(kernel, error):
    positions, wanted = (
        100 * np.sin(np.linspace(-1.2, 1.2, 240)),
        np.linspace(-75, 75, 151),
    )
    result = resample.regrid(np.cos(1.3 * positions), positions, wanted, kernel=kernel)
    assert_allclose(result, np.cos(1.3 * wanted), atol=error)


@pytest.mark.parametrize("kernel", kernels.names())
@pytest.mark.parametrize("length", [1, 2, 3, 30])
def test_constants_and_dtype_are_kept(uneven, kernel, length):
    for filtered in (False, True):
        result = resample.regrid(
            np.full(length, 100, np.uint8),
            uneven[:length],
            np.linspace(-5, 40, 9),
            kernel=kernel,
            anti_aliasing=filtered,
        )
        assert result.dtype == np.uint8
        assert_array_equal(result, 100)


def test_anti_aliasing_averages(rng, uneven):
    wanted = np.arange(20, 280, 8.0)
    assert (
        resample.regrid(
            rng.standard_normal((50, 300)), uneven, wanted, anti_aliasing=True
        ).std()
        < 0.45
    )


def test_labels_dates_gaps_and_ends():
    ids = np.array([2**62, 2**62 + 1, 5])
    assert_array_equal(
        resample.regrid(ids, [0, 1, 10], [0.4, 5, 6], kernel="nearest"), ids
    )
    days = np.array(["2020-01-01", "2020-01-02", "2020-01-06"], "M8[D]")
    assert_allclose(
        resample.regrid([0.0, 1, 5], days, np.array(["2020-01-03T12"], "M8[h]")), [2.5]
    )
    result = resample.regrid(
        [1, 1, np.nan, 1],
        [0, 1, 3, 7],
        [-0.6, -0.4, 1.9, 2.1, 8.9, 9.1],
        mode="constant",
        cval=5,
    )
    assert_allclose(result, [5, 1, 1, np.nan, 1, 5])


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([0, 1, 1], "entries 1 and 2"),
        ([0, 2, 1], "rise or fall"),
        ([0, 1], "3 samples"),
        ([0, np.nan, 2], "finite"),
    ],
)
def test_bad_positions(positions, message):
    with pytest.raises(ValueError, match=message):
        resample.regrid([1, 2, 3], positions, [0.5])
