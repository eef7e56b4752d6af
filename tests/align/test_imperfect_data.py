import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from benchmarks.drift import Scene, Volume, bleaching, picture, random_walk, rms_error
from napari_resample.align import estimate

GRAVEL = Scene(picture("gravel"), 64, 500)
CELL = Scene(picture("cell"), 128, 200)


def frames(scene, positions):
    return np.array([scene.frame(position) for position in positions])


@pytest.mark.slow
def test_volumes_are_within_twice_the_bound(rng):
    volume, path = Volume(rng, (16, 48, 48), 20), rng.uniform(-3, 3, (12, 3))
    alignment = estimate(volume.stack(path, rng))
    assert not alignment.flagged.any()
    assert rms_error(alignment.shifts, path) < 2 * volume.bound()


def test_a_bleaching_series_with_blank_frames(rng):
    scene, walk = Scene(picture("immunohistochemistry"), 128, 50), random_walk(30, rng)
    alignment = estimate(bleaching(scene, walk, (7, 19), rng))
    assert np.flatnonzero(alignment.flagged).tolist() == [7, 19]
    good = ~alignment.flagged
    assert rms_error(alignment.shifts[good], walk[good]) < 2.5 * scene.bound()


@pytest.mark.slow
@pytest.mark.parametrize("size", [64, 200])
@pytest.mark.parametrize("share", [(0.5, 0), (0, -0.5), (-0.5, 0.5), (0.6, 0.1)])
@pytest.mark.parametrize("name", ["gravel", "immunohistochemistry"])
def test_a_jump_of_half_the_frame(rng, name, size, share):
    jump = np.rint(np.multiply(share, size)).astype(int)
    corners = np.array([(0, 0), (1, 0), jump, jump + 1])
    image = picture(name) / picture(name).mean() * 1000
    stack = [rng.poisson(image[y:, x:][:size, :size]) for y, x in corners + 150]
    alignment = estimate(stack)
    assert not alignment.flagged.any()
    assert_allclose(alignment.shifts, corners, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize("mark", ["hot", "offsets", "gains", "columns"])
def test_the_camera_does_not_hold_the_estimate(rng, mark, count):
    path = np.linspace((0, 0), (7.3, -5.6), count)
    stack = CELL.stack(path, rng).astype(float)
    if mark == "hot":
        stack[:, rng.random((128, 128)) < 0.003] = 60000
    elif mark == "gains":
        stack *= rng.normal(1, 0.1, (128, 128))
    else:
        stack += rng.normal(0, 30, (128, 128) if mark == "offsets" else 128)
    alignment = estimate(stack)
    assert not alignment.flagged.any()
    # Two frames cannot part a pattern from the specimen, so it acts as more noise.
    allowed = 0.5 if count == 2 else 3 * CELL.bound()
    assert rms_error(alignment.shifts, path) < allowed


def test_a_specimen_of_single_pixels_is_not_taken_for_cosmic_rays(rng):
    scene = 1000.0 * (rng.random((80, 80)) < 0.003)
    stack = [rng.poisson(scene[t : t + 64, 2 * t : 2 * t + 64] + 2) for t in range(4)]
    assert_allclose(estimate(stack).shifts, np.outer(range(4), (1, 2)), atol=0.05)


@pytest.mark.slow
def test_hot_pixels_and_a_pattern_in_volumes(rng):
    volume, path = Volume(rng, (12, 64, 64), 50), np.linspace(0, (2, 7, -5), 8)
    camera = rng.normal(0, 20, (64, 64)) + 6e4 * (rng.random((64, 64)) < 0.003)
    assert rms_error(estimate(volume.stack(path, rng) + camera).shifts, path) < 0.02


def test_a_sharp_specimen_that_rests_is_not_taken_for_a_pattern():
    path = np.array([(0, 0)] * 6 + [(0.2, 0.1), (5.5, 3.2)])
    assert_allclose(estimate(frames(GRAVEL, path)).shifts, -path, atol=0.01)


def test_sliding_along_one_axis_is_not_taken_for_stripes():
    path = np.outer(range(12), (1, 0))
    alignment = estimate(frames(GRAVEL, path))
    assert_allclose(alignment.shifts, -path, atol=0.002)
    assert not alignment.notes


@pytest.mark.slow
@pytest.mark.parametrize("intruder", ["debris", "cosmic rays"])
def test_what_passes_by_does_not_pull(rng, intruder):
    scene, walk = Scene(picture("gravel"), 128, 200), random_walk(12, rng)
    stack = scene.stack(walk, rng).astype(float)
    y, x = np.mgrid[:128, :128]
    for t, frame in enumerate(stack):
        if intruder == "debris":
            frame += 2000 * np.exp(-((y - 40) ** 2 + (x - 20 - 7 * t) ** 2) / 30)
        else:
            frame[tuple(rng.integers(0, 128, (2, 3)))] = 20000
    assert rms_error(estimate(stack).shifts, walk) < 3 * scene.bound()


def test_previous_adds_up_the_steps_past_a_blank_frame(rng):
    walk = random_walk(8, rng)
    stack = frames(GRAVEL, walk)
    stack[4] = 0
    alignment = estimate(stack, reference="previous")
    assert np.flatnonzero(alignment.flagged).tolist() == [4]
    good = ~alignment.flagged
    assert_allclose(alignment.shifts[good], -walk[good], atol=0.02)


def test_mean_moves_the_frames_to_their_mean_position(rng):
    walk = random_walk(8, rng)
    shifts = estimate(frames(GRAVEL, walk), reference="mean").shifts
    assert_allclose(shifts, walk.mean(axis=0) - walk, atol=0.01)


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("masked", [False, True])
def test_frames_move_onto_an_image_of_any_brightness(rng, count, masked):
    walk, place = random_walk(count, rng), np.array([3.3, -6.4])
    mask = np.pad(np.ones((54, 50), bool), ((8, 2), (4, 10))) if masked else None
    image = GRAVEL.frame(place) * 1e-3 + 7
    alignment = estimate(frames(GRAVEL, walk), reference=image, mask=mask)
    assert not alignment.flagged.any()
    assert_allclose(alignment.shifts, place - walk, atol=0.02)


def test_an_image_of_something_else_moves_nothing(rng):
    stack = frames(GRAVEL, random_walk(5, rng))
    alignment = estimate(stack, reference=rng.random((64, 64)))
    assert alignment.flagged.all()
    assert not alignment.shifts.any()


def test_a_blank_reference_is_refused():
    with pytest.raises(ValueError, match="blank"):
        estimate(frames(GRAVEL, [(0, 0)]), reference=np.ones((64, 64)))


def test_channels_are_aligned_with_one_another():
    offsets = np.array([(0, 0), (0.6, -1.2), (-0.4, 0.9)])
    red, green, blue = frames(GRAVEL, offsets)
    stack = [red, 1e3 * ndimage.gaussian_filter(green, 1), 1e-3 * blue**1.3]
    alignment = estimate(stack, axes="CYX")
    assert_allclose(alignment.shifts, -offsets, atol=0.03)
    assert alignment.apply(stack).shape == (3, 64, 64)


@pytest.mark.slow
@pytest.mark.parametrize("axes", ["ZYX", "TYXS", "CTYX", "CZYX", "TCZYX", "TZCYX"])
def test_every_layout_gives_one_shift_a_frame(axes):
    path = np.array([(0, 0), (1.4, -2.3), (2, 1)])
    stack, letters = frames(GRAVEL, path), "TYX" if "T" in axes else "ZYX"
    for extra in sorted(set(axes) - set(letters)):
        stack, letters = np.stack([stack] * 3), extra + letters
    stack = stack.transpose([letters.index(letter) for letter in axes])
    alignment = estimate(stack, axes=axes)
    assert_allclose(alignment.shifts[:, -2:], -path, atol=0.01)
    assert alignment.apply(stack).shape == stack.shape
