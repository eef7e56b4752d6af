"""Bending so that landmarks meet their partners."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from napari_resample.resample._for_actions.arguments import as_number
from napari_resample.resample._for_actions.maps import Positions, mapped
from napari_resample.resample._for_actions.motion import Matrix

from ._core import Outcome, Subject, axes
from ._core.space import between
from ._families.warps import Space, Warp, Warping


class WarpLandmarks(Warping):
    """Bend a layer, in place, so that what lies under each landmark goes to its partner.

    The map is a thin-plate spline in the world. Landmarks that each lie in one plane
    warp all planes alike; those spread over a volume warp it in 3-D.

    Parameters
    ----------
    source, target : Points or array_like
        Where features are, and where they should be, paired in order: at least 3
        in a plane or 4 in a volume. An array holds the first layer's indices.
    smoothing : float
        0 meets every landmark; more tends to an affine fit. It has no unit.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> source = Points([[0, 0], [0, 9], [9, 0], [5, 5]])
    >>> target = Points([[0, 0], [0, 9], [9, 0], [6, 7]])
    >>> spot = Points([[5, 5]])
    >>> layers.warp_landmarks(spot, source, target)
    >>> spot.data.round(6)
    array([[6., 7.]])
    """

    source: Any
    target: Any
    _: KW_ONLY
    smoothing: float = 0

    def check(self) -> None:
        counts = [
            len(_points(getattr(self, name), name)) for name in ("source", "target")
        ]
        if counts[0] != counts[1] or counts[0] < 3:
            raise ValueError(
                f"Landmarks come in pairs, at least 3, but {self._called('source')} has "
                f"{counts[0]} points and {self._called('target')} has {counts[1]}"
            )
        if as_number(self.smoothing, "smoothing") < 0:
            raise ValueError(f"smoothing must not be negative, not {self.smoothing}")

    def _called(self, name: str) -> str:
        return repr(getattr(getattr(self, name), "name", name))

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        from scipy.interpolate import RBFInterpolator

        lead, pair = subjects[0], (self.source, self.target)
        both = np.array([_on_grid(marks, lead) for marks in pair])
        deep = (
            min(
                len(axes.counted(lead)),
                *(_points(marks, "").shape[1] for marks in pair),
            )
            > 2
        )
        ndim = 3 if deep and np.ptp(both[:, -3], axis=1).max() > 1e-6 else 2
        space = Space(lead, both[1, -ndim:].mean(axis=1), ndim)
        old, new = (space.lengths(marks[-ndim:]) for marks in both)
        for name, points in [("source", old), ("target", new)]:
            _check_spread(self._called(name), points, distinct=not self.smoothing)
        size = np.sqrt((new**2).sum(axis=0).mean())
        # In three dimensions it is r, not r² log r, that bends least.
        basis = "thin_plate_spline" if ndim == 2 else "linear"
        spline = RBFInterpolator(
            new.T / size, old.T, kernel=basis, degree=1, smoothing=self.smoothing
        )
        warp = Warp(ndim, space.of_indices(lambda points: spline(points.T / size).T))
        source, target = both[:, -ndim:].swapaxes(1, 2)
        return self.warped(subjects, warp, source=source, target=target)


def _points(marks: Any, name: str) -> Matrix:
    if isinstance(marks, Subject) and marks.kind == "points":
        points = marks.arrays[0]
    elif isinstance(marks, Subject) or np.ndim(marks) != 2:
        kind = getattr(marks, "kind", type(marks).__name__).title()
        raise TypeError(
            f"{name} must be a Points layer or a table of indices, not {kind}"
        )
    else:
        points = marks
    if not np.isfinite(points).all():
        raise ValueError(
            f"The landmarks of {getattr(marks, 'name', name)!r} must be finite"
        )
    return np.asarray(points, float)


def _on_grid(marks: Any, subject: Subject) -> Positions:
    """Express landmarks in a subject's indices."""
    given = _points(marks, "").T
    matrix = (
        between(marks, subject)
        if isinstance(marks, Subject)
        else np.eye(max(len(given), subject.ndim) + 1)
    )
    points = np.zeros((len(matrix) - 1, given.shape[1]))
    points[-len(given) :] = given
    return mapped(matrix, points)[-subject.ndim :]


def _check_spread(name: str, points: Positions, distinct: bool) -> None:
    spread = np.linalg.svd(points.T - points.mean(axis=1), compute_uv=False)
    if spread[len(points) - 1] <= 1e-9 * spread[0]:
        flat = "on one line" if len(points) == 2 else "in one plane"
        raise ValueError(f"The landmarks of {name} lie {flat}; add one away from it")
    if distinct and np.unique(points, axis=1).shape != points.shape:
        raise ValueError(
            f"Two landmarks of {name} are at the same place; remove one pair"
        )
