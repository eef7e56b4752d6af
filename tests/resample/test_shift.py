import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import resample
from napari_resample.resample.kernels import Sinc

from . import reference
from .reference import MODES, sincd

KERNELS = [*reference.BASES, "sinc"]
INTERPOLATING = [
    name for name in resample.kernels.names() if name not in ("mitchell", "gaussian")
]
shapes = st.lists(st.integers(1, 24), min_size=1, max_size=3).map(tuple)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("mode", MODES)
def test_equals_the_defining_sum(rng, kernel, mode):
    if (kernel, mode) == ("sinc", "edge"):
        pytest.skip("an endless sum; tested on a smooth scene below")
    for shape in [(1,), (2,), (47,), (19, 35), (3, 20, 2)]:
        image = rng.random(shape)
        shift = rng.uniform(-4, 4, len(shape))
        positions = {a: np.arange(n) - shift[a] for a, n in enumerate(shape)}
        expected = reference.separable(image, positions, kernel, mode, cval=0.25)
        for dtype, tolerance in [(np.float64, 1e-11), (np.float32, 2e-5)]:
            result = resample.shift(
                image.astype(dtype), shift, kernel=kernel, mode=mode, cval=0.25
            )
            assert result.dtype == dtype
            assert_allclose(result, expected, atol=tolerance, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [(700, 801), (3, 600, 520), (520, 600, 3), (600_000,)]
)
@pytest.mark.parametrize("order", [1, 3])
def test_large_images_match_ndimage_across_blocks(rng, shape, order):
    image, shift = rng.random(shape), [0.3, -7.6, 1.2][: len(shape)]
    kernel = {1: "linear", 3: "spline3"}[order]
    expected = ndimage.shift(image, shift, order=order, mode="mirror")
    result = resample.shift(image, shift, kernel=kernel, mode="reflect")
    assert_allclose(result, expected, atol=1e-9)


@pytest.mark.parametrize("shape", [(600, 521), (5, 200, 300), (300, 400, 3)])
def test_large_sinc_shifts_match_the_fourier_shift(rng, shape):
    image, shift = rng.random(shape), [0.3, -7.6, 1.2][: len(shape)]
    expected = image
    for axis, distance in enumerate(shift):
        ramp = [distance * (a == axis) for a in range(len(shape))]
        expected = np.fft.ifftn(ndimage.fourier_shift(np.fft.fftn(expected), ramp)).real
    assert_allclose(resample.shift(image, shift, mode="wrap"), expected, atol=1e-12)


@pytest.mark.parametrize("u", [0.3, -1.8, 0.5, 2.0])
@pytest.mark.parametrize("n", [9, 16, 47, 94])
@pytest.mark.parametrize("rule", ["zero", "half", "double", "keep"])
def test_impulse_response_is_the_discrete_sinc(n, rule, u):
    x = np.arange(n) - 4 - u
    alternating = (-1.0) ** np.arange(n) * np.sign(np.cos(np.pi * u)) / n
    expected = {
        "zero": sincd(n - 1, n, x),
        "half": np.cos(np.pi * x / n) * sincd(n, n, x),
        "double": sincd(n + 1, n, x),
        "keep": sincd(n - 1, n, x) + alternating,
    }[rule]
    result = resample.shift(np.eye(n)[4], u, kernel=Sinc(nyquist=rule), mode="wrap")
    assert_allclose(result, sincd(n, n, x) if n % 2 else expected, atol=1e-12, rtol=0)


@given(shapes, st.floats(-30, 30))
def test_the_keep_rule_is_undone_exactly(shape, u):
    image = np.random.default_rng(1).random(shape)
    options = {
        "axes": range(len(shape)),
        "kernel": Sinc(nyquist="keep"),
        "mode": "wrap",
    }
    back = resample.shift(resample.shift(image, u, **options), -u, **options)
    assert_allclose(back, image, atol=1e-12)


@pytest.mark.parametrize("u", [2.4, -30.7, 150.5, -1e7])
def test_sinc_edge_mode_continues_the_edge_values(u):
    def step(x):
        return 2 + np.tanh((x - 50) / 4)

    x = np.arange(101.0)
    assert_allclose(resample.shift(step(x), u, mode="edge"), step(x - u), atol=1e-7)


@pytest.mark.parametrize("kernel", INTERPOLATING)
@pytest.mark.parametrize("mode", MODES)
def test_whole_pixel_shifts_are_exact_copies(rng, kernel, mode):
    ids = rng.integers(2**62, 2**64, (5, 7), dtype=np.uint64)
    for image in (ids, rng.random((5, 7))):
        expected = np.pad(image, 9, mode)[7:12, 18:25]
        result = resample.shift(image, (2, -9), kernel=kernel, mode=mode)
        assert result.dtype == image.dtype
        assert_array_equal(result, expected)


@pytest.mark.parametrize("kernel", resample.kernels.names())
class TestEveryKernel:
    def test_no_dark_rim(self, kernel):
        assert_allclose(resample.shift(np.ones(5), 0.01, kernel=kernel), 1, atol=1e-13)

    def test_a_nan_stays_one_nan(self, kernel):
        image = np.ones((9, 9))
        image[4, 5] = np.nan
        assert_allclose(resample.shift(image, (0.3, 0.3), kernel=kernel), image)

    def test_nan_fill(self, kernel):
        result = resample.shift(
            np.ones((3, 8)), 1.75, axes=-1, kernel=kernel, cval=np.nan
        )
        assert_allclose(result, np.tile([np.nan] * 2 + [1] * 6, (3, 1)))

    @pytest.mark.filterwarnings("ignore:rounding and saturating")
    def test_integers_saturate(self, kernel):
        image = np.zeros(16, np.uint16)
        image[4], image[9:13] = 1000, 65535
        exact = resample.shift(image, 0.5, kernel=kernel, dtype=float)
        result = resample.shift(image, 0.5, kernel=kernel)
        assert result.dtype == np.uint16
        if kernel == "auto":
            assert result.sum() == pytest.approx(exact.sum(), abs=8)
        else:
            assert_allclose(result, exact.clip(0, 65535), atol=0.52)

    @pytest.mark.parametrize("mode", MODES)
    def test_huge_shifts_stay_in_bounds(self, kernel, mode):
        for u in (1e9 + 0.5, -1e18, 1e300):
            result = resample.shift(
                np.full((2, 3), 4.0), (u, 0.5), kernel=kernel, mode=mode, cval=4
            )
            assert_allclose(result, 4)

    def test_threads_change_nothing(self, rng, kernel):
        image = rng.random((600, 700), np.float32)
        one, many = (
            resample.shift(image, (0.3, 1.6), kernel=kernel, workers=n) for n in (1, 4)
        )
        assert_array_equal(one, many)


def test_nothing_comes_round_from_the_far_side():
    assert_array_equal(resample.shift([0.0] * 7 + [100], 2), 0)
    assert np.abs(resample.shift([0.0] * 63 + [100], 1.5)[:4]).max() < 0.05


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u2", ">i2", "i4", "i8", "u8", "f2", ">f4", "c8"]
)
@pytest.mark.parametrize("kernel", ["sinc", "spline3", "linear", "nearest"])
def test_dtype_and_extreme_constants_are_kept(dtype, kernel):
    dtype = np.dtype(dtype)
    value = np.iinfo(dtype).max if dtype.kind in "iu" else 1
    result = resample.shift(np.full((6, 7), value, dtype), (0.25, -0.25), kernel=kernel)
    assert result.dtype == dtype.newbyteorder("=")
    assert_allclose(
        result.astype(complex),
        complex(value),
        rtol=1e-6 if dtype.kind in "fc" else 1e-13,
    )


def test_dtype_overrides_saturate():
    with pytest.warns(UserWarning, match="changed the total"):
        narrowed = resample.shift([-5, 300, 7], 1, dtype=np.uint8, cval=999)
    assert_array_equal(narrowed, [255, 0, 255])
    assert_array_equal(resample.shift([1, 2], 1, dtype=float, cval=np.nan), [np.nan, 1])


@pytest.mark.parametrize("kernel", ["sinc", "spline3", "cubic", "nearest"])
def test_any_memory_layout_gives_the_same_and_is_left_alone(rng, kernel):
    image = rng.random((20, 30))
    expected = resample.shift(image, (0.4, 1.3), kernel=kernel)
    unaligned = np.frombuffer(b"x" + image.tobytes(), float, offset=1).reshape(20, 30)
    strided = np.repeat(image[::-1], 2, axis=1)[::-1, ::2]
    for variant in (
        image.copy(),
        np.asfortranarray(image),
        image.astype(">f8"),
        strided,
        unaligned,
    ):
        assert_array_equal(resample.shift(variant, (0.4, 1.3), kernel=kernel), expected)
        assert_array_equal(variant, image)


def test_complex_is_two_real_images(rng):
    real, imag = rng.random((2, 8, 10))
    result = resample.shift(real + 1j * imag, (0.3, 1.7), cval=2j)
    assert_array_equal(result.real, resample.shift(real, (0.3, 1.7)))
    assert_array_equal(result.imag, resample.shift(imag, (0.3, 1.7), cval=2))


def test_axes_pick_what_moves(rng):
    stack = rng.random((6, 3, 7))
    result = resample.shift(stack, (1.5, 0.25), axes=(-1, 0))
    for channel in range(3):
        expected = resample.shift(stack[:, channel], (0.25, 1.5))
        assert_allclose(result[:, channel], expected, atol=1e-14)


def test_a_missing_region_does_not_disturb_its_surroundings():
    y, x = np.mgrid[:60, :60]
    plane = 2.0 * y + 3 * x
    image = np.where(np.hypot(y - 30, x - 30) < 9, np.nan, plane)
    image[5, 5], image[50, 7] = np.inf, -np.inf
    result = resample.shift(image, (0.25, -0.25), kernel="cubic")
    expected = np.where(np.isfinite(image), plane + 0.25, image)
    assert_allclose(result[2:-2, 2:-2], expected[2:-2, 2:-2], atol=1e-10)
    assert np.isnan(resample.shift(np.full((4, 4), np.nan), (0.3, 0.3))).all()


def test_masked_samples_count_as_missing():
    values = np.ma.masked_equal([5, 5, 5, 999, 5, 5], 999)
    as_float = resample.shift(values, 1.25, mode="edge", dtype=float)
    assert_allclose(as_float, [5, 5, 5, 5, np.nan, 5])
    assert resample.shift(values, 1.25, mode="edge").tolist() == [5, 5, 5, 5, None, 5]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"shift": (1, 2, 3)}, ValueError, "2 axes"),
        ({"shift": np.nan}, ValueError, "shift must be finite"),
        ({"shift": "far"}, TypeError, "shift must be real"),
        ({"axes": (0, -2)}, ValueError, "twice"),
        ({"axes": 2}, ValueError, "axes has 2"),
        ({"shift": (1, 2), "axes": 0}, ValueError, "must name 2"),
        ({"kernel": "cubci"}, ValueError, "did you mean 'cubic'"),
        ({"kernel": 3}, TypeError, "kernel must be"),
        ({"mode": "mirror"}, ValueError, "'reflect'"),
        ({"cval": np.nan}, ValueError, "cannot be stored in dtype uint8"),
        ({"workers": 0}, ValueError, "workers"),
        ({"dtype": str}, TypeError, "numeric"),
        ({"image": np.ones((3, 0))}, ValueError, "empty"),
        ({"image": [["a"]]}, TypeError, "numbers"),
        ({"image": [1j], "dtype": float}, TypeError, "complex"),
        ({"image": [np.nan], "dtype": int}, ValueError, "NaN"),
        ({"image": np.broadcast_to(1.0, (10**6, 10**7))}, ValueError, "GB.*dask"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        resample.shift(
            **{"image": np.ones((3, 4), np.uint8), "shift": 0.5, **arguments}
        )
