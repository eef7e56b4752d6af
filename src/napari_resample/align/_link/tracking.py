"""Following a specimen from frame to frame."""

import math
from collections.abc import Iterable

import numpy as np

from napari_resample import _progress
from napari_resample.align._link.path import Path
from napari_resample.align._models.poses import taken_to
from napari_resample.align._prepare.pictures import Matrix, Vector
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._result.motion import are_translations
from napari_resample.align._search.details import (
    Detail,
    Details,
    added,
    inner,
    similarity,
)
from napari_resample.align._search.locating import Expectation, Match, Patience, Target

# A scene must last this long to count as more than a few bad frames that look alike.
_SHORTEST_SCENE = 4
# A key frame serves while it is this share as alike as the frame before.
_STILL_ALIKE = 0.75
_SAMPLED = 8
# In the search's pixels: the least step that is expected, and the one to begin with.
_LEAST_STEP, _FIRST_STEP = 0.7, 2.0


def details_of(series: Series) -> Details:
    """Weigh the frequencies as some of the frames suggest."""
    some = spread(range(len(series)), _SAMPLED)
    shape = np.max([series.grid_of(index).shape for index in some], axis=0)
    return Details(series.map(series.read, some), tuple(shape.tolist()))


def first_expectation(detail: Detail, reach: Vector) -> Expectation:
    """Expect a frame where `detail` is."""
    step = _FIRST_STEP * float(detail.grid.spacing[-1])
    return Expectation(np.eye(len(reach) + 1), step, detail.grid.centre, reach)


class _Track:
    """A chain of frames, each found in the sum of those since the last key frame."""

    def __init__(
        self,
        index: int,
        detail: Detail,
        details: Details,
        model: str,
        expected: Expectation,
        patience: Patience,
    ) -> None:
        self._details, self._model, self._patience = details, model, patience
        self.poses: dict[int, Matrix] = {index: expected.pose}
        self.last, self.turnovers, self.ties = index, set[int](), set[int]()
        self._newest, self._expected = detail, expected
        self._home = np.append(self._expected.home, 1)
        self._count = 1
        self._begin_run()

    def extend(self, index: int, detail: Detail, odd: bool, wide: bool) -> bool:
        """Add a frame if it matches, and tell whether it did."""
        match = self._target.locate(detail, self._expected, odd=odd, wide=wide)
        if self._count > 1 and (odd or not match.convincing or self._outworn(match)):
            state = dict(vars(self))
            self._begin_run(carried=match.convincing and not odd)
            again = self._target.locate(detail, self._expected, odd=odd, wide=wide)
            if again.convincing and (
                odd or not match.convincing or again.evidence > 0.6 * match.evidence
            ):
                match = again
                self.turnovers.add(index)
            else:
                vars(self).update(state)
        if match.convincing:
            self._add(index, detail, match)
        return match.convincing

    def _begin_run(self, carried: bool = False) -> None:
        """Make the newest frame the key, keeping some of the old sum if that is of use."""
        self._key, self._key_is_tied = self.poses[self.last], self.last in self.ties
        self._anchor = self._recent = self._total = self._newest.spectrum
        if carried and are_translations(self._expected.pose):
            old = self._target.detail
            moved = self._details.on(old.grid, old, -self._expected.pose[:-1, -1])
            moved *= np.float32(math.sqrt(min(self._count, 16) / inner(moved, moved)))
            self._total = self._total + moved
        self._count, self._loss = 1, 0.0
        home = (self._key @ self._home)[:-1]
        self._expected = self._expected._replace(pose=np.eye(len(self._key)), home=home)
        self._aim()

    def _aim(self) -> None:
        detail = Detail(self._total, self._newest.grid)
        self._target = Target(self._details, detail, self._model, self._patience)

    def _outworn(self, match: Match) -> bool:
        assert match.spectrum is not None
        grid = self._newest.grid
        moved = (taken_to(middle := grid.centre, match.pose) - middle) / grid.spacing
        if any(abs(m) > max(n / 4, 2) for m, n in zip(moved, grid.shape, strict=True)):
            return True
        recent, old = (
            similarity(s, match.spectrum) for s in (self._recent, self._anchor)
        )
        # One frame out of focus, or in a haze, is no lasting change.
        before, self._loss = (
            self._loss,
            _STILL_ALIKE * recent - old - 4 * self._details.chance,
        )
        return recent > 0.2 and (
            min(before, self._loss) > 0 or self._loss > 0.2 * recent
        )

    def _add(self, index: int, detail: Detail, match: Match) -> None:
        assert match.spectrum is not None
        expected, pixel = self._expected, float(detail.grid.spacing[-1])
        middle = detail.grid.centre
        step = taken_to(middle, match.pose) - taken_to(middle, expected.pose)
        # One jump must not make the next ones look usual.
        length = min(math.hypot(*step), 3 * expected.step)
        rate = max(1 / (len(self.poses) + 1), 0.1)
        usual = math.sqrt((1 - rate) * expected.step**2 + rate * length**2)
        self._expected = expected._replace(
            pose=match.pose, step=max(usual, _LEAST_STEP * pixel), usual=match.evidence
        )
        self.poses[index], before, self.last = match.pose @ self._key, self.last, index
        # A frame that leans on a doubtful one is doubtful too.
        if match.tied or self._key_is_tied or (match.rivalled and before in self.ties):
            self.ties.add(index)
        self._total = added(self._total, match.spectrum)
        self._recent, self._count = match.spectrum, self._count + 1
        # A sum that has grown by little is not worth preparing again.
        if (
            self._model == "translation"
            or self._count in (2, 4)
            or self._count % 8 == 0
        ):
            self._aim()
        self._newest = detail


def track(
    series: Series,
    details: Details,
    model: str,
    reach: Vector,
    *,
    odd: bool = False,
    wide: bool = True,
    patchy: bool = False,
) -> Path:
    """Follow the specimen, at most `reach` from where it is first seen.

    With `odd`, each frame is matched to the last by what has moved between them.
    """
    path, every = Path.empty(len(series), len(reach)), range(len(series))
    live: list[_Track] = []
    patience = Patience()
    found: list[tuple[dict[int, Matrix], set[int], set[int]]] = []
    for index, detail in enumerate(series.map(lambda i: details.of(series[i]), every)):
        if detail is None:
            path.blank.add(index)
            continue
        with _progress.stage(0, 0):
            if not any(each.extend(index, detail, odd, wide) for each in live):
                expected = first_expectation(detail, reach)._replace(patchy=patchy)
                live.append(
                    new := _Track(index, detail, details, model, expected, patience)
                )
                found.append((new.poses, new.turnovers, new.ties))
        # Keep the longest track, to come back to, and the two most recent.
        longest = max(live, key=lambda each: len(each.poses))
        live.remove(longest)
        live = [longest, *sorted(live, key=lambda each: -each.last)[:2]]
    # With a bound on the motion, a second scene is a specimen that has broken it.
    chains = [list(poses) for poses, _, _ in found]
    path.scenes = _scenes(chains, only_one=bool(np.isfinite(reach).any()))
    firsts = {scene[0] for scene in path.scenes}
    for poses, turnovers, ties in found:
        if next(iter(poses)) in firsts:
            path.poses[list(poses)] = list(poses.values())
            path.turnovers |= turnovers
            path.ties |= ties
    return path


def _scenes(chains: Iterable[list[int]], *, only_one: bool) -> list[list[int]]:
    """Choose the longest chain, and any long ones that come before or after it."""
    scenes: list[list[int]] = []
    ranked = sorted(chains, key=len, reverse=True)
    # Among many unrelated frames, two or three will match by chance.
    shortest = min(max(sum(map(len, ranked)) // 2, 2), _SHORTEST_SCENE)
    for chain in ranked:
        if len(chain) < (_SHORTEST_SCENE if scenes else shortest) or (
            scenes and only_one
        ):
            break
        if all(chain[-1] < scene[0] or scene[-1] < chain[0] for scene in scenes):
            scenes.append(chain)
    return sorted(scenes)
