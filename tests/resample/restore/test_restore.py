import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage
from skimage import data, restoration

from benchmarks.harness import snr
from benchmarks.scenes import aliased_frames, band_limited, wave_packets
from napari_resample import resample

INNER = np.s_[8:-8, 8:-8]


class TestSuperResolve:
    picture = data.camera()[100:228, 150:310]

    def test_far_beyond_shift_and_add(self):
        frames, shifts, truth = aliased_frames(self.picture, 12)
        moved = [
            resample.shift(f, s, mode="wrap")
            for f, s in zip(frames, shifts, strict=True)
        ]
        added = resample.rescale(np.mean(moved, axis=0), 2, kernel="sinc")
        result = resample.super_resolve(frames, shifts, 2)
        assert snr(result[INNER], truth[INNER]) > snr(added[INNER], truth[INNER]) + 8

    def test_a_blur_is_undone(self):
        blurred = np.fft.ifft2(
            ndimage.fourier_gaussian(np.fft.fft2(self.picture), 0.8)
        ).real
        (frames, shifts, _), truth = (
            aliased_frames(blurred, 16),
            aliased_frames(self.picture, 1)[2],
        )
        plain, sharp = (
            resample.super_resolve(frames, shifts, 2, blur=b) for b in (0, 0.4)
        )
        assert snr(sharp[INNER], truth[INNER]) > snr(plain[INNER], truth[INNER]) + 6

    @pytest.mark.parametrize("factor", [1, 1.5, 3])
    def test_the_grid_is_that_of_rescale(self, rng, factor):
        scene, shifts = wave_packets((40, 44), top=0.25), rng.uniform(-3, 3, (14, 2))
        frames = [scene(np.indices((40, 44)) + s[:, None, None]) for s in shifts]
        result = resample.super_resolve(frames, shifts, factor)
        assert snr(result, scene((np.indices(result.shape) + 0.5) / factor - 0.5)) > 40

    def test_colours_dtype_gaps_and_a_frame_far_away(self):
        frames, shifts, truth = aliased_frames(
            self.picture[:48, :48] / 2 + 60, 12, noise=0
        )
        frames[3, 5:9], shifts[7] = np.nan, 500
        colours = np.stack([frames, 255 - frames], axis=-1)
        result = resample.super_resolve(
            colours, shifts, 2, channel_axis=-1, dtype=np.uint8
        )
        assert result.dtype == np.uint8
        assert_allclose(result[INNER], np.dstack([truth, 255 - truth])[INNER], atol=3)

    @pytest.mark.parametrize(
        "shifts",
        [[[0, 0]] * 3, [[0, 0], [1, 2], [-3.02, 1]], [[0, 0], [0.5, 0], [0.2, 1]]],
    )
    def test_alike_shifts_warn(self, shifts):
        with pytest.warns(UserWarning, match="too alike"):
            assert_allclose(
                resample.super_resolve(np.full((3, 8, 8), 5.0), shifts, 2), 5
            )

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((np.ones((3, 8, 8)), np.zeros((2, 2)), 2), "3 frames"),
            ((np.ones((2, 8, 8)), np.eye(2) / 2, 0.5), "factor"),
            ((np.ones((2, 8, 8)), np.eye(2) / 2, 1e6), "GB"),
            ((np.full((2, 8, 8), np.nan), np.eye(2) / 2, 2), "missing"),
        ],
    )
    def test_bad_input(self, arguments, message):
        with pytest.raises(ValueError, match=message):
            resample.super_resolve(*arguments)


class TestFillMissing:
    @pytest.mark.parametrize("band", [None, 0.15])
    @pytest.mark.parametrize("shape", [(4000,), (128, 128), (101, 211), (40, 48, 44)])
    def test_a_band_limited_scene_is_recovered(self, rng, shape, band):
        scene, lost = band_limited(shape, 0.15), rng.random(shape) < 0.3
        result = resample.fill_missing(np.where(lost, np.nan, scene), band=band)
        assert_array_equal(result[~lost], scene[~lost])
        assert snr(result, scene) > 40

    def test_a_lost_frame_comes_from_its_neighbours(self):
        scene, lost = (
            band_limited((40, 32, 32), 0.15),
            np.arange(40)[:, None, None] == 17,
        )
        assert snr(resample.fill_missing(scene * ~lost, lost)[17], scene[17]) > 30

    @pytest.mark.parametrize("lines", [False, True])
    def test_as_good_as_biharmonic_on_a_photograph(self, rng, lines):
        image = data.camera()[100:300, 100:300]
        lost = np.broadcast_to(
            rng.random((200, 1 if lines else 200)) < 0.2, image.shape
        )
        result = resample.fill_missing(image * ~lost, lost)
        assert result.dtype == np.uint8
        assert (
            snr(result, image)
            > snr(255 * restoration.inpaint_biharmonic(image, lost.copy()), image) - 0.3
        )

    @pytest.mark.parametrize("band", [None, 0.15])
    def test_a_large_hole_stays_smooth_and_bounded(self, band):
        scene = band_limited((160, 160), 0.15)
        lost = np.hypot(*(np.indices(scene.shape) - 70)) < 50
        result = resample.fill_missing(scene, lost, band=band)
        assert np.abs(result[lost]).max() < np.abs(scene).max()
        assert np.abs(np.diff(result[50:90, 50:90])).max() < np.diff(scene).std()

    @given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(0, 99))
    def test_any_small_mask_gives_sane_values(self, shape, seed):
        rng = np.random.default_rng(seed)
        image, lost = rng.random(shape), rng.random(shape) < rng.random()
        lost.flat[0] = False
        result = resample.fill_missing(np.ma.MaskedArray(image, lost))
        assert_array_equal(result[~lost], image[~lost])
        assert np.abs(result - 0.5).max() < 3

    def test_colours_share_a_mask(self, rng):
        image, lost = data.astronaut()[:64, :64], rng.random((64, 64)) < 0.1
        result = resample.fill_missing(image, lost, channel_axis=-1)
        assert_array_equal(result[..., 1], resample.fill_missing(image[..., 1], lost))

    def test_bad_input(self):
        with pytest.raises(ValueError, match="every sample"):
            resample.fill_missing(np.full((4, 4), np.nan))
        with pytest.raises(ValueError, match=r"\(3, 3\) does not fit"):
            resample.fill_missing(np.ones((4, 4)), np.eye(3))
        with pytest.raises(ValueError, match="band"):
            resample.fill_missing(np.ones((4, 4)), band=0.7)


class TestCalculus:
    @pytest.mark.parametrize("mode", ["symmetric", "wrap"])
    @pytest.mark.parametrize("length", [200, 211])
    def test_an_analytic_scene_in_physical_units(self, mode, length):
        x = (np.arange(length) - 100) * 0.25
        rate = -2 * x / 30 + 2j * np.pi * 0.35 / 0.25
        wave = np.exp(-(x**2) / 30 + 2j * np.pi * 0.35 / 0.25 * x)
        scene, slope, bend = (
            np.outer(v.real, [1, 2])
            for v in (wave, wave * rate, wave * (rate**2 - 2 / 30))
        )
        options = {"axis": 0, "spacing": 0.25, "mode": mode}
        assert snr(resample.differentiate(scene, **options), slope) > 120
        assert snr(resample.differentiate(scene, order=2, **options), bend) > 120
        assert snr(resample.integrate(slope, **options), scene) > 120

    @given(st.integers(1, 60))
    def test_each_undoes_the_other(self, length):
        values = np.random.default_rng(length).random((3, length + 24))
        slope = resample.differentiate(values)
        assert_allclose(resample.integrate(slope), values - values[:, :1], atol=1e-12)
        assert_allclose(
            resample.differentiate(resample.integrate(slope)), slope, atol=1e-11
        )

    def test_nothing_wraps_round(self):
        x = np.arange(120.0)
        step = np.tanh((x - 60) / 5)
        assert_allclose(resample.differentiate(step), (1 - step**2) / 5, atol=1e-8)
        assert_allclose(
            resample.integrate(np.full(9, 2.0)), 2 * np.arange(9), atol=1e-12
        )

    def test_integers_give_a_signed_slope_and_nan_stays_put(self):
        assert resample.differentiate(np.arange(40, 0, -1, np.uint8))[
            20
        ] == pytest.approx(-1, abs=0.01)
        assert np.isnan(resample.differentiate([1, 1, np.nan, 1, 1])).tolist() == [
            0,
            0,
            1,
            0,
            0,
        ]


class TestFilterLocal:
    @pytest.mark.parametrize("cutoff", [0.1, 0.25, 0.4])
    def test_a_constant_cutoff_is_the_global_filter_outside_its_transition(
        self, rng, cutoff
    ):
        frequency = np.arange(128) / 256
        clear, kept = np.abs(frequency - cutoff) > 2 / 31, frequency < cutoff
        spectrum = rng.standard_normal((128, 128)) * np.outer(clear, clear)
        image, ideal = fft.idctn(spectrum), fft.idctn(spectrum * np.outer(kept, kept))
        assert np.std(resample.filter_local(image, cutoff) - ideal) < 0.01 * image.std()

    def test_the_cutoff_varies_over_a_stack(self, rng):
        stack, cutoff = (
            rng.random((2, 300, 250)),
            np.where(np.arange(300) < 150, 0.5, 0.05)[:, None],
        )
        result = resample.filter_local(stack, cutoff)
        assert_allclose(result[:, :150], stack[:, :150])
        assert_allclose(
            result[:, 150:], resample.filter_local(stack, 0.05)[:, 150:], atol=0.2
        )
        assert result[:, 170:].std() < 0.15 * stack.std()

    def test_shrinking_removes_noise_better_than_any_blur(self, rng):
        clean = data.camera()[100:300, 100:300].astype(float)
        noisy = clean + rng.normal(0, 20, clean.shape)
        best = max(
            snr(ndimage.gaussian_filter(noisy, s), clean) for s in (0.5, 0.75, 1, 1.5)
        )
        assert snr(resample.filter_local(noisy, noise=20), clean) > best

    def test_bad_input(self):
        for options, message in [
            ({}, "either"),
            ({"cutoff": np.ones(5)}, "shape"),
            ({"noise": -1}, "negative"),
            ({"noise": 1, "window": 4}, "odd"),
        ]:
            with pytest.raises(ValueError, match=message):
                resample.filter_local(np.ones((4, 4)), **options)


class TestStereo:
    y, x = np.indices((21, 60))
    spot = np.exp(-((y - 10) ** 2 + (x - 30) ** 2) / 8)

    @pytest.mark.parametrize("depth", [0, 3, 7])
    def test_a_point_lands_at_its_disparity(self, depth):
        stack = np.zeros((8, 21, 60))
        stack[depth] = self.spot
        for arguments in [(stack,), (self.spot, np.full((21, 60), depth))]:
            views = resample.stereo_pair(*arguments, disparity=1.3, focus=2)
            columns = [resample.find_peak(view)[1] for view in views]
            assert_allclose(
                columns, 30 + np.array([-0.65, 0.65]) * (depth - 2), atol=0.01
            )

    def test_the_near_hides_the_far(self):
        near = np.abs(self.x - 30) < 5
        image = np.where(near, 150, 200 + self.x % 2).astype(np.uint8)
        left, right = resample.stereo_pair(image, np.where(near, 0, 8), focus=8)
        assert_array_equal(left == 150, np.roll(near, 4, 1))
        assert_array_equal(right == 150, np.roll(near, -4, 1))
        assert (np.where(left == 150, 200, left) >= 200).all()
        stack = np.array([150 * near, 0 * near, 200 + 0 * near], np.uint8)
        assert_array_equal(
            resample.stereo_pair(stack)[:, :, 1:-1],
            np.where(near, 150, 200)[None, :, 1:-1].repeat(2, 0),
        )

    def test_anaglyph(self):
        depth = self.x / 20
        left, right = resample.stereo_pair(self.spot, depth)
        assert_allclose(
            resample.stereo_pair(self.spot, depth, anaglyph=True),
            np.dstack([left, right, right]),
        )

    def test_bad_input(self):
        with pytest.raises(ValueError, match="needs a depth map"):
            resample.stereo_pair(self.spot)
        with pytest.raises(ValueError, match=r"depth has shape \(2, 2\)"):
            resample.stereo_pair(self.spot, np.ones((2, 2)))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: resample.super_resolve(x, np.arange(8).reshape(4, 2) / 8, 2),
        lambda x: resample.fill_missing(x, np.eye(20, dtype=bool), axes=(1, 2)),
        lambda x: resample.differentiate(x, axis=1),
        lambda x: resample.filter_local(x, noise=0.1),
        lambda x: resample.stereo_pair(x),
        lambda x: resample.stereo_pair(x[0], np.eye(20), anaglyph=True),
    ],
)
def test_dask_in_gives_dask_out(rng, call):
    stack = rng.random((4, 20, 20))
    result = call(da.from_array(stack, (1, 7, 20)))
    assert isinstance(result, da.Array)
    assert_array_equal(result.compute(), call(stack), strict=True)
