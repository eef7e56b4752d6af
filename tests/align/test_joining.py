"""Undoing and joining alignments, and fitting them to points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from skimage import transform

from napari_resample.align import Alignment, fit_points
from tests.align.known_motion import moved, texture

SHAPE = (60, 80)


def some_motion(rng, bent, count=2, shapes=(SHAPE, SHAPE)):
    matrices = [
        moved(SHAPE, rng.uniform(-9, 9), rng.normal(0, 2, 2)) for _ in range(count)
    ]
    return Alignment(
        matrices,
        frame_shape=shapes[0],
        reference_shape=shapes[1],
        local_shifts=rng.normal(0, 0.7, (count, 2, 4, 5)) if bent else None,
    )


def inner_points(rng, count=2):
    return np.column_stack([rng.integers(0, count, 50), rng.uniform(20, 40, (50, 2))])


@pytest.mark.parametrize("bent", [False, True])
def test_the_inverse_takes_points_back(rng, bent):
    motion, points = some_motion(rng, bent, shapes=(SHAPE, (70, 75))), inner_points(rng)
    back = motion.inverse()
    assert (back.frame_shape, back.reference_shape) == ((70, 75), SHAPE)
    assert_allclose(back.apply_points(motion.apply_points(points)), points, atol=0.02)


@pytest.mark.parametrize("first_bent", [False, True])
@pytest.mark.parametrize("second_bent", [False, True])
def test_joined_steps_move_points_as_one_after_the_other(rng, first_bent, second_bent):
    first, second = some_motion(rng, first_bent), some_motion(rng, second_bent)
    points = inner_points(rng)
    expected = second.apply_points(first.apply_points(points))
    assert_allclose(first.then(second).apply_points(points), expected, atol=0.02)


def test_joined_steps_sample_once():
    half = Alignment([[[1, 0, 0.5], [0, 1, 0], [0, 0, 1]]])
    image = texture(SHAPE, 0.5)
    whole = half.then(half).apply(image, kernel="linear")
    np.testing.assert_array_equal(whole[1:], image[:-1])


def test_one_frame_joins_many_and_doubts_add_up():
    drift = Alignment(
        [np.eye(3)] * 2, uncertainty=[[0, 0], [0.3, 0.3]], reasons=["", "it is odd"]
    )
    onto = Alignment([np.eye(3)], uncertainty=[[0.4, 0.4]], scores=[0.5])
    for both in (drift.then(onto), onto.then(drift)):
        assert_allclose(both.uncertainty, [[0.4, 0.4], [0.5, 0.5]])
        assert both.reasons == ("", "it is odd")
        assert both.scores.tolist() == [0.5, 0.5]


def test_steps_that_do_not_meet_are_named(rng):
    first = some_motion(rng, False)
    with pytest.raises(ValueError, match="2 and 3 frames"):
        first.then(some_motion(rng, False, 3))
    with pytest.raises(ValueError, match=r"gives frames of shape \(60, 80\)"):
        first.then(some_motion(rng, False, shapes=((9, 9), (9, 9))))
    with pytest.raises(ValueError, match="2 axes cannot be joined to one of 3"):
        first.then(Alignment([np.eye(4)]))
    with pytest.raises(TypeError, match="must be an Alignment"):
        first.then(np.eye(3))


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        ("rigid", transform.EuclideanTransform),
        ("similarity", transform.SimilarityTransform),
    ],
)
@pytest.mark.parametrize("ndim", [2, 3])
def test_points_are_fitted_as_scikit_image_does(rng, model, peer, ndim):
    moving = rng.uniform(0, 100, (9, ndim))
    turn = Rotation.from_rotvec([0.3 * (ndim - 2), 0, 2]).as_matrix()[:ndim, :ndim]
    fixed = 1.1 * moving @ turn.T + 5 + rng.normal(0, 1, moving.shape)
    expected = peer.from_estimate(moving, fixed).params
    assert_allclose(
        fit_points(fixed, moving, model=model).matrices[0], expected, atol=1e-9
    )


def test_a_rotation_is_one_in_physical_space(rng):
    pixel = np.diag([3.0, 1, 1])
    truth = np.linalg.solve(pixel, moved(SHAPE, 40, (3, 1)) @ pixel)
    moving = rng.uniform(0, 50, (3, 2))
    fixed = moving @ truth[:2, :2].T + truth[:2, 2]
    assert_allclose(
        fit_points(fixed, moving, spacing=(3, 1)).matrices[0], truth, atol=1e-9
    )


def test_a_spline_passes_through_its_points(rng):
    fixed = np.argwhere(np.ones((3, 3))) * [20.0, 25] + 10
    moving = fixed + rng.normal(0, 1.5, fixed.shape)
    alignment = fit_points(fixed, moving, model="nonrigid", frame_shape=SHAPE)
    assert_allclose(alignment.apply_points(moving), fixed, atol=0.05)


def test_a_wrong_click_is_named(rng):
    moving = rng.uniform(0, 100, (7, 2))
    fixed = moving + 4 + rng.normal(0, 0.2, moving.shape)
    assert not fit_points(fixed, moving).flagged[0]
    fixed[3] += 15
    assert "pair 3" in fit_points(fixed, moving).reasons[0]


def test_a_fit_without_sizes_is_saved_and_moves_any_image(tmp_path):
    fit = fit_points([[0, 9], [0, 0]], [[0, 0], [9, 0]])
    fit.save(tmp_path / "fit.json")
    image = texture((10, 10))
    again = Alignment.load(tmp_path / "fit.json")
    assert_allclose(again.apply(image), np.rot90(image, -1), atol=1e-9)
    assert_allclose(again.shifts, fit.shifts)


@pytest.mark.parametrize(
    ("fixed", "moving", "model", "message"),
    [
        ([[0, 0]], [[1, 1]], "rigid", "2 points that differ"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 0], [1, 1], [2, 2]], "affine", "one line"),
        ([[0, 0], [1, 1]], [[0, 0]], "rigid", "in pairs"),
        ([[0, np.nan]], [[0, 0]], "translation", "finite"),
        ([1, 2], [1, 2], "translation", r"\(N, 2\)"),
        (np.eye(3, 2), np.eye(3, 2), "nonrigid", "needs frame_shape"),
    ],
)
def test_points_that_fix_nothing_are_named(fixed, moving, model, message):
    with pytest.raises(ValueError, match=message):
        fit_points(fixed, moving, model=model)


def test_a_bend_through_points_takes_shapes_as_arrays():
    places = np.array([[2, 3], [15, 4], [8, 18], [16, 17.0]])
    shapes = {"frame_shape": np.array([24, 24]), "reference_shape": np.array([20, 22])}
    found = fit_points(places, places + 1, model="nonrigid", **shapes)
    assert found.reference_shape == (20, 22)
    assert_allclose(found.apply_points(places + 1), places, atol=1e-6)
