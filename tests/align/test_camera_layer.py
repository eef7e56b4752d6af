"""What stays with the camera is parted from the specimen, and only that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_resample.align import estimate, register
from tests.align.hard_scenes import (
    COLUMNS,
    ROWS,
    SIZE,
    blobs,
    drifting,
    error_of,
    grain,
    light,
)
from tests.align.known_motion import error, moved, view

pytestmark = pytest.mark.slow

AWAY = np.hypot(ROWS - 63.5, COLUMNS - 63.5)
SHADOWS = {
    "corners at 30%": lambda rng: 0.3 ** ((AWAY / AWAY.max()) ** 2),
    "dust": lambda rng: 1 - blobs(rng.uniform(0, SIZE, (12, 2)), 3, 0.3).clip(0, 0.6),
    "fringes": lambda rng: 1 + 0.15 * np.sin(ROWS / 2.1 + COLUMNS / 3.3),
    "a soft field stop": lambda rng: np.clip((60 - AWAY) / 3, 0.002, 1),
    "a margin": lambda rng: np.pad(np.ones((SIZE - 24,) * 2), 12),
    "a dirty window": lambda rng: grain(rng, 2.5, 0.1, (SIZE, SIZE)),
}


def behind(rng, shadow, path):
    """Return a specimen of 1% contrast, seen through a shadow."""
    frames = light(grain(rng, 2, 0.01), path, 20_000)
    return rng.poisson(frames * SHADOWS[shadow](rng))


@pytest.mark.parametrize("shadow", SHADOWS)
def test_a_faint_specimen_is_followed_behind_any_shadow(rng, shadow):
    path = drifting(rng)
    alignment = estimate(behind(rng, shadow, path))
    assert error_of(alignment, path) < 0.1
    assert not alignment.flagged.any()


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
def test_every_model_sees_through_a_dirty_window(rng, model):
    path = drifting(rng, 12)
    alignment = estimate(behind(rng, "a dirty window", path), model=model)
    assert error_of(alignment, path) < 0.15
    assert "camera's" in alignment.verdict


def test_a_turning_specimen_behind_dust(rng):
    truth = np.array(
        [moved((SIZE, SIZE), 1.5 * t, (0.5 * t, -0.3 * t)) for t in range(12)]
    )
    scene = grain(rng, 2, 0.02, (300, 300))
    frames = np.array([view(scene, matrix, (SIZE, SIZE)) for matrix in truth])
    stack = rng.poisson(20_000 * frames * SHADOWS["dust"](rng))
    assert error(estimate(stack, model="rigid").matrices, truth, (SIZE, SIZE)) < 0.15


def test_a_short_path_behind_a_dirty_window_keeps_its_size(rng):
    path = drifting(rng, 20, 0.2, (2.5, -2))
    assert error_of(estimate(behind(rng, "a dirty window", path)), path) < 0.1


def test_two_images_through_one_dirty_window(rng):
    pair = behind(rng, "dust", [(0, 0), (6.3, -8.4)])
    assert_allclose(register(*pair).shifts[0], (-6.3, 8.4), atol=0.3)


def test_text_that_changes_is_left_out(rng):
    path = drifting(rng)
    stack = rng.poisson(light(grain(rng, 3, 0.1), path, 100))
    stack[:, 5:14, 5:40:4] = 255
    stack[:, 5:14, 44:56] = 255 * rng.integers(0, 2, (len(stack), 9, 12))
    assert error_of(estimate(stack), path) < 0.1


def test_the_borders_of_an_earlier_alignment_do_not_count(rng):
    path = drifting(rng, 8)
    stack = rng.poisson(light(grain(rng, 3, 0.03), path, 3000))
    aligned = estimate(stack).apply(stack)
    assert np.abs(estimate(aligned).shifts).max() < 0.1


def test_light_that_falls_off_with_depth(rng):
    block, depth = grain(rng, (1, 1.5, 1.5), 0.2, (20, 48, 48)), np.arange(14)
    profile = 300 * np.exp(-((depth - 6.5) ** 2) / 30)[:, None, None]
    stack = rng.poisson([profile * block[t : t + 14].clip(0) for t in range(5)])
    assert error_of(estimate(stack), -np.outer(range(5), (1, 0, 0))) < 0.15


@pytest.mark.parametrize("shadow", ["corners at 30%", "dust", "a dirty window"])
def test_a_still_specimen_stays_still(rng, shadow):
    fading = np.geomspace(1, 0.5, 16)[:, None, None]
    frames = light(grain(rng, 2, 0.1), np.zeros((16, 2)), 300) * fading
    alignment = estimate(rng.poisson(frames * SHADOWS[shadow](rng)))
    assert np.abs(alignment.shifts).max() < 0.06
    assert not alignment.flagged.any()


@pytest.mark.parametrize("cells", [1, 8, 30])
def test_crawling_cells_do_not_move_their_ground(rng, cells):
    places = rng.uniform(20, 108, (cells, 2)) + rng.normal(
        0, 1.5, (16, cells, 2)
    ).cumsum(0)
    ground = grain(rng, 2, 0.05, (SIZE, SIZE))
    stack = rng.poisson([500 * (ground + blobs(now, 4, 0.4)) for now in places])
    assert np.abs(estimate(stack).shifts).max() < 0.15


def test_a_specimen_that_changes_where_it_is_stays_still(rng):
    first, last = (grain(rng, 2, 0.1, (SIZE, SIZE)) for _ in range(2))
    stack = rng.poisson(1000 * np.linspace(first, (first + last) / 2, 20))
    assert np.abs(estimate(stack).shifts).max() < 0.15


@pytest.mark.parametrize("stronger", ["flow", "ground"])
def test_follow_chooses_between_a_flow_and_its_ground(rng, stronger):
    path = drifting(rng, 16, 0.3, (14, 9))
    contrasts = (0.1, 0.05) if stronger == "flow" else (0.05, 0.1)
    flow = light(grain(rng, 2, contrasts[0]), path, 500)
    stack = rng.poisson(flow + 500 * grain(rng, 2, contrasts[1], (SIZE, SIZE)))
    assert error_of(estimate(stack), path) < 0.1
    assert error_of(estimate(stack, follow="still"), 0 * path) < 0.2


def test_one_cell_is_followed_only_on_request(rng):
    path = drifting(rng, 16, 0.5, (12, 9))
    cell = rng.normal(60, 4, (12, 2))
    ground = grain(rng, 2, 0.1, (SIZE, SIZE))
    stack = rng.poisson([500 * (ground + blobs(cell + p, 1.5, 0.4)) for p in path])
    left = estimate(stack)
    assert error_of(left, 0 * path) < 0.05
    assert "still ground" in left.verdict
    assert error_of(estimate(stack, follow="moving"), path) < 0.2


def test_an_unknown_layer_is_refused():
    with pytest.raises(ValueError, match="follow must be one of auto, moving, still"):
        estimate(np.ones((2, 8, 8)), follow="dust")


def test_a_plain_disc_that_moves_is_no_field_stop(rng):
    path = rng.uniform(-2, 2, (10, 2))
    away = np.hypot(ROWS - 63.5 - path[:, :1, None], COLUMNS - 63.5 - path[:, 1:, None])
    alignment = estimate(rng.poisson(2 + 200 * np.clip((55 - away) / 3, 0, 1)))
    assert error_of(alignment, path) < 0.02
