"""One picture bent onto another, however far and whatever their contrast."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_resample.align._fit import information, locally
from napari_resample.align._fit.steps import Fitter, Reading, Recolouring
from napari_resample.align._fit.template import template_of_one
from napari_resample.align._models.fields import Fields, as_it_lies
from napari_resample.align._models.model import Motion
from napari_resample.align._prepare.pictures import (
    Grid,
    Image,
    Matrix,
    Picture,
    has_contrast,
)
from napari_resample.align._prepare.pyramid import levels_of
from napari_resample.align._prepare.smoothing import local_mean
from napari_resample.align._search.blocks import block_moves, directions

# The most pixels among which blocks are searched, a block's side, and each pass's reach.
_SEARCHED, _SIDE = {2: 40_000, 3: 50_000}, {2: 8, 3: 4}
_REACHES = {2: (16, 6), 3: (4, 2)}
# A level's pixels. Unlike pictures must not be matched detail by detail.
_SHORTEST, _CLOSE = 12, 0.03
# Factors of information: a gain worth another search, a rival, and a harmless polish.
_FREER, _RIVAL, _KEPT = 1.03, 0.85, 0.97
# Nats a pixel that chance never reaches, and how many times chance's are enough.
_PLAIN, _BEYOND_CHANCE = 0.5, 1.8
# Pixels so few that one wrong picture is a poor sample of chance.
_FEW = 128**2
# The factor of information for which a picture is given the other's contrast.
_MORE_ALIKE = 2.0


class Refined(NamedTuple):
    """A bend, its last step, and how far `apart` two measures of a match put it."""

    motion: Motion
    reading: Reading
    apart: float


class Bend:
    """Two pictures at ever finer levels. Fields lie at the nodes of `whole`."""

    def __init__(self, fixed: Picture, moving: Picture, whole: Grid) -> None:
        self._whole, self._levels = whole, levels_of(fixed.grid)
        self._pictures = information.equalised(fixed), information.equalised(moving)
        sizes = np.prod(fixed.grid.shape // np.array(self._levels), axis=1)
        self._last = len(self._levels) - 1
        self._first = max(int((sizes <= _SEARCHED[fixed.image.ndim]).sum()) - 1, 0)
        # A fit is judged by detail that it has not seen.
        self._judging = min(self._first + 1, self._last)
        self._views: Sequence[Picture] = self._pictures
        self._evened_at: dict[int, list[Picture]] = {}

    def alike(self, motion: Motion) -> "Bend":
        """Return the pair with one picture in the other's contrast, if that tells more.

        Local correlation is nearly blind where the relation of values turns back.
        """
        fixed, moving = self._pictures
        seen = self._seen(moving, fixed.grid, motion).image
        rivals = (
            self._viewing(information.translated(fixed, fixed.image, seen), moving),
            self._viewing(fixed, information.translated(moving, seen, fixed.image)),
        )
        nats = [each.nats(motion) for each in rivals]
        is_better = max(nats) > _MORE_ALIKE * self.nats(motion)
        return rivals[int(np.argmax(nats))] if is_better else self

    def roughly(self, poses: Sequence[Matrix], *guesses: Motion) -> Motion:
        """Return the best bend that a search and a climb find from these starts."""
        starts = [*map(Motion, poses), *guesses]
        best = self._best(list(map(self.nearby, starts)))
        freer = [*map(self._searched, starts), self._from_afar(starts[0])]
        most = self.nats(best)
        for _ in range(3):
            rival = self._best(list(map(self.nearby, freer)))
            nats = self.nats(rival)
            better = nats > _FREER * most
            if nats > most:
                best, most = rival, nats
            if not better:
                break
            # What is right by now brings its neighbours within reach.
            freer = [self._searched(best)]
        return best

    def nearby(self, motion: Motion) -> Motion:
        """Return the rough bend that a climb alone finds."""
        return self._climbed(motion, self._first)[0]

    def finely(self, motion: Motion, *rivals: Motion) -> tuple[Motion, Reading]:
        """Refine a rough bend, unless finer detail bears out one of its `rivals`."""
        for level in range(self._judging, self._last + 1):
            least = _RIVAL * self.nats(motion, level) if rivals else 0
            starts = [motion, *(m for m in rivals if self.nats(m, level) > least)]
            fits = [self._climbed(start, level) for start in starts]
            best = self._best([fit[0] for fit in fits], min(level + 1, self._last))
            motion, reading = next(fit for fit in fits if fit[0] is best)
        return motion, reading

    def exactly(self, motion: Motion, pose: Matrix) -> Refined:
        """Refine a rough bend, and polish it if one relation of values holds all over."""
        bent = motion.field is not None and motion.field.any()
        motion, reading = self.finely(motion, *[Motion(pose)] * bool(bent))
        polished = self._followed(*self._pictures, motion, information.recoloured)
        apart = self.apart(motion, polished[0])
        if self.nats(polished[0], self._last) > _KEPT * self.nats(motion, self._last):
            motion, reading = polished
        return Refined(motion, reading, apart)

    def apart(self, first: Motion, second: Motion) -> float:
        """Return the usual distance in space between two motions, where both show."""
        (fixed, moving), model = (
            self._evened(self._first),
            Fields(self._whole, self._whole),
        )
        known = np.isfinite(fixed.image + self._seen(moving, fixed.grid, first).image)
        shared = model.through(known[None].astype(np.float64), fixed.grid)[0] > 0.5
        ours, theirs = map(model.field_of, (first, model.on_pose(second, first.pose)))
        lengths = np.linalg.norm(ours - theirs, axis=0)
        return float(np.median(lengths[shared] if shared.any() else lengths))

    def is_plain(self, motion: Motion) -> bool:
        """Tell whether the details match better than they ever do by chance."""
        return self.nats(motion) > _PLAIN

    def stands_out(self, motion: Motion) -> bool:
        """Tell whether a rough bend is far better than one onto a wrong picture."""
        if (nats := self.nats(motion)) > _PLAIN:
            return True
        fixed, moving = self._views
        seen = self._seen(moving, fixed.grid, motion).image
        shared = np.isfinite(fixed.image + seen).mean()
        if not (shared and has_contrast(seen)):
            return False
        found, flips = nats / shared, [(-1,), (-2,), (-2, -1)]
        return all(
            found > _BEYOND_CHANCE * self._by_chance(np.flip(seen, axes))
            for axes in flips[: 3 if seen.size <= _FEW else 1]
        )

    def nats(self, motion: Motion, level: int | None = None) -> float:
        """Return the local information in a mean pixel of the fixed picture."""
        fixed, moving = self._evened(self._judging if level is None else level)
        seen = self._seen(moving, fixed.grid, motion)
        return float(locally.information(fixed.image, seen.image).mean())

    def unmatched(self, motion: Motion) -> float:
        """Return the share of the shared detail that matches far worse than the rest."""
        fixed, moving = self._evened(self._judging)
        return locally.unmatched(fixed, self._seen(moving, fixed.grid, motion))

    def dependence(self, motion: Motion) -> float:
        """Return the correlation that Gaussians of this mutual information would have."""
        fixed, moving = self._pictures
        seen = self._seen(moving, fixed.grid, motion).image
        return information.as_correlation(information.mutual(fixed.image, seen))

    def _by_chance(self, flipped: Image) -> float:
        """Return the nats in a shared pixel of the best bend onto a wrong picture."""
        fixed, wrong = self._views[0], np.roll(flipped, flipped.shape[-2] // 3, -2)
        shared = float(np.isfinite(fixed.image + wrong).mean())
        if not shared:
            return np.inf
        bend = Bend(
            fixed, Picture(np.ascontiguousarray(wrong), fixed.grid), self._whole
        )
        return bend.nats(bend.roughly([np.eye(wrong.ndim + 1)])) / shared

    def _viewing(self, *views: Picture) -> "Bend":
        """Return the same pair, with its details matched between other views."""
        other = copy.copy(self)
        other._views, other._evened_at = views, {}
        return other

    def _evened(self, level: int) -> list[Picture]:
        if level not in self._evened_at:
            self._evened_at[level] = list(map(locally.evened, self._binned(level)))
        return self._evened_at[level]

    def _best(self, motions: Sequence[Motion], level: int | None = None) -> Motion:
        if len(motions) == 1:
            return motions[0]
        return max(motions, key=lambda motion: self.nats(motion, level))

    def _from_afar(self, flat: Motion) -> Motion:
        """Climb through the levels that are coarser than the search's."""
        motion = flat
        for level in range(self._first):
            starts = [motion, flat] if level else [flat]
            motion = self._best([self._climbed(m, level)[0] for m in starts], level + 1)
        return motion

    def _searched(self, motion: Motion) -> Motion:
        fixed, moving = self._binned(self._judging)
        bins = self._levels[self._first] // self._levels[self._judging]
        grid, ours, ndim = fixed.grid.binned(bins), directions(fixed, bins), len(bins)
        model, side = Fields(self._whole, grid), np.minimum(_SIDE[ndim], grid.shape)
        for reach in _REACHES[ndim]:
            theirs = directions(self._seen(moving, fixed.grid, motion), bins)
            within = np.minimum(reach, np.array(grid.shape) // 4)
            moves = (block_moves(ours, theirs, side, within).T * grid.spacing).T
            field = model.through(moves, grid.binned(side))
            before = model.field_of(motion)
            motion = model.straightened(Motion(motion.pose, model.after(field, before)))
        return motion

    def _climbed(self, motion: Motion, level: int) -> tuple[Motion, Reading]:
        fixed, moving = self._evened(level)
        return self._followed(fixed, moving, motion, locally.recoloured)

    def _followed(
        self, fixed: Picture, moving: Picture, motion: Motion, recolour: Recolouring
    ) -> tuple[Motion, Reading]:
        model = Fields(self._whole, fixed.grid, _SHORTEST)
        # The solver is quick only where the template is about what the other shows.
        seen = self._seen(moving, fixed.grid, motion).image
        shared = np.where(
            local_mean(~np.isnan(seen), 7) > 0, fixed.image, np.float32(np.nan)
        )
        fitter = Fitter(
            template_of_one(Picture(shared, fixed.grid)), model, patchy=True
        )
        return fitter.follow(moving, motion, tolerance=_CLOSE, recolour=recolour)

    def _binned(self, level: int) -> list[Picture]:
        return [each.binned(self._levels[level]) for each in self._views]

    def _seen(self, picture: Picture, grid: Grid, motion: Motion) -> Picture:
        return as_it_lies(picture, grid, self._whole, motion)
