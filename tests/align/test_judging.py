"""Uncertainties, reasons and the verdict."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.drift import Scene, Volume, picture, random_walk, rms_error
from napari_resample.align import Alignment, estimate, register
from napari_resample.align._fit import rounds
from napari_resample.align._parting import Search
from tests.align.hard_scenes import drifting, grain, light

DATA = Path(__file__).with_name("data")


def stated(alignment):
    """Return the standard error of one frame, without the reference's share in it."""
    return np.sqrt(np.mean(alignment.uncertainty[1:] ** 2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["translation", "rigid"])
@pytest.mark.parametrize(
    ("name", "photons"), [("gravel", 500), ("gravel", 2), ("immunohistochemistry", 20)]
)
def test_the_uncertainty_is_the_true_error(rng, name, photons, model):
    walk = random_walk(24, rng)
    alignment = estimate(
        Scene(picture(name), 128, photons).stack(walk, rng), model=model
    )
    assert not alignment.flagged.any()
    assert not alignment.uncertainty[0].any()
    assert 1 / 1.6 < rms_error(alignment.shifts, walk) / stated(alignment) < 1.6
    assert alignment.verdict.startswith("Good: all 24 frames are placed to about 0.")


@pytest.mark.slow
def test_the_uncertainty_of_volumes(rng):
    path = rng.uniform(-2, 2, (10, 3))
    alignment = estimate(Volume(rng, (16, 48, 48), 5).stack(path, rng))
    assert 0.5 < rms_error(alignment.shifts, path) / stated(alignment) < 2


def test_the_uncertainty_is_largest_along_fibres(rng):
    path = drifting(rng, 8)
    alignment = estimate(rng.poisson(light(grain(rng, (8, 1.5), 0.1), path, 300)))
    down, across = alignment.uncertainty[1:].mean(axis=0)
    assert 3 < down / across < 9


def test_halves_that_move_apart_make_the_uncertainty_large(rng):
    scene = grain(rng, 3, 0.1)
    whole, other = (light(scene, [(0, 0), (shift, 0)], 2000) for shift in (1, -1))
    torn = np.concatenate([whole[..., :64], other[..., 64:]], axis=-1)
    errors = [register(*rng.poisson(pair)).uncertainty[0, 0] for pair in (whole, torn)]
    assert errors[1] > 5 * errors[0]


def test_each_flag_has_its_reason(rng):
    path = drifting(rng, 10, 0.2, (2, 2))
    path[8] += 14
    stack = rng.poisson(light(grain(rng, 2, 0.2), path, 300))
    stack[2], stack[5] = 0, rng.poisson(300, stack.shape[1:])
    alignment = estimate(stack, max_shift=20)
    assert dict(filter(lambda pair: pair[1], enumerate(alignment.reasons))) == {
        2: "it is blank",
        5: "it matches no other frame",
    }
    assert "Frame 2: it is blank. Frame 5: it matches no other" in alignment.verdict
    assert alignment.uncertainty[[2, 5]].min() >= 1
    bounded = estimate(stack, reference=1, max_shift=10)
    assert "further than the largest shift" in bounded.reasons[8]


def test_a_fit_that_does_not_settle_is_flagged(rng, monkeypatch):
    path = drifting(rng, 6)
    stack = rng.poisson(light(grain(rng, 2, 0.2), path, 300))
    step, signs = rounds.Group.step, itertools.cycle((0.8, -0.8))

    def restless(group, template, **options):
        group.motions[3] = group.model.changed(
            group.motions[3], np.eye(3)[[2, 2]] * next(signs)
        )
        step(group, template, **options)
        return False

    monkeypatch.setattr(rounds.Group, "step", restless)
    alignment = estimate(stack)
    assert alignment.reasons[3] == "its fit did not settle"
    assert np.flatnonzero(alignment.flagged).tolist() == [3]


def test_a_stack_of_noise_fails(rng):
    assert estimate(rng.poisson(5, (6, 48, 48))).verdict.startswith("Failed")


def test_long_lists_of_frames_are_cut_short():
    reasons = ["it is blank" * (i % 4 < 2) for i in range(40)]
    verdict = Alignment([np.eye(3)] * 40, reasons=reasons).verdict
    assert verdict == (
        "Doubtful: 20 of 40 frames are placed. "
        "Frames 0-1, 4-5, 8-9, 12-13, 16-17, 20-21 and 8 more: it is blank."
    )


def test_version_2_opens_whole_and_is_written_back(tmp_path):
    alignment = Alignment.load(DATA / "version2.json")
    assert alignment.reasons == ("", "", "it is blank")
    assert alignment.flagged.tolist() == [False, False, True]
    assert_array_equal(alignment.uncertainty, [[0, 0], [0.02, 0.03], [np.nan, 1]])
    assert alignment.verdict.endswith("it is blank. A note.")
    alignment.save(tmp_path / "again.json")
    again, stored = (
        p.read_text() for p in (tmp_path / "again.json", DATA / "version2.json")
    )
    assert json.loads(again) == json.loads(stored)


def test_version_1_has_no_uncertainty():
    alignment = Alignment.load(DATA / "version1.json")
    assert np.isnan(alignment.uncertainty).all()
    assert alignment.reasons == ("", "no reason was recorded")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": [0.1, 0.1]}, r"shape \(1, 2\)"),
        ({"uncertainty": [[-1, 0]]}, "not negative"),
        ({"reasons": ["a", "b"]}, "one for each of 1 frames"),
        ({"reasons": "a"}, "sequence of strings"),
        ({"notes": [3]}, "sequence of strings"),
    ],
)
def test_bad_judgements_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Alignment([np.eye(3)], **options)


def test_a_frame_that_the_search_places_elsewhere_is_flagged(rng, monkeypatch):
    search = Search.linked

    def misled(self, series):
        path = search(self, series)
        path.poses[5, 1, 2] += 2
        return path

    monkeypatch.setattr(Search, "linked", misled)
    alignment = estimate(rng.poisson(light(grain(rng, 3, 0.3), drifting(rng), 500)))
    assert np.flatnonzero(alignment.flagged).tolist() == [5]
    assert alignment.reasons[5] == "other ways of measuring put it elsewhere"
