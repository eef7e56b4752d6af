"""Bends of many pixels: between two images, in series and in volumes."""

import imageio.v3 as iio
import numpy as np
import pytest

from napari_resample.align import estimate, register
from tests.align.known_motion import bend, bent_view, least_area, misses, texture

pytestmark = pytest.mark.slow

SHAPE, SCENE = (200, 220), texture((300, 320))


def still(points):
    return points


@pytest.mark.parametrize("contrast", [np.positive, np.negative, np.abs])
def test_register_follows_a_far_bend_whatever_the_contrast(contrast, rng):
    shown = bend(SHAPE, 20, seed=1)
    images = bent_view(SCENE, still, SHAPE), contrast(bent_view(SCENE, shown, SHAPE))
    alignment = register(*(images + rng.normal(0, 0.05, (2, *SHAPE))), model="nonrigid")
    assert alignment.model == "nonrigid"
    assert not alignment.flagged[0]
    assert np.quantile(misses(alignment, shown, SHAPE), 0.9) < 0.15
    assert least_area(alignment) > 0


def turning_back(values):
    return np.cos(2 * values)


def waving(values):
    return np.sin(2 * values)


def unlike_pair(contrast, shown, rng):
    images = bent_view(SCENE, still, SHAPE), contrast(bent_view(SCENE, shown, SHAPE))
    return images + rng.normal(0, 0.05, (2, *SHAPE))


@pytest.mark.parametrize(
    ("contrast", "most", "seed"),
    [(np.square, 20, 8), (turning_back, 6, 1)],
)
def test_a_contrast_that_turns_back_is_bent_as_exactly(contrast, most, seed, rng):
    shown = bend(SHAPE, most, seed)
    alignment = register(*unlike_pair(contrast, shown, rng), model="nonrigid")
    assert not alignment.flagged[0]
    assert np.quantile(misses(alignment, shown, SHAPE), 0.9) < 0.15


def test_either_image_may_have_the_folded_contrast(rng):
    shown = bend(SHAPE, 20, seed=3)
    images = np.abs(bent_view(SCENE, still, SHAPE)), bent_view(SCENE, shown, SHAPE)
    alignment = register(*(images + rng.normal(0, 0.05, (2, *SHAPE))), model="nonrigid")
    assert np.quantile(misses(alignment, shown, SHAPE), 0.9) < 0.15


@pytest.mark.parametrize(("contrast", "seed"), [(np.abs, 1), (waving, 10)])
def test_a_matrix_owns_up_to_a_bend_whatever_the_contrast(contrast, seed, rng):
    images = unlike_pair(contrast, bend(SHAPE, 20, seed), rng)
    alignment = register(*images, model="affine")
    assert alignment.flagged[0]
    assert "'nonrigid' can" in alignment.verdict


def test_a_turned_bent_and_smaller_image_is_found():
    wave, turn = bend((150, 130), 8, seed=2), np.array([[0.8, -0.6], [0.6, 0.8]])

    def shown(points):
        return ((wave(points).T - [75, 65]) @ turn.T + [100, 110]).T

    corner = np.subtract(SHAPE, (150, 130)) // 2
    moving = bent_view(SCENE, lambda p: (shown(p).T - corner).T, (150, 130))
    alignment = register(bent_view(SCENE, still, SHAPE), moving, model="nonrigid")
    assert misses(alignment, shown, (150, 130)).max() < 0.1
    assert alignment.apply(moving).shape == SHAPE


def test_images_that_only_differ_in_noise_are_not_bent(rng):
    images = SCENE[:150, :150] + rng.normal(0, 0.5, (2, 150, 150))
    assert np.abs(register(*images, model="nonrigid").displacement(0)).max() < 0.2


@pytest.mark.parametrize("moving", [texture((120, 120), seed=5), np.ones((120, 120))])
def test_unrelated_images_are_flagged_and_not_bent(moving):
    alignment = register(SCENE[:120, :120], moving, model="nonrigid")
    assert alignment.flagged[0]
    assert not alignment.displacement(0).any()


@pytest.mark.parametrize(("side", "seed"), [(32, 0), (32, 2), (32, 6), (48, 1)])
def test_small_smooth_images_are_not_matched_by_chance(side, seed):
    images = [texture((side, side), 4, each) for each in (100 + seed, seed)]
    assert register(*images, model="nonrigid").flagged[0]


def test_an_exact_shift_of_another_contrast_is_not_doubted(rng):
    images = SCENE[:200, :200], -SCENE[7:207, 4:204]
    alignment = register(*(images + rng.normal(0, 0.05, (2, 200, 200))), model="affine")
    assert not alignment.flagged[0]
    assert np.abs(alignment.shifts[0] - [7, 4]).max() < 0.02


def test_a_torn_image_is_not_folded():
    torn = SCENE[:160, :160].copy()
    torn[:, 80:] = SCENE[:160, 60:140]
    assert least_area(register(SCENE[:160, :160], torn, model="nonrigid")) > 0


def test_a_matrix_that_cannot_follow_a_bend_says_so():
    images = [bent_view(SCENE, shown, SHAPE) for shown in (still, bend(SHAPE, 14, 1))]
    alignment = register(*images, model="affine")
    assert alignment.flagged[0]
    assert "'nonrigid' can" in alignment.verdict


@pytest.mark.parametrize("count", [2, 5])
def test_a_series_has_the_same_reach(count, rng):
    bends = [still, *(bend(SHAPE, 18, seed) for seed in range(1, count))]
    stack = np.array([bent_view(SCENE, shown, SHAPE) for shown in bends])
    alignment = estimate(stack + rng.normal(0, 0.1, stack.shape), model="nonrigid")
    assert not alignment.flagged.any()
    for frame, shown in enumerate(bends):
        assert np.quantile(misses(alignment, shown, SHAPE, frame), 0.9) < 0.2
        assert least_area(alignment, frame) > 0


def test_a_series_is_bent_onto_another_stain():
    bends = [bend(SHAPE, 7, 3), lambda points: bend(SHAPE, 7, 3)(points + 2)]
    stack = np.array([bent_view(SCENE, shown, SHAPE) for shown in bends])
    alignment = estimate(
        stack, model="nonrigid", reference=-bent_view(SCENE, still, SHAPE)
    )
    for frame, shown in enumerate(bends):
        assert misses(alignment, shown, SHAPE, frame).max() < 0.2


def test_the_uncertainty_of_a_field_is_about_its_error(rng):
    bends = [still, *(bend(SHAPE, 3, seed) for seed in range(1, 6))]
    stack = np.array([bent_view(SCENE, shown, SHAPE) for shown in bends])
    alignment = estimate(stack + rng.normal(0, 0.7, stack.shape), model="nonrigid")
    errors = [misses(alignment, bends[t], SHAPE, t) for t in range(1, 6)]
    claimed = np.linalg.norm(alignment.uncertainty[1:], axis=1).mean()
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) / claimed < 2


@pytest.mark.parametrize("paired", [False, True])
def test_volumes_are_bent(paired):
    shape, block = (24, 56, 56), texture((40, 72, 72), 1.2)
    shown = bend(shape, 3, seed=4)
    volumes = [bent_view(block, each, shape) for each in (still, shown)]
    if paired:
        alignment = register(*volumes, model="nonrigid")
    else:
        alignment = estimate(volumes, model="nonrigid", spacing=(2, 1, 1))
    assert misses(alignment, shown, shape, int(not paired)).mean() < 0.1


@pytest.mark.parametrize("model", ["similarity", "affine"])
def test_volumes_are_stretched_in_physical_space(model):
    shape, block, voxel = (20, 48, 48), texture((36, 64, 64), 1.2), np.diag([2.5, 1, 1])
    cos, sin = np.cos(0.04), np.sin(0.04)
    linear = 1.03 * np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    linear[1, 2] += 0.03 * (model == "affine")
    linear, middle = np.linalg.solve(voxel, linear @ voxel), np.array(shape) / 2

    def shown(points):
        return ((points.T - middle) @ linear.T + middle + [0.4, -1, 2]).T

    volumes = [bent_view(block, each, shape) for each in (still, shown)]
    alignment = estimate(volumes, model=model, spacing=voxel.diagonal())
    assert misses(alignment, shown, shape, 1).max() < 0.05


def test_two_stains_of_a_kidney_land_closer_than_by_any_matrix(public_data):
    folder, images, marks = public_data / "drift/hard/histology", [], []
    for name in ("Rat-Kidney_HE", "Rat-Kidney_PanCytokeratin"):
        images.append(iio.imread(folder / f"{name}.jpg"))
        marks.append(np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1))
    fixed, moving = (each[: min(map(len, marks)), [2, 1]] for each in marks)
    rows = np.column_stack([moving, np.ones(len(moving))])
    affine = rows @ np.linalg.lstsq(rows, fixed)[0]
    alignment = register(*images, model="nonrigid", metric="mutual_information")
    ours, best = (
        np.median(np.linalg.norm(found - fixed, axis=1))
        for found in (alignment.apply_points(moving), affine)
    )
    assert ours < 0.8 * best
    assert not alignment.flagged[0]
    assert alignment.apply(images[1]).shape == images[0].shape
