import tracemalloc

import numpy as np
import pytest

from napari_resample.resample import convert_standard, deinterlace, interlace

both_routes = pytest.mark.parametrize("method", ["direct", "sequential"])


def filmed(hertz, cycles, count, lines, rate, order="top"):
    """A wave of `cycles` per picture height, whose crest is on the first of 100 lines."""
    t, y = np.ogrid[: 2 * count, :lines]
    height = ((y + 0.5) / lines * 100 - 0.5) / 99
    scene = np.cos(2 * np.pi * hertz * t / rate + 1) * np.cos(
        2 * np.pi * cycles * height
    )
    return interlace(scene[..., None], field_order=order)


@both_routes
@pytest.mark.parametrize(
    ("shape", "source", "target", "expected"),
    [
        ((5, 576, 2), "pal", "ntsc", (6, 480, 2)),
        ((6, 480, 2, 3), "ntsc", "pal", (5, 576, 2, 3)),
        ((5, 625, 2), "pal", "ntsc", (6, 525, 2)),
        ((5, 50, 2), "pal", "ntsc", (6, 42, 2)),
        ((5, 576, 2), "pal", (480, 60000 / 1001), (6, 480, 2)),
        ((40, 9, 2), (9, 100), (3, 10), (4, 3, 2)),
        ((2, 2, 2), (2, 1), (7, 20), (40, 7, 2)),
    ],
)
def test_shapes_and_constants(shape, source, target, expected, method):
    frames = np.full(shape, 60000, np.uint16)
    result = convert_standard(frames, source, target, method=method)
    np.testing.assert_array_equal(
        result, np.full(expected, 60000, np.uint16), strict=True
    )


@pytest.mark.parametrize("order", ["top", "bottom"])
@pytest.mark.parametrize(("hertz", "cycles"), [(0, 30), (9, 15), (20, 2)])
@pytest.mark.parametrize(("lines", "rate"), [(84, 60), (120, 40 * 2**0.5)])
def test_direct_keeps_what_both_bands_hold(lines, rate, hertz, cycles, order):
    frames = filmed(hertz, cycles, 60, 100, 50, order)
    result = convert_standard(frames, (100, 50), (lines, rate), field_order=order)
    expected = filmed(hertz, cycles, len(result), lines, rate, order)
    np.testing.assert_allclose(result[20:-20], expected[20:-20], atol=1e-4)


@pytest.mark.parametrize(
    ("hertz", "cycles", "target"), [(0, 40, (60, 50)), (19, 2, (100, 30))]
)
def test_direct_removes_what_the_target_cannot_hold(hertz, cycles, target):
    result = convert_standard(filmed(hertz, cycles, 80, 100, 50), (100, 50), target)
    assert np.abs(result[17:-17]).max() < 1e-4


@pytest.mark.parametrize("deinterlacer", ["line", "adaptive", "ideal"])
def test_sequential_is_its_steps_on_the_whole_clip(deinterlacer, rng):
    frames = rng.random((40, 25, 3))
    whole = deinterlace(frames, deinterlacer)
    for axis, positions in enumerate(
        [np.arange(96) * 5 / 6, (np.arange(21) + 0.5) * 25 / 21 - 0.5]
    ):
        old = np.arange(whole.shape[axis])
        whole = np.apply_along_axis(
            lambda line, new=positions, old=old: np.interp(new, old, line), axis, whole
        )
    result = convert_standard(
        frames, "pal", "ntsc", method="sequential", deinterlacer=deinterlacer
    )
    np.testing.assert_allclose(result, interlace(whole), atol=1e-12)


@pytest.mark.parametrize(("hertz", "cycles"), [(0, 20), (10, 0), (7, 12)])
def test_deblur_restores_the_pass_band(hertz, cycles):
    frames = filmed(hertz, cycles, 60, 100, 50)
    truth = filmed(hertz, cycles, 72, 84, 60)[21:-21]
    options = {"method": "sequential", "deinterlacer": "ideal"}
    linear = np.sinc(hertz / 50) ** 2 * np.sinc(cycles / 99) ** 2
    for deblur, expected in ((False, linear), (True, 1)):
        result = convert_standard(frames, "pal", "ntsc", deblur=deblur, **options)
        gain = np.vdot(result[21:-21], truth) / np.vdot(truth, truth)
        assert gain == pytest.approx(expected, abs=0.01)


@both_routes
def test_same_standard_is_a_copy(method, rng):
    frames = rng.random((3, 7, 2))
    result = convert_standard(frames, "pal", "pal", method=method)
    np.testing.assert_array_equal(result, frames)


@both_routes
def test_nan_stays_local(method, rng):
    frames = rng.random((5, 50, 4))
    frames[2, 20, 1] = np.nan
    result = convert_standard(frames, "pal", "ntsc", method=method)
    assert np.argwhere(~np.isfinite(result)).tolist() == [[2, 17, 1]]


@pytest.mark.slow
@both_routes
def test_working_memory_does_not_grow_with_the_clip(method):
    def extra(count):
        frames = np.zeros((count, 50, 64), np.uint8)
        tracemalloc.start()
        result = convert_standard(frames, "pal", "ntsc", method=method, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    extra(5)
    assert extra(400) < 1.2 * extra(100)


@pytest.mark.parametrize(
    ("height", "standards", "options", "cause"),
    [
        (8, ("secam", "pal"), {}, "source must be one of"),
        (8, ("pal", 525), {}, "target must be"),
        (8, ("pal", (525, 0)), {}, "field rate"),
        (8, ("pal", (52.5, 60)), {}, "number of lines"),
        (8, ("pal", (10, 60)), {}, "at least 2"),
        (480, ("pal", "ntsc"), {}, "swap source and target"),
        (8, ("pal", "ntsc"), {"deblur": True}, "for method 'sequential'"),
        (8, ("pal", "ntsc"), {"method": "sequential", "kernel": "sinc"}, "finite"),
    ],
)
def test_bad_input(height, standards, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        convert_standard(np.zeros((2, height, 2)), *standards, **options)
