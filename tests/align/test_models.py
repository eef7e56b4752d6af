import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_resample import _progress
from napari_resample.align import estimate
from tests.align.known_motion import error, moved, texture, view

SHAPE = (128, 128)
SCENE = texture((400, 400))


def wandering(count, rng, model="rigid", shape=SHAPE):
    matrices = [np.eye(3)]
    for _ in range(count - 1):
        stretch = {
            "rigid": np.eye(2),
            "similarity": np.eye(2) * rng.normal(1, 0.03),
            "affine": rng.normal(np.eye(2), 0.02),
        }[model]
        matrices.append(moved(shape, rng.normal(0, 4), rng.normal(0, 3, 2), stretch))
    return np.array(matrices)


def series(matrices, shape=SHAPE):
    return np.array([view(SCENE, matrix, shape) for matrix in matrices])


@pytest.mark.parametrize("model", ["rigid", "similarity", "affine"])
@pytest.mark.parametrize("count", [2, 6])
def test_known_motion_is_recovered(model, count, rng):
    truth = wandering(count, rng, model)
    alignment = estimate(series(truth), model=model)
    assert error(alignment.matrices, truth, SHAPE) < 0.005
    assert not alignment.flagged.any()
    assert alignment.scores.min() > 0.99
    np.testing.assert_array_equal(alignment.matrices[0], np.eye(3))


@pytest.mark.slow
@settings(max_examples=15)
@given(st.floats(-180, 180), st.floats(0, 2 * np.pi), st.floats(0, 64))
def test_any_rotation_with_a_shift_of_half_the_frame(angle, heading, length):
    shift = length * np.array([np.cos(heading), np.sin(heading)])
    truth = np.array([np.eye(3), moved(SHAPE, angle, shift)])
    assert error(estimate(series(truth), model="rigid").matrices, truth, SHAPE) < 0.02


@pytest.mark.slow
def test_serial_sections_that_change_and_lie_at_any_angle(rng):
    block = ndimage.gaussian_filter(rng.normal(size=(10, 300, 300)), (1.2, 2, 2))
    truth = [np.eye(3)]
    truth += [moved(SHAPE, rng.uniform(0, 360), rng.normal(0, 8, 2)) for _ in block[1:]]
    stack = np.array([view(s, m, SHAPE) for s, m in zip(block, truth, strict=True)])
    alignment = estimate(stack, model="rigid")
    assert not alignment.flagged.any()
    assert error(alignment.matrices, truth, SHAPE) < 0.6


@pytest.mark.slow
def test_a_drift_beyond_the_field_of_view_is_followed():
    truth = np.array([moved(SHAPE, t, (0, 20 * t - 100)) for t in range(11)])
    alignment = estimate(series(truth), model="rigid", reference=5)
    assert error(alignment.matrices, np.linalg.inv(truth[5]) @ truth, SHAPE) < 0.05


@pytest.mark.slow
def test_error_does_not_grow_along_a_static_series(rng):
    truth = wandering(60, rng)
    stack = series(truth) + rng.normal(0, 1, (60, *SHAPE))
    errors = np.linalg.inv(truth) @ estimate(stack, model="rigid").matrices
    # Frames far apart in time must agree as well as neighbours do.
    near, far = (error(errors[lag:], errors[:-lag], SHAPE) for lag in (1, 40))
    assert far < 1.3 * near < 0.15


def test_bleaching_and_bad_frames(rng):
    truth = np.array([moved(SHAPE, 2 * t, (t, -0.5 * t)) for t in range(12)])
    light = np.linspace(1, 0.3, 12)[:, None, None] * (200 + 30 * series(truth))
    stack = rng.poisson(light) + 100.0 * np.arange(12)[:, None, None]
    stack[4], stack[7], stack[8] = 0, rng.poisson(100, SHAPE), np.nan
    alignment = estimate(stack, model="rigid")
    assert np.flatnonzero(alignment.flagged).tolist() == [4, 7, 8]
    assert alignment.scores[[4, 7, 8]].max() < 0.1 < alignment.scores[11]
    assert error(alignment.matrices, truth, SHAPE) < 0.06


@pytest.mark.slow
def test_a_bad_first_frame_and_an_interruption_are_flagged(rng):
    truth = wandering(9, rng)
    stack = series(truth)
    stack[0], stack[4:6] = rng.normal(size=SHAPE), texture(SHAPE, seed=5)
    alignment = estimate(stack, model="rigid", reference=1)
    assert np.flatnonzero(alignment.flagged).tolist() == [0, 4, 5]
    good = ~alignment.flagged
    expected = np.linalg.inv(truth[1]) @ truth[good]
    assert error(alignment.matrices[good], expected, SHAPE) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rigid", "affine"])
@pytest.mark.parametrize("blur", [0, 3])
def test_nothing_to_lock_on_to_is_flagged_and_left_alone(model, blur, rng):
    stack = ndimage.gaussian_filter(rng.normal(size=(4, 96, 96)), (0, blur, blur))
    alignment = estimate(stack, model=model)
    assert alignment.flagged[1:].all()
    np.testing.assert_array_equal(alignment.matrices, [np.eye(3)] * 4)


def test_a_bright_intruder_does_not_pull_the_fit(rng):
    truth = wandering(5, rng)
    stack = series(truth)
    for t, frame in enumerate(stack):
        frame[40:56, 30 + 3 * t : 46 + 3 * t] += 8
    assert error(estimate(stack, model="rigid").matrices, truth, SHAPE) < 0.03


def test_a_mask_chooses_what_to_follow(rng):
    truth = wandering(4, rng)
    stack, mask = series(truth), np.zeros(SHAPE, bool)
    mask[20:, 64:] = True
    stack[:, ~mask] = 5 * texture(SHAPE, seed=1)[~mask]
    stack[rng.random(stack.shape) < 0.02] = np.nan
    assert (
        error(estimate(stack, model="rigid", mask=mask).matrices, truth, SHAPE) < 0.03
    )


def test_a_small_region_of_a_large_frame():
    shape, mask = (380, 380), np.zeros((380, 380), bool)
    mask[40:84, 300:344] = True
    truth = [moved(shape, t, (2 * t, -t)) for t in range(3)]
    alignment = estimate(series(truth, shape), model="rigid", mask=mask)
    assert error(alignment.matrices, truth, shape) < 0.1


def test_each_kind_of_reference(rng):
    truth = wandering(5, rng)
    stack = series(truth)

    def found(reference, frames=stack):
        return estimate(frames, model="rigid", reference=reference).matrices

    assert error(found("previous"), truth, SHAPE) < 0.01
    assert error(found(3), np.linalg.inv(truth[3]) @ truth, SHAPE) < 0.01
    assert error(found(7 * stack[0] + 3, stack[1:]), truth[1:], SHAPE) < 0.01
    mean = found("mean")
    assert error(np.linalg.inv(mean[0]) @ mean, truth, SHAPE) < 0.01
    centres = mean @ [63.5, 63.5, 1]
    np.testing.assert_allclose(centres.mean(axis=0), [63.5, 63.5, 1], atol=0.3)


def test_a_frame_beyond_max_shift_is_flagged():
    truth = [moved(SHAPE, 0, (0, x)) for x in (0, 1, 9, 3)]
    alignment = estimate(series(truth), model="rigid", max_shift=5)
    assert alignment.flagged.tolist() == [False, False, True, False]
    np.testing.assert_allclose(alignment.shifts[:, 1], [0, 1, 2, 3], atol=0.01)


def test_rotation_is_rigid_in_space_when_pixels_are_not_square():
    shape, pixel = (64, 128), np.diag([2.0, 1, 1])
    in_space = np.array([moved((127, 128), a, (a / 9, 2)) for a in (0, 25, 110)])
    stack = [view(SCENE, matrix @ pixel, shape) for matrix in in_space]
    truth = np.linalg.inv(in_space[0] @ pixel) @ in_space @ pixel
    alignment = estimate(np.array(stack), model="rigid", spacing=(0.4, 0.2))
    assert error(alignment.matrices, truth, shape) < 0.03


@pytest.mark.slow
def test_rigid_volumes_with_tall_voxels():
    shape, voxel = (24, 64, 64), np.diag([2.5, 1, 1, 1])
    block = texture((100, 110, 110), blur=3)
    centre = (voxel[:3, :3] @ np.subtract(shape, 1)) / 2
    in_space = np.tile(np.eye(4), (3, 1, 1))
    for matrix, angles, shift in zip(
        in_space[1:], [(4, 3, -2), (70, -4, 3)], [(3, -2, 5), (-4, 6, 1)], strict=True
    ):
        matrix[:3, :3] = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
        matrix[:3, 3] = centre - matrix[:3, :3] @ centre + shift
    stack = np.array([view(block, matrix @ voxel, shape) for matrix in in_space])
    alignment = estimate(stack, model="rigid", spacing=(1.0, 0.4, 0.4))
    truth = np.linalg.inv(voxel) @ in_space @ voxel
    assert error(alignment.matrices, truth, shape) < 0.02


@pytest.mark.parametrize(
    "shape",
    [(1, 40, 40), (3, 1, 1), (3, 2, 50), (3, 5, 5), (3, 1, 40, 40), (3, 3, 40, 40)],
)
def test_degenerate_stacks_of_one_repeated_frame_stay_put(shape, rng):
    stack = np.broadcast_to(rng.random(shape[1:]), shape)
    matrices = estimate(stack, model="rigid").matrices
    assert error(matrices, np.eye(len(shape)), shape[1:]) < 0.01


@pytest.mark.slow
def test_threads_do_not_change_the_result(rng):
    stack = series(wandering(6, rng)) + rng.normal(size=(6, *SHAPE))
    one, many = (estimate(stack, model="affine", workers=n) for n in (1, None))
    np.testing.assert_array_equal(one.matrices, many.matrices)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(rng):
    stack, peaks = series(wandering(8, rng)).astype(np.float32), []
    for repeats in (1, 8, 16):
        longer = np.tile(stack, (repeats, 1, 1))
        tracemalloc.start()
        estimate(longer, model="rigid", workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.1 * 8 * stack.nbytes


def test_progress_is_reported_and_can_cancel(rng):
    stack, seen = series(wandering(5, rng)), []
    with _progress.watch(lambda fraction, _: seen.append(fraction)):
        estimate(stack, model="rigid")
    assert seen[-1] == pytest.approx(1)
    assert len(set(seen)) > 5

    def cancel(fraction, _):
        if fraction > 0.5:
            raise _progress.Cancelled

    with pytest.raises(_progress.Cancelled), _progress.watch(cancel):
        estimate(stack, model="rigid")


def test_pc12_agrees_with_stackreg(public_data):
    stack = tifffile.imread(public_data / "drift/pc12/pc12-unreg.tif")
    peer = pytest.importorskip("pystackreg").StackReg
    theirs = peer(peer.RIGID_BODY).register_stack(stack, reference="previous")
    expected = np.linalg.inv(theirs[:, [1, 0, 2]][:, :, [1, 0, 2]])
    assert (
        error(estimate(stack, model="rigid").matrices, expected, stack.shape[1:]) < 0.4
    )
