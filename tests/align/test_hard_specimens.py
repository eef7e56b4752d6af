"""Frames that change, say little, repeat, or show unlike things."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import defects
from napari_resample.align import estimate
from tests.align import hard_scenes
from tests.align.hard_scenes import COLUMNS, ROWS, drifting, error_of, grain, light

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("moves", [True, False])
@pytest.mark.parametrize("nuisance", ["lines", "ripple", "haze"])
def test_what_changes_between_frames_loses_its_weight(rng, nuisance, moves):
    path = drifting(rng) * moves
    frames = light(grain(rng, 2.5, 0.05), path, 1000)
    phases = rng.uniform(0, 7, (len(path), 1, 1))
    frames += {
        "lines": rng.normal(0, 100, (len(path), len(ROWS), 1)),
        "ripple": 100 * np.sin(COLUMNS / 1.9 + ROWS / 5.3 + phases),
        "haze": 600 * (1 + np.sin(ROWS / 50 + phases)),
    }[nuisance]
    alignment = estimate(rng.poisson(frames.clip(0)))
    assert error_of(alignment, path) < 0.06
    assert not alignment.flagged.any()


def test_half_the_tissue_washes_off(rng):
    path, whole = drifting(rng, 10), grain(rng, 2, 0.1)
    half = np.where(np.arange(len(whole)) < len(whole) / 2, 0.05, whole)
    frames = np.concatenate([light(whole, path[:5], 900), light(half, path[5:], 470)])
    assert error_of(estimate(rng.poisson(frames)), path) < 0.1


def test_blinking_frames_are_pooled(rng):
    stack, path = hard_scenes.blinking(rng)
    alignment = estimate(stack)
    assert error_of(alignment, path) < 0.15
    assert alignment.flagged.mean() < 0.05


@pytest.mark.parametrize(
    ("every", "count", "blank"), [(2, 12, []), (3, 30, []), (2, 14, [5, 9])]
)
def test_a_stage_that_keeps_jumping_is_followed(rng, every, count, blank):
    path = np.outer(np.arange(count) // every % 2, (20.0, 0))
    stack = rng.poisson(light(grain(rng, 2, 0.3), path, 200))
    stack[blank] = 0
    alignment = estimate(stack)
    assert np.flatnonzero(alignment.flagged).tolist() == blank
    shown = ~alignment.flagged
    assert_allclose(alignment.shifts[shown], -path[shown], atol=0.05)


def test_very_dim_frames_are_pooled(rng):
    path = drifting(rng, 60, 0.05, (4, -3))
    alignment = estimate(rng.poisson(light(grain(rng, 2, 0.3), path, 0.25)))
    assert error_of(alignment, path) < 0.2
    assert alignment.flagged.mean() < 0.1


@pytest.mark.parametrize("vacant", [0, 0.05])
def test_a_lattice_under_steady_drift_is_followed(rng, vacant):
    path = drifting(rng, 20, 0.4, (20, -14))
    alignment = estimate(hard_scenes.lattice(rng, path, vacant))
    assert error_of(alignment, path) < 0.05
    assert not alignment.flagged.any()


def test_a_jump_on_a_lattice_is_placed_by_its_vacancies(rng):
    path = drifting(rng, 10, 0.3, (1, 1))
    path[6:] += (10, -17)
    alignment = estimate(hard_scenes.lattice(rng, path, 0.08))
    assert error_of(alignment, path) < 0.05
    assert not alignment.flagged.any()


def test_a_jump_of_half_a_period_on_a_perfect_lattice_is_a_tie(rng):
    path = drifting(rng, 10, 0.1, (1, 1))
    path[6:] += (4.5, 0)
    alignment = estimate(hard_scenes.lattice(rng, path, 0))
    assert np.flatnonzero(alignment.flagged).tolist() == [6, 7, 8, 9]
    assert "repeats" in alignment.reasons[6]


@pytest.mark.parametrize("model", ["translation", "rigid"])
@pytest.mark.parametrize("offsets", [[(0, 0)] * 3, [(0, 0), (2.3, -1.2), (-4.6, 3.1)]])
def test_stains_of_unlike_content(rng, model, offsets):
    alignment = estimate(hard_scenes.stains(rng, offsets), axes="CYX", model=model)
    assert_allclose(alignment.shifts, np.negative(offsets), atol=0.3)


def test_random_mixtures_of_defects():
    missed = []
    for seed in range(1000, 1012):
        recording, description = defects.recorded(seed)
        alignment = estimate(recording.frames)
        error, silent = defects.scored(recording, alignment.shifts, alignment.flagged)
        assert not silent, description
        missed += [description] * (error > 0.2)
    assert len(missed) <= 1


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(336, id="debris that crosses a still specimen"),
        pytest.param(497, id="a jump behind dust"),
        pytest.param(314, id="a jump behind a fixed pattern"),
        pytest.param(363, id="tissue lost from one frame to the next"),
        pytest.param(157, id="a field stop cut by a margin"),
        pytest.param(440, id="fringes, which are no field stop"),
        pytest.param(530, id="a still specimen whose jitter is only noise"),
    ],
)
def test_mixtures_that_mislead(seed):
    recording, _ = defects.recorded(seed)
    alignment = estimate(recording.frames)
    error, silent = defects.scored(recording, alignment.shifts, alignment.flagged)
    assert error < 0.2
    assert not silent
