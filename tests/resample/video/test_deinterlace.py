import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from napari_resample import _progress
from napari_resample.resample import deinterlace, interlace

METHODS = ["line", "merge", "field", "line-field", "ideal", "adaptive"]
every_method = pytest.mark.parametrize("method", METHODS)
both_orders = pytest.mark.parametrize("order", ["top", "bottom"])


def wave(ft, fy, count, height):
    t, y = np.ogrid[:count, :height]
    return np.exp(2j * np.pi * (ft * t + fy * y))[..., None]


def error(result, truth):
    return np.mean((result.astype(float) - truth) ** 2)


@both_orders
@pytest.mark.parametrize(("ft", "fy"), [(0, 0.1), (0.2, 0), (0.13, 0.21), (0.4, 0.35)])
@pytest.mark.parametrize("method", ["line", "field", "line-field", "merge"])
def test_response_is_the_formula(method, ft, fy, order):
    scene = wave(ft, fy, 12, 12)
    result = deinterlace(interlace(scene, field_order=order), method, field_order=order)
    # Half the samples are kept, so the response is twice the mean gain.
    gain = 2 * (result / scene)[2:-2, 2:-2]
    vertical, temporal = np.cos(2 * np.pi * fy), np.cos(2 * np.pi * ft)
    ahead = np.exp(2j * np.pi * ft)
    earlier, later = {
        "line": [1 + vertical] * 2,
        "field": [1 + temporal] * 2,
        "line-field": [1 + (vertical + temporal) / 2] * 2,
        "merge": [1 + ahead, 1 + 1 / ahead],
    }[method]
    assert gain[::2].mean() == pytest.approx(earlier, abs=1e-12)
    assert gain[1::2].mean() == pytest.approx(later, abs=1e-12)


@both_orders
@pytest.mark.parametrize(
    ("ft", "fy", "response"),
    [(0, 0.4, 2), (0.44, 0, 2), (0.23, 0.2, 2), (0.3, 0.3, 0), (0.48, 0.1, 0)],
)
def test_ideal_passes_the_diamond(ft, fy, response, order):
    scene = wave(ft, 0, 120, 41) * wave(0, fy, 120, 41).real
    result = deinterlace(
        interlace(scene, field_order=order), "ideal", field_order=order
    )
    # A wave outside the diamond comes out as its alias, which is inside.
    alias = scene * wave(0.5, 0.5, 120, 41) * (1 if order == "top" else -1)
    expected = scene if response else alias
    np.testing.assert_allclose(result[32:-32], expected[32:-32], atol=1e-4)


def test_line_takes_a_kernel(rng):
    frames = rng.random((1, 16, 3))
    result = deinterlace(frames, "line", kernel="cubic")
    taps = np.array([-1, 9, 9, -1]) / 16
    np.testing.assert_allclose(result[0, 7], taps @ frames[0, 4:11:2])
    np.testing.assert_allclose(result[1, 8], taps @ frames[0, 5:12:2])


@pytest.mark.slow
@every_method
@pytest.mark.filterwarnings("ignore:rounding and saturating")
@given(
    shape=st.tuples(st.integers(2, 4), st.integers(2, 9), st.integers(1, 4)),
    channels=st.sampled_from([(), (3,)]),
    dtype=st.sampled_from(["u1", ">i2", "i8", "f2", "f4", "f8", "c8", "?"]),
    order=st.sampled_from(["top", "bottom"]),
)
def test_fields_and_constants_are_kept(method, shape, channels, dtype, order):
    scale = 2**62 if dtype == "i8" else 255
    frames = (
        np.random.default_rng(0).integers(scale, size=shape + channels).astype(dtype)
    )
    result = deinterlace(frames, method, field_order=order)
    assert result.dtype == frames.dtype.newbyteorder("=")
    np.testing.assert_array_equal(interlace(result, field_order=order), frames)
    flat = deinterlace(np.full_like(frames, 100), method, field_order=order)
    np.testing.assert_allclose(flat, np.array(100).astype(dtype), rtol=1e-5)


@every_method
@pytest.mark.filterwarnings("ignore:rounding and saturating")
def test_integers_are_rounded_and_saturated(method, rng):
    frames = 255 * rng.integers(2, size=(3, 12, 9), dtype=np.uint8)
    exact = deinterlace(frames, method, dtype=np.float32)
    np.testing.assert_array_equal(
        deinterlace(frames, method), exact.round().clip(0, 255)
    )


@every_method
def test_channels_are_separate_and_workers_change_nothing(method, rng):
    frames = rng.random((3, 9, 70, 3))
    result = deinterlace(frames, method)
    np.testing.assert_array_equal(deinterlace(frames, method, workers=1), result)
    np.testing.assert_allclose(
        deinterlace(frames[..., 1], method), result[..., 1], atol=1e-12
    )


@every_method
def test_nan_stays_local(method, rng):
    frames = rng.random((4, 12, 8))
    frames[1, 4, 3] = np.nan
    other = [3, 4, 3] if method in ("merge", "field") else [2, 5, 3]
    spoiled = np.argwhere(~np.isfinite(deinterlace(frames, method)))
    assert spoiled.tolist() == [[2, 4, 3], other]


@pytest.mark.parametrize(
    ("method", "reach"), list(zip(METHODS, [0, 0, 1, 1, 16, 1], strict=True))
)
def test_reach_in_time(method, reach, rng):
    frames = rng.random((50, 8, 4))
    piece = deinterlace(frames[22 - reach : 26 + reach], method)
    whole = deinterlace(frames, method)
    np.testing.assert_allclose(piece[2 * reach :][:8], whole[44:52], atol=1e-12)


@both_orders
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_adaptive_is_exact_on_a_still_scene(order, dtype, rng):
    scene = np.repeat(255 * rng.random((1, 15, 12)), 6, axis=0).astype(dtype)
    np.testing.assert_array_equal(deinterlace(scene[:3], field_order=order), scene)


def test_adaptive_wins_on_a_half_moving_scene():
    camera = data.camera()
    scene = np.array([camera[100:200, 150 + 3 * t :][:, :160] for t in range(10)])
    scene[..., :80] = scene[0, :, :80]
    errors = {m: error(deinterlace(interlace(scene), m), scene) for m in METHODS}
    assert errors["adaptive"] < 0.7 * min(errors["line"], errors["field"])


@pytest.mark.parametrize("scale", [2.0**-80, 2.0**80])
def test_adaptive_does_not_depend_on_units(scale, rng):
    frames = rng.random((3, 8, 8), np.float32)
    np.testing.assert_array_equal(
        deinterlace(frames * scale), deinterlace(frames) * scale
    )


@both_orders
def test_real_clip_against_ffmpeg(order, public_data):
    pytest.importorskip("av")
    video = pytest.importorskip("benchmarks.topics.video")
    truth = video.luma(public_data / "y4m/bulk_water_progressive.y4m")
    frames = video.luma(public_data / f"y4m/bulk_water_{order[0]}ff.y4m")
    np.testing.assert_array_equal(interlace(truth, field_order=order), frames)
    ours = error(deinterlace(frames, field_order=order), truth)
    for peer in ("yadif", "bwdif"):
        assert ours < error(video.ffmpeg(frames, peer, order), truth)


@pytest.mark.parametrize("method", ["merge", "field"])
def test_a_single_frame_is_its_own_neighbour(method, rng):
    frame = rng.random((1, 5, 4))
    np.testing.assert_array_equal(deinterlace(frame, method), frame[[0, 0]])


@every_method
def test_can_be_cancelled(method):
    def cancel(fraction, label):
        if 0 < fraction < 1:
            raise _progress.Cancelled

    with _progress.watch(cancel), pytest.raises(_progress.Cancelled):
        deinterlace(np.zeros((30, 4, 4)), method, workers=1)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((4, 4), {}, "single frame"),
        ((1, 4, 4), {}, "single frame"),
        ((0, 4, 4), {}, "no frame"),
        ((2, 1, 4), {}, "2 lines"),
        ((2, 4, 4), {"method": "bob"}, "method must be one of"),
        ((2, 4, 4), {"field_order": "odd"}, "field_order"),
        ((2, 4, 4), {"kernel": "cubic"}, "for method 'line'"),
    ],
)
def test_bad_input(shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        deinterlace(np.zeros(shape), **options)


def test_interlace_needs_pairs():
    with pytest.raises(ValueError, match="even number of frames"):
        interlace(np.zeros((3, 4, 4)))
