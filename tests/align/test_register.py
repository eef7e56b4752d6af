import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_resample.align import Alignment, fit_points, register
from tests.align.known_motion import error, moved, texture, view

SHAPE = (160, 160)
SCENES = {"texture": texture((400, 400)), "camera": data.camera()[::2, ::2] / 64 - 2}
SCENE = SCENES["texture"]
CONTRASTS = {
    "inverted": np.negative,
    "folded": np.abs,
    "cyclic": lambda image: np.sin(3 * image),
    "classes": lambda image: np.array([2, 0, 3, 1.0])[
        np.digitize(image, [-0.7, 0, 0.7])
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["correlation", "mutual_information"])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("translation", moved(SHAPE, 0, (31.3, -12.6))),
        ("rigid", moved(SHAPE, 133, (10, 20))),
        ("similarity", moved(SHAPE, -70, (5, 9), 1.22 * np.eye(2))),
        ("affine", moved(SHAPE, 20, (-8, 4), [[1.06, 0.05], [0, 0.96]])),
    ],
)
def test_each_model_with_images_of_different_size(model, truth, metric):
    reference, moving = view(SCENE, np.eye(3), SHAPE), view(SCENE, truth, (160, 110))
    alignment = register(reference, 3 * moving + 9, model=model, metric=metric)
    assert error(alignment.matrices, truth, moving.shape) < 0.03
    assert not alignment.flagged[0]
    assert alignment.scores[0] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("swap", [False, True])
def test_mutual_information_survives_any_contrast(scene, contrast, swap, rng):
    truth = moved(SHAPE, 57, (14.2, -21.7))
    images = [view(SCENES[scene], matrix, SHAPE) for matrix in (np.eye(3), truth)]
    images[swap] = CONTRASTS[contrast](images[swap])
    images += rng.normal(0, 0.1, (2, *SHAPE))
    alignment = register(*images, model="rigid", metric="mutual_information")
    assert error(alignment.matrices, truth, SHAPE) < 0.15


def test_a_small_patch_is_found_in_a_large_image_and_the_reverse():
    patch = SCENE[301:365, 40:120]
    for images, corner in ((SCENE, patch), [301, 40]), ((patch, SCENE), [-301, -40]):
        np.testing.assert_allclose(
            register(*images).matrices[0, :2, 2], corner, atol=0.01
        )


def test_pixel_sizes_are_allowed_for_and_apply_lands_on_the_reference():
    scene = ndimage.gaussian_filter(SCENE, 1.5)
    truth = moved(SHAPE, 30, (4, -6)) @ np.diag([2, 1.5, 1])
    reference = view(scene, np.eye(3), SHAPE)
    moving = view(scene, truth, (80, 160))[:, :100]
    alignment = register(
        reference,
        moving,
        model="rigid",
        reference_spacing=0.2,
        moving_spacing=(0.4, 0.3),
    )
    assert error(alignment.matrices, truth, moving.shape) < 0.02
    (aligned,) = alignment.apply(moving[None], kernel="spline3")
    assert aligned.shape == SHAPE
    np.testing.assert_allclose(
        aligned[50:110, 50:110], reference[50:110, 50:110], atol=0.03
    )


@pytest.mark.parametrize("metric", ["correlation", "mutual_information"])
def test_volumes(metric):
    block = texture((40, 64, 64))
    alignment = register(block[:32, :56, :56], block[5:, 9:, 2:50], metric=metric)
    np.testing.assert_allclose(alignment.matrices[0, :3, 3], [5, 9, 2], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["correlation", "mutual_information"])
@pytest.mark.parametrize(
    "moving", [texture((90, 90), seed=3), np.ones((90, 90)), np.full((90, 90), np.nan)]
)
def test_no_match_is_flagged_and_not_moved(metric, moving):
    alignment = register(SCENE[:90, :90], moving, model="rigid", metric=metric)
    assert alignment.flagged[0]
    np.testing.assert_allclose(alignment.matrices[0], np.eye(3), atol=1e-12)


def test_masked_pixels_are_ignored():
    moving = np.ma.array(SCENE[7:107, 3:103].copy())
    moving[:50] = 1e6
    moving[:50] = np.ma.masked
    shift = register(SCENE[:100, :100], moving).matrices[0, :2, 2]
    np.testing.assert_allclose(shift, [7, 3], atol=0.01)


@pytest.mark.parametrize(
    ("shapes", "options", "message"),
    [
        ([(9, 9), (9, 9)], {"metric": "mi"}, "metric must be"),
        ([(9, 9), (9, 9)], {"model": "bent"}, "model must be"),
        ([(9, 9), (9, 8)], {"mask": np.ones((9, 8))}, "the reference's shape"),
        ([(9, 9), (9, 9)], {"mask": np.zeros((9, 9))}, "all False"),
        ([(9, 9), (9, 9)], {"initial": np.eye(4)}, "3 × 3 matrix"),
        ([(9, 9), (9, 9)], {"initial": Alignment([np.eye(3)] * 2)}, "one 2-D frame"),
        (
            [(9, 9), (9, 9)],
            {"initial": Alignment([np.eye(3)], frame_shape=(5, 5))},
            r"takes images of shape \(5, 5\)",
        ),
        ([(9, 9), (9, 9, 9)], {}, "as many axes"),
        ([(9,), (9,)], {}, "reference must be a 2-D"),
        ([(9, 9), (0, 9)], {}, "moving must be a 2-D"),
        ([(9, 9), (9, 9)], {"moving_spacing": 2}, "both"),
        ([(9, 9), (9, 9)], {"moving_spacing": 0, "reference_spacing": 1}, "positive"),
    ],
)
def test_bad_arguments_are_named(shapes, options, message):
    with pytest.raises(ValueError, match=message):
        register(*map(np.ones, shapes), **options)


def test_a_small_known_region_is_enough():
    moving = np.full(SCENE.shape, np.nan)
    moving[20:60, 300:340] = SCENE[45:85, 290:330]
    shift = register(SCENE, moving).matrices[0, :2, 2]
    np.testing.assert_allclose(shift, [25, -10], atol=0.01)


def test_inverted_contrast_is_matched_by_default_with_a_note():
    alignment = register(SCENE[:120, :120], -SCENE[9:129, 4:124])
    np.testing.assert_allclose(alignment.shifts, [[9, 4]], atol=0.03)
    assert "mutual information" in alignment.verdict


def test_a_mask_chooses_which_part_is_matched():
    reference, moving = SCENE[20:140, 20:180], SCENE[25:145, 22:182].copy()
    moving[:, :100] = SCENE[12:132, 20:120]
    mask = np.zeros(reference.shape, bool)
    mask[:, 110:] = True
    np.testing.assert_allclose(register(reference, moving).shifts, [[-8, 0]], atol=0.1)
    masked = register(reference, moving, mask=mask)
    np.testing.assert_allclose(masked.shifts, [[5, 2]], atol=0.02)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_an_initial_guess_brings_a_mirrored_image_within_reach(as_matrix, rng):
    truth = moved(SHAPE, 25, (6, -4), [[1, 0], [0, -1]])
    reference, moving = view(SCENE, np.eye(3), SHAPE), view(SCENE, truth, SHAPE)
    clicked = np.array([[30.0, 30], [120, 40], [70, 130], [100, 100]])
    partners = clicked @ truth[:2, :2].T + truth[:2, 2] + rng.normal(0, 1, (4, 2))
    guess = fit_points(partners, clicked, model="affine")
    assert error(guess.matrices, truth, SHAPE) > 0.5
    initial = guess.matrices[0] if as_matrix else guess
    alignment = register(reference, moving, model="affine", initial=initial)
    assert error(alignment.matrices, truth, SHAPE) < 0.02
    assert not alignment.notes


def test_what_matches_nothing_stays_at_the_initial_guess():
    guess = moved((90, 90), 10, (3, 4))
    alignment = register(SCENE[:90, :90], texture((90, 90), seed=3), initial=guess)
    assert alignment.flagged[0]
    np.testing.assert_allclose(alignment.matrices[0], guess, atol=1e-9)


def test_colours_are_moved_together_and_what_is_transparent_is_ignored():
    grey = np.clip(128 + 30 * SCENE, 1, 255).astype(np.uint8)
    rgba = np.dstack([grey, 255 - grey // 2, grey, np.full_like(grey, 255)])
    moving = rgba[7:107, 3:113].copy()
    moving[:60] = rgba[:60, :110] * np.uint8([1, 1, 1, 0])
    for reference in (rgba[:100, :100, :3], grey[:100, :100]):
        alignment = register(reference, moving)
        np.testing.assert_allclose(alignment.matrices[0, :2, 2], [7, 3], atol=0.02)
    aligned = alignment.apply(moving, kernel="nearest")
    np.testing.assert_array_equal(aligned[70:, 5:], rgba[70:100, 5:100])


def test_three_spacings_make_a_thin_array_a_volume():
    block = texture((40, 40, 4))
    alignment = register(block, block, reference_spacing=(1, 1, 1), moving_spacing=1)
    assert alignment.axes == "TZYX"
