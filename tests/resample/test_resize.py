import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from benchmarks.harness import peak_bytes, snr
from benchmarks.scenes import wave_packets
from napari_resample import resample
from napari_resample.resample import kernels

from . import reference
from .reference import MODES

SMOOTH = [name for name in kernels.names() if name not in ("nearest", "label")]


def centres(length, size):
    return (np.arange(size) + 0.5) * length / size - 0.5


@pytest.mark.parametrize("kernel", [*reference.BASES, "sinc"])
def test_equals_the_defining_sum(rng, kernel):
    for mode in MODES if kernel != "sinc" else set(MODES) - {"edge"}:
        for shape, sizes in [
            ((12, 10), (19, 4)),
            ((9, 1, 8), (5, 3, 8)),
            ((47,), (94,)),
            ((16,), (8,)),
        ]:
            image = rng.random(shape)
            changed = [
                (a, n, m)
                for a, (n, m) in enumerate(zip(shape, sizes, strict=True))
                if n != m
            ]
            for filtered in (True, False):
                stretch = filtered and kernel != "nearest"
                expected = reference.separable(
                    image,
                    {a: centres(n, m) for a, n, m in changed},
                    kernel,
                    mode,
                    stretches={
                        a: max(n / m, 1) if stretch else 1 for a, n, m in changed
                    },
                )
                result = resample.resize(
                    image, sizes, mode=mode, kernel=kernel, anti_aliasing=filtered
                )
                assert_allclose(result, expected, atol=1e-10, err_msg=f"{mode} {shape}")


def test_the_grid_is_edge_aligned():
    assert_array_equal(
        resample.rescale([10, 20, 30], 3, kernel="nearest"), np.repeat([10, 20, 30], 3)
    )
    assert_array_equal(resample.resize(np.arange(9), (3,), kernel="nearest"), [1, 4, 7])


@given(
    st.sampled_from(kernels.names()),
    st.sampled_from(MODES),
    st.lists(st.tuples(st.integers(1, 20), st.integers(1, 40)), min_size=1, max_size=3),
)
def test_constants_stay_constant(kernel, mode, sizes):
    before, after = zip(*sizes, strict=True)
    result = resample.resize(
        np.full(before, 100, np.uint16), after, mode=mode, kernel=kernel
    )
    assert (result.dtype, result.shape) == (np.uint16, after)
    assert_array_equal(result, 100)


@pytest.mark.parametrize("kernel", SMOOTH)
def test_shrinking_filters(rng, kernel):
    stripes = np.tile([0.0, 1.0], (8, 64))
    assert_allclose(
        resample.rescale(stripes, 0.25, mode="wrap", kernel=kernel), 0.5, atol=5e-3
    )
    assert (
        0.1
        < resample.rescale(rng.standard_normal((300, 300)), 0.2, kernel=kernel).std()
        < 0.215
    )


def test_area_is_the_exact_mean(rng):
    image = rng.random((6, 10))
    expected = np.kron(image, np.ones((15, 4))).reshape(15, 6, 4, 10).mean(axis=(1, 3))
    assert_allclose(resample.resize(image, (15, 4), kernel="area"), expected)
    assert_allclose(resample.resize_local_mean(image, (15, 4), kernel="area"), expected)


@pytest.mark.parametrize(
    "kernel", [None, "area", "linear", "lanczos3", "sinc", "nearest"]
)
@pytest.mark.parametrize("scale", [0.37, 2.6])
def test_preserve_sum_keeps_each_channel_total(rng, kernel, scale):
    image = rng.random((20, 23, 2))
    result = resample.rescale(
        image, scale, channel_axis=-1, kernel=kernel, preserve_sum=True
    )
    assert_allclose(result.sum(axis=(0, 1)), image.sum(axis=(0, 1)))


def test_preserve_sum_warns_of_saturation():
    with pytest.warns(UserWarning, match="saturate uint8"):
        resample.rescale(
            np.full((4, 4), 200, np.uint8), 0.5, kernel="area", preserve_sum=True
        )


@pytest.mark.parametrize("mode", ["symmetric", "wrap"])
@pytest.mark.parametrize(("n", "m"), [(6, 10), (7, 10), (6, 9), (53, 211)])
def test_sinc_there_and_back(rng, mode, n, m):
    values = rng.random(n)
    larger = resample.resize(values, (m,), mode=mode, kernel="sinc")
    assert_allclose(resample.resize(larger, (n,), mode=mode, kernel="sinc"), values)
    assert_allclose(
        resample.resize(values + 0j, (m,), mode=mode, kernel="sinc"), larger
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("rule", ["zero", "half", "double", "keep"])
def test_both_zooms_give_one_result(rng, mode, rule):
    image = rng.random((8, 9))
    padded, interleaved = (
        resample.rescale(image, (3, 4), mode=mode, kernel=kernels.Sinc(rule, zoom))
        for zoom in ("pad", "shift")
    )
    assert_allclose(padded, interleaved, atol=1e-12)


@pytest.mark.parametrize("sizes", [(300, 411), (190, 199)])
def test_sinc_is_exact_on_a_band_limited_scene(sizes):
    scene = wave_packets((192, 192), top=0.43)
    result = resample.resize(scene(np.indices((192, 192))), sizes, kernel="sinc")
    truth = scene(np.meshgrid(*(centres(192, m) for m in sizes), indexing="ij"))
    assert snr(result, truth) > 120


class TestLabels:
    def test_shrinking_invents_no_id(self):
        columns = np.tile([10, 50], (9, 9))
        for kernel in ("nearest", "label"):
            assert set(resample.rescale(columns, 1 / 3, kernel=kernel).flat) <= {10, 50}

    def test_outlines_are_smooth(self):
        def discs(y, x):
            left, right = np.hypot(y - 15.2, x - 11), np.hypot(y - 16, x - 27.3)
            return np.where(
                np.minimum(left, right) < 9, np.where(left < right, 3, 900), 0
            )

        coarse = discs(*np.indices((32, 40)))
        truth = discs(*np.meshgrid(centres(32, 128), centres(40, 160), indexing="ij"))
        smooth, blocky = (
            resample.rescale(coarse, 4, kernel=k) for k in ("label", "nearest")
        )
        assert set(smooth.flat) == {0, 3, 900}
        assert (smooth != truth).sum() < 0.8 * (blocky != truth).sum()

    def test_every_id_survives_enlarging_and_their_number_costs_no_memory(self):
        ids = 2**63 + np.arange(12**3, dtype=np.uint64).reshape(12, 12, 12)
        resample.rescale(ids, 3, kernel="label")
        many, result = peak_bytes(
            lambda: resample.rescale(ids, 3, kernel="label", workers=1)
        )
        few, _ = peak_bytes(
            lambda: resample.rescale(ids % 2, 3, kernel="label", workers=1)
        )
        assert_array_equal(np.unique(result), ids.ravel())
        assert many < 1.1 * few

    def test_shrinking_takes_the_majority(self):
        speckled = np.full((30, 30), 7)
        speckled[1::3, 1::3] = 2
        assert_array_equal(resample.rescale(speckled, 1 / 3, kernel="label"), 7)


def test_clip_is_off_with_a_kernel_unless_asked_for():
    step = np.repeat([0.0, 1], 5)
    assert resample.rescale(step, 3, kernel="cubic").max() > 1
    assert resample.rescale(step, 3, kernel="cubic", clip=True).max() == 1


def test_order_and_kernel_exclude_each_other():
    with pytest.raises(ValueError, match="order=1 and kernel='cubic'"):
        resample.resize(np.ones(4), (2,), order=1, kernel="cubic")


@pytest.mark.parametrize("kernel", [None, "sinc", "cubic", "label"])
def test_an_output_too_large_is_refused_with_its_size(kernel):
    with pytest.raises(ValueError, match=r"8,000.0 GB.*dask"):
        resample.resize(np.ones((4, 4)), (10**6, 10**6), kernel=kernel)


class TestRates:
    @pytest.mark.parametrize(("up", "down"), [(3, 2), (2, 3), (1, 4), (7, 1), (21, 25)])
    def test_polyphase_equals_zero_insertion_and_one_filter(self, rng, up, down):
        line, width = rng.random(100), max(up, down)
        taps = reference.mitchell(0, 0.5, np.arange(-2 * width, 2 * width + 1) / width)
        filtered, gain = (
            signal.upfirdn(taps, x, up)[2 * width :: down] for x in (line, np.ones(100))
        )
        result = resample.resample_poly(line, up, down, kernel="cubic")
        assert len(result) == len(signal.resample_poly(line, up, down))
        inner = slice(2 * up + 2, len(result) - 3 * up - 2)
        assert_allclose(result[inner], filtered[inner] / gain[inner])

    @pytest.mark.parametrize("mode", ["symmetric", "reflect", "wrap"])
    @pytest.mark.parametrize(("up", "down"), [(3, 1), (7, 5), (2, 9)])
    def test_sinc_at_any_rate_is_the_fourier_series(self, rng, mode, up, down):
        line = rng.random(22)
        result = resample.resample_poly(line, up, down, kernel="sinc", mode=mode)
        positions = np.arange(len(result)) * down / up
        assert_allclose(
            result,
            reference.weights("sinc", positions, 22, mode, max(down / up, 1)) @ line,
        )

    def test_decimation_removes_what_would_alias(self):
        x = np.arange(600)
        slow, fast = np.cos(2 * np.pi * 0.05 * x), np.cos(2 * np.pi * 0.3 * x)
        assert_allclose(
            resample.decimate(slow + fast, 3)[10:-10], slow[::3][10:-10], atol=1e-3
        )
        assert_array_equal(resample.decimate(fast, 3, anti_aliasing=False), fast[::3])

    def test_a_long_signal_needs_no_long_table(self):
        x = np.arange(2_000_000)
        wave = np.cos(0.3 * x)
        resample.resample_poly(wave[:9], 2, 3)
        peak, result = peak_bytes(lambda: resample.resample_poly(wave, 2, 3, workers=1))
        assert_allclose(
            result[20:-20], np.cos(0.45 * x[: len(result)])[20:-20], atol=1e-3
        )
        assert peak - result.nbytes < 2 * wave.nbytes

    def test_upsampling_keeps_the_samples(self, rng):
        image = rng.random((5, 6, 3))
        assert_allclose(resample.upsample(image, (2, 3), axes=(0, 1))[::2, ::3], image)

    @pytest.mark.parametrize("factor", [0, -2, 1.5, (2, 2)])
    def test_bad_factors(self, factor):
        with pytest.raises(ValueError, match="factor"):
            resample.decimate(np.ones(8), factor)
