import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from benchmarks.drift import Scene, picture, random_walk, rms_error
from benchmarks.harness import peak_bytes
from napari_resample import _progress
from napari_resample.align import estimate

GRAVEL = Scene(picture("gravel"), 64, 500)


def gravel(positions):
    return np.array([GRAVEL.frame(position) for position in positions])


def line(frames, step):
    return np.outer(np.arange(frames), step)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "photons"),
    [("cell", 200), ("cell", 1), ("gravel", 200), ("immunohistochemistry", 10)],
)
def test_error_is_near_the_cramer_rao_bound(rng, name, photons):
    scene, walk = Scene(picture(name), 256, photons), random_walk(40, rng)
    alignment = estimate(scene.stack(walk, rng))
    assert not alignment.flagged.any()
    assert rms_error(alignment.shifts, walk) < 1.25 * scene.bound()


@pytest.mark.slow
def test_a_long_stack_gathers_no_error_and_is_never_copied(rng):
    walk = random_walk(500, rng, step=0.3)
    stack = GRAVEL.stack(walk, rng)
    estimate(stack[:150])  # compiles every loop that a long stack needs
    peak, alignment = peak_bytes(lambda: estimate(stack))
    assert rms_error(alignment.shifts, walk) < 1.4 * GRAVEL.bound()
    assert peak < stack.nbytes / 2


def test_smooth_crops_are_not_held_at_zero(rng):
    scene = ndimage.gaussian_filter(rng.normal(size=(100, 100)), 3)
    alignment = estimate([scene[10:74, 10:74], scene[14:78, 12:76]])
    assert_allclose(alignment.shifts[1], (4, 2), atol=0.01)


@pytest.mark.slow
@given(st.floats(-20, 20), st.floats(-20, 20))
def test_any_shift_is_recovered(down, across):
    alignment = estimate(gravel([(0, 0), (down, across)]))
    assert_allclose(alignment.shifts[1], (-down, -across), atol=0.02)


def test_unrelated_noise_scores_low_and_is_flagged(rng):
    frame = GRAVEL.frame((0, 0))
    same, other = estimate([frame, frame]), estimate([frame, rng.random(frame.shape)])
    assert same.scores[1] > 0.99
    assert other.scores[1] < 0.3
    assert same.flagged.tolist() == [False, False]
    assert other.flagged.tolist() == [False, True]
    assert not other.shifts.any()


def test_slow_drift_adds_up():
    shifts = estimate(gravel(line(21, (0.2, 0)))).shifts
    assert_allclose(shifts[-1], (-4, 0), atol=0.01)


@pytest.mark.parametrize("bad", ["zeros", "nan", "noise"])
def test_a_bad_frame_is_flagged_and_bridged(rng, bad):
    stack = gravel(line(6, (1, 0)))
    stack[3] = {"zeros": 0, "nan": np.nan, "noise": rng.poisson(9, (64, 64))}[bad]
    alignment = estimate(stack)
    assert np.flatnonzero(alignment.flagged).tolist() == [3]
    assert_allclose(alignment.shifts, -line(6, (1, 0)), atol=0.01)
    assert alignment.apply(stack, crop=True).shape == (6, 59, 64)


def test_a_bad_first_frame_does_not_spoil_the_rest(rng):
    stack = gravel(line(6, (1, 0)))
    stack[0] = rng.poisson(500, (64, 64))
    alignment = estimate(stack)
    assert np.flatnonzero(alignment.flagged).tolist() == [0]
    assert_allclose(alignment.shifts[1:], -line(5, (1, 0)), atol=0.01)


def test_each_side_of_a_cut_is_aligned(rng):
    stack = gravel(line(10, (1, 1)))
    stack[5:] = stack[5:, ::-1, ::-1]
    alignment = estimate(stack)
    assert np.flatnonzero(alignment.flagged).tolist() == [5]
    assert_allclose(
        alignment.shifts[:, 0], [0, -1, -2, -3, -4, -4, -3, -2, -1, 0], atol=0.02
    )


@pytest.mark.parametrize("hide", ["mask", "nan", "masked array"])
def test_ignored_pixels_do_not_count(rng, hide):
    stack = gravel([(0, 0), (1.4, -2.3)])
    mask = np.ones((64, 64), bool)
    mask[20:40, 10:40] = False
    stack[:, ~mask] = np.nan if hide == "nan" else 1e4 * rng.random((~mask).sum())
    if hide == "masked array":
        stack = np.ma.masked_array(stack, [~mask, ~mask])
    shifts = estimate(stack, mask=mask if hide == "mask" else None).shifts
    assert_allclose(shifts[1], (-1.4, 2.3), atol=0.03)


def test_scattered_gaps_leave_a_sub_pixel_result(rng):
    stack = gravel(line(4, (1.4, -2.3)))
    stack[rng.random(stack.shape) < 0.05] = np.nan
    stack[1, 5, 5] = np.inf
    assert_allclose(estimate(stack).shifts, -line(4, (1.4, -2.3)), atol=0.05)


def test_bleaching_and_a_changing_background_do_not_matter(rng):
    walk = random_walk(20, rng)
    gains, offsets = np.linspace(1, 0.2, 20), rng.uniform(0, 900, 20)
    stack = gravel(walk) * gains[:, None, None] + offsets[:, None, None]
    assert_allclose(estimate(stack).shifts, -walk, atol=0.01)


@pytest.mark.slow
def test_a_specimen_that_changes_completely_is_followed(rng):
    volume = ndimage.gaussian_filter(rng.normal(size=(30, 200, 200)), (3, 1.5, 1.5))
    stack = [volume[t, t : t + 128, 2 * t : 2 * t + 128] for t in range(30)]
    alignment = estimate(stack)
    assert not alignment.flagged.any()
    assert_allclose(alignment.shifts, line(30, (1, 2)), atol=0.6)


@pytest.mark.slow
def test_drift_beyond_the_field_of_view_is_followed():
    stack = [picture("gravel")[9 * t : 9 * t + 64, :64] for t in range(30)]
    assert_allclose(estimate(stack).shifts, line(30, (9, 0)), atol=0.05)


@pytest.mark.parametrize("channel", [None, 1, -1])
def test_a_nearly_empty_channel_moves_with_the_other(rng, channel):
    bright = gravel(line(4, (2, -1)))
    stack = np.stack([rng.poisson(0.01, bright.shape), bright], axis=1)
    alignment = estimate(stack, axes="TCYX", channel=channel)
    assert_allclose(alignment.shifts, -line(4, (2, -1)), atol=0.01)
    assert_allclose(
        alignment.apply(stack)[3, 0, :-6, 3:], stack[3, 0, 6:, :-3], atol=0.02
    )


def test_a_bright_spot_keeps_its_height_and_its_point():
    y, x = np.mgrid[:48, :48]
    centres = np.array([(20, 22), (21.5, 19.3), (24.2, 25.6)])
    spots = [6e4 * np.exp(-((y - a) ** 2 + (x - b) ** 2) / 18) for a, b in centres]
    stack = np.array(spots, np.uint16)
    alignment = estimate(stack)
    aligned = alignment.apply(stack)
    assert aligned.dtype == np.uint16
    assert_allclose(aligned[:, 20, 22], 6e4, rtol=1e-3)
    assert_allclose(
        alignment.apply_points([[2, *centres[2]]]), [[2, 20, 22]], atol=0.01
    )


@pytest.mark.slow
def test_volumes_are_aligned_along_all_three_axes(rng):
    scene = ndimage.gaussian_filter(rng.normal(size=(32, 56, 56)), 1.5)
    path = line(3, (0.7, -1.3, 2.1))
    stack = [ndimage.shift(scene, p, order=5)[8:-8, 8:-8, 8:-8] for p in path]
    assert_allclose(estimate(stack).shifts, -path, atol=0.02)


def test_the_reference_stays_still():
    shifts = estimate(gravel(line(5, (1.5, 0))), reference=-2).shifts
    assert shifts[3].tolist() == [0, 0]
    assert_allclose(shifts[:, 0], [4.5, 3, 1.5, 0, -1.5], atol=0.01)


def test_frames_beyond_max_shift_are_flagged():
    alignment = estimate(gravel([(0, 0), (1, 0), (15, 0), (3, 0)]), max_shift=5)
    assert np.flatnonzero(alignment.flagged).tolist() == [2]
    assert_allclose(alignment.shifts[:, 0], [0, -1, -2, -3], atol=0.01)


def test_stripes_move_only_across_themselves():
    profile = picture("gravel")[100]
    stack = [np.tile(profile[t : t + 200], (40, 1)) for t in (0, 3, 5)]
    assert_allclose(estimate(stack).shifts, [(0, 0), (0, 3), (0, 5)], atol=0.02)


def test_nothing_to_lock_on_to_means_no_motion(rng):
    single = estimate(gravel([(0, 0)]))
    assert (single.shifts.tolist(), single.flagged.tolist()) == ([[0, 0]], [False])
    for stack in (np.full((9, 32, 32), 7, np.uint8), rng.poisson(5, (9, 64, 64))):
        alignment = estimate(stack)
        assert alignment.flagged[1:].all()
        assert_array_equal(alignment.apply(stack), stack)


@pytest.mark.slow
@pytest.mark.parametrize("size", [32, 64, 128])
def test_sparse_dark_counts_do_not_match_by_coincidence(rng, size):
    alignment = estimate(rng.poisson(0.02, (20, size, size)))
    assert alignment.flagged[1:].all()
    assert not alignment.shifts.any()


@pytest.mark.slow
@given(st.integers(1, 4), st.integers(1, 12), st.integers(1, 40))
def test_identical_frames_of_any_size_stay_put(frames, height, width):
    stack = np.tile(picture("gravel")[:height, :width], (frames, 1, 1))
    assert_allclose(estimate(stack).shifts, 0, atol=1e-3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda stack: stack * 1e-200,
        lambda stack: stack + 1e12,
        lambda stack: stack.astype(">u2"),
        lambda stack: stack.astype(np.float16),
        lambda stack: stack * 1j,
        np.asfortranarray,
        da.from_array,
    ],
)
def test_storage_does_not_matter(convert):
    path = line(3, (1.4, -2.3))
    assert_allclose(estimate(convert(gravel(path))).shifts, -path, atol=0.01)


def test_threads_do_not_change_the_result(rng):
    stack = GRAVEL.stack(random_walk(20, rng), rng)
    assert_array_equal(estimate(stack, workers=1).shifts, estimate(stack).shifts)


def test_progress_is_reported_to_the_end():
    fractions = []
    with _progress.watch(lambda fraction, label: fractions.append(fraction)):
        estimate(gravel(line(12, (1, 0))))
    assert fractions[-1] == pytest.approx(1)
    assert np.diff(fractions).max() < 0.3


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((8, 8), {}, "series of frames"),
        ((0, 8, 8), {}, "empty"),
        ((2, 2, 2, 8, 8), {}, "axes is needed"),
        ((2, 8, 8), {"axes": "TCYX"}, "names 4 axes"),
        ((2, 8, 8), {"axes": "TCX"}, "axis to align along"),
        ((2, 8, 8), {"model": "elastic"}, "'elastic'"),
        ((2, 8, 8), {"reference": "first"}, "'previous'"),
        ((2, 8, 8), {"reference": np.eye(9)}, r"\(9, 9\)"),
        ((2, 8, 8), {"spacing": (1, 0)}, "spacing"),
        ((2, 8, 8), {"spacing": (1, 1, 1)}, "spacing"),
        ((2, 8, 8), {"reference": 2}, "from 0 to 1"),
        ((2, 2, 8, 8), {"channel": 0}, "needs a C"),
        ((2, 2, 8, 8), {"axes": "TCYX", "channel": 2}, "channel must be"),
        ((2, 8, 8), {"max_shift": -1}, "max_shift"),
        ((2, 8, 8), {"mask": np.ones((8, 9))}, r"\(8, 9\)"),
        ((2, 8, 8), {"mask": np.zeros((8, 8))}, "all False"),
    ],
)
def test_bad_arguments_are_named(shape, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(np.ones(shape), **options)
