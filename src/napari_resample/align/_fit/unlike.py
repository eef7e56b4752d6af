"""Two pictures of unlike content, such as two stains, matched by mutual information."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_resample.align._fit import information
from napari_resample.align._fit.findings import Findings
from napari_resample.align._fit.scenes import Fitted
from napari_resample.align._fit.steps import Fitter
from napari_resample.align._fit.template import template_of_one
from napari_resample.align._link.path import Path
from napari_resample.align._link.tracking import details_of, track
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Motion
from napari_resample.align._models.poses import shifted
from napari_resample.align._prepare.pictures import (
    Matrix,
    Picture,
    Vector,
    Whole,
    has_contrast,
)
from napari_resample.align._prepare.series import Series
from napari_resample.align._result.motion import are_translations
from napari_resample.align._search.details import search_bins

_TOLERANCE, _ROUGH = 0.001, 0.02
# Interpolation smooths noise, and so changes the information by up to this factor.
_AS_HIGH = 0.98
# Pixels. A climb that ends so near to its start has found the same peak.
_UNMOVED = 0.25
# Two views that lead to a fit are enough, and one is if it explains this much.
_PLAIN = 0.7
# How many times the information at other places a pose that no view found must have.
_STANDS_OUT = 2.0
# A few cells fit others like them at some angle or place, by chance a little better.
# So a long shift, and a turn, must each have this many times the information.
_HEAD_START = 1.5
# Pixels. So near to no motion, the size of the step decides between rivals.
_CLOSE = 3
# A model that gains less than this over a shift is doubted by a share of their distance.
_FREER, _HALFWAY = 1.1, 0.5


def fit_unlike(
    fixed: Picture, moving: Picture, model: str, reach: Vector
) -> tuple[Path, Fitted]:
    """Search views of the pictures that may correlate, and fit what each finds."""
    ndim = len(reach)
    path, fitted = Path.empty(2, ndim), Fitted.empty(2, ndim)
    if not (has_contrast(fixed.image) and has_contrast(moving.image)):
        return path, fitted
    pair = _Pair(information.equalised(fixed), information.equalised(moving))
    unmoved = pair.fitted(np.eye(ndim + 1), "translation")
    found = [(unmoved, False)] if pair.stands_out(unmoved.pose) else []
    for name in dict.fromkeys(["translation", model]):
        for start, tied in itertools.islice(pair.starts(name, reach), 2):
            found.append((pair.fitted(start, name), tied))
            if found[-1][0].score > _PLAIN:
                break
    if not found:
        return path, fitted

    def merit(fit: _Fit) -> float:
        lengths = fixed.grid.spacing * fixed.grid.shape
        far = bool(np.abs(fit.pose[:-1, -1] / lengths).max() > 0.1)
        turned = bool(np.abs(fit.pose[:-1, :-1] - np.eye(ndim)).max() > 0.1)
        return fit.total / _HEAD_START ** (far + turned)

    best, tied = max(found, key=lambda each: merit(each[0]))
    kind, shift = Matrices(model, fixed.grid), None
    if are_translations(best.pose) and model != "translation":
        shift, best = best, pair.fitted(best.pose, model)
    best = _joined(best, pair.fitted(best.pose, model, backwards=True), kind)
    if shift is not None and best.total < _FREER * shift.total:
        # A few cells of another shape are fitted a little better by a wrong stretch.
        best = best._replace(dissent=kind.apart(best.pose, shift.pose) * _HALFWAY)
    both = np.ones(2)
    fitted.findings = Findings(
        best.score * both,
        np.inf * both,
        both,
        np.outer(both, best.centre / 2),
        0 * both,
        both * (best.overall / 2) ** 0.5,
        both * best.last_step,
        both * best.dissent,
        0 * both,
    )
    path.poses = fitted.poses = np.array([np.eye(ndim + 1), best.pose])
    path.scenes = [[0, 1]]
    if tied and np.abs(best.pose[:-1, -1] / fixed.grid.spacing).max() > _CLOSE:
        path.ties = {1}
    return path, fitted


def shared_information(fixed: Picture, moving: Picture, *poses: Matrix) -> list[float]:
    """Return all that one picture tells of another under each pose."""
    pair = _Pair(information.equalised(fixed), information.equalised(moving))
    return [pair.nats(pose)[1] for pose in poses]


class _Fit(NamedTuple):
    """The information in a pixel and in all, its pose, and a `Doubt`'s variances."""

    nats: float
    total: float
    pose: Matrix
    centre: Vector
    overall: float
    last_step: float
    dissent: float = 0.0

    @property
    def score(self) -> float:
        return information.as_correlation(self.nats)


def _joined(first: _Fit, second: _Fit, model: Matrices) -> _Fit:
    """Average the fits of each picture to the other, if both have found one peak."""
    apart = model.apart(first.pose, second.pose)
    if apart > _CLOSE or second.score < 0.98 * first.score:
        return first
    # What parts them is a bias of either, of which their noise tells nothing.
    ours, theirs = (fit.overall + apart**2 / 2 + 1e-12 for fit in (first, second))
    share = ours / (ours + theirs)
    pose = model.nearest(first.pose + share * (second.pose - first.pose))
    fit, between = second if share > 0.5 else first, (first.pose - second.pose)[:-1, -1]
    centre = fit.centre + between**2 / 4
    return fit._replace(pose=pose, centre=centre)


class _Pair:
    """Two equalised pictures. Poses take places in the first to places in the second."""

    def __init__(self, fixed: Picture, moving: Picture) -> None:
        self._pictures = fixed, moving
        # The fit predicts one image from the other, and a stain that only tells tissues
        # apart predicts little. The more varied image is therefore the first template.
        self._swapped = information.entropy(moving) > information.entropy(fixed) + 0.1
        bins = search_bins(tuple(np.minimum(fixed.grid.shape, moving.grid.shape)))
        self._levels = [bins]
        while self._levels[-1].max() > 1:
            self._levels.append((self._levels[-1] + 1) // 2)

    def starts(self, model: str, reach: Vector) -> Iterator[tuple[Matrix, bool]]:
        """Yield the poses at which views match, and whether each was a tie."""
        for views in information.likenesses(*self._pictures):
            coarse = Series.of([view.binned(self._levels[0]) for view in views])
            path = track(coarse, details_of(coarse), model, reach)
            if path.scenes:
                yield path.poses[1], bool(path.ties)

    def fitted(self, start: Matrix, name: str, *, backwards: bool = False) -> _Fit:
        """Climb from a pose to the most information, from coarse to fine.

        Detail that the pictures do not share can lead a climb astray, which is then void.
        """
        nats, most = self.nats(start)
        # A start that no climb bears out is not known to a pixel, however small the bins.
        vague = float(max(self._levels[0].max(), 2)) ** 2
        spacing = self._pictures[0].grid.spacing
        best = _Fit(nats, most, start, vague * spacing**2, vague, 0.0)
        for bins in self._levels:
            fit = self._climbed(best.pose, name, bins, self._swapped != backwards)
            if fit.total > _AS_HIGH * most or self._only_lost_its_rim(fit, best):
                best, most = fit, max(most, fit.total)
        return best

    def _only_lost_its_rim(self, fit: _Fit, start: _Fit) -> bool:
        """Tell whether a fit matches as well, on the fewer pixels left by interpolation."""
        apart = Matrices("affine", self._pictures[0].grid).apart(fit.pose, start.pose)
        return bool(apart < _UNMOVED and fit.nats > _AS_HIGH * start.nats)

    def _climbed(self, start: Matrix, name: str, bins: Whole, swapped: bool) -> _Fit:
        ours, theirs = (p.binned(bins) for p in self._pictures[:: -1 if swapped else 1])
        model = Matrices(name, ours.grid)
        motion, reading = Fitter(template_of_one(ours), model, patchy=True).follow(
            theirs,
            Motion(np.linalg.inv(start) if swapped else start),
            tolerance=_TOLERANCE if bins.max() == 1 else _ROUGH,
            steps=30,
            recolour=information.recoloured,
        )
        pose = np.linalg.inv(motion.pose) if swapped else motion.pose
        doubt, excess = reading.doubt, max(reading.doubt.excess, 1)
        last_step = float(np.linalg.norm(model.in_pixels(reading.change)))
        return _Fit(
            *self.nats(pose),
            pose,
            doubt.centre * excess,
            doubt.overall * excess * float(bins.max()) ** 2,
            last_step,
        )

    def stands_out(self, pose: Matrix) -> bool:
        """Tell whether a pose has far more information than others some way off."""
        sizes = np.minimum(*(p.grid.spacing * p.grid.shape for p in self._pictures))
        down, across = np.diag(sizes)[-2:] / 8
        ways = [a * down + b * across for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]
        others = max(self.nats(pose @ shifted(way))[0] for way in ways)
        return self.nats(pose)[0] > _STANDS_OUT * others

    def nats(self, pose: Matrix) -> tuple[float, float]:
        """Return the nats under a pose in a shared pixel, and in all of them."""
        fixed, moving = self._pictures
        moved = moving.seen_on(fixed.grid, pose).on(fixed.grid.shape)
        nats = information.mutual(fixed.image, moved)
        # A small overlap is easier to match, so each pixel of it counts.
        return nats, nats * int(np.count_nonzero(~np.isnan(fixed.image + moved)))
