"""Smooth maps of a layer's last axes, and moving any layer through one."""

import itertools
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.maps import (
    PointMap,
    Positions,
    inverted,
    mapped,
    times,
)
from napari_resample.resample._for_actions.motion import TOLERANCE, Matrix, translation

from .._core import Action, Change, Outcome, Subject, stage_of
from .._core.pixels import kernel_for, replace_pixels
from .._core.space import between, in_one_unit, require_one_unit


@dataclass(frozen=True)
class Warp:
    """A map of the indices along the first layer's last `ndim` axes."""

    ndim: int
    #: Where each new position takes its content from.
    backward: PointMap
    #: Its inverse, if there is a formula.
    forward: PointMap | None = None
    #: The first layer's new size, if it changes.
    shape: tuple[int, ...] | None = None


class Space:
    """A layer's last axes, with true lengths and angles, measured from a centre."""

    def __init__(
        self, subject: Subject, center: ArrayLike | None = None, ndim: int = 2
    ) -> None:
        require_axes(subject, ndim)
        require_one_unit(subject, range(subject.ndim - ndim, subject.ndim))
        self._name = subject.name
        self._shape = subject.shape[-ndim:] if subject.has_pixels else None
        steps = in_one_unit(subject)[:, -ndim:]
        #: From steps of index to lengths, in the unit of the last axis.
        self.metric = np.linalg.cholesky(steps.T @ steps).T
        self.pixel = np.linalg.norm(steps, axis=0)
        self.center = (
            (self.shape - 1) / 2 if center is None else as_numbers(center, "center")
        )
        if self.center.shape != (ndim,):
            raise ValueError(f"center must be a row and a column, not {center!r}")

    @property
    def shape(self) -> NDArray[np.intp]:
        """The number of pixels along each axis."""
        if self._shape is None:
            raise ValueError(
                f"{self._name!r} has no pixels to take a default from; put an "
                "image first, or give the centre and every length"
            )
        return np.array(self._shape)

    @property
    def sides(self) -> NDArray[np.float64]:
        """The length of each side of the image."""
        return np.asarray(self.shape * self.pixel)

    def lengths(self, indices: Positions) -> Positions:
        """Measure positions from the centre."""
        return times(self.metric, indices - self.center[:, None])

    def indices(self, lengths: Positions) -> Positions:
        """Undo `lengths`."""
        return times(np.linalg.inv(self.metric), lengths) + self.center[:, None]

    def of_indices(self, function: PointMap) -> PointMap:
        """Turn a map of lengths into one of indices."""
        return lambda indices: self.indices(function(self.lengths(indices)))


def require_axes(subject: Subject, ndim: int) -> None:
    """Refuse a layer of fewer than `ndim` axes."""
    if not subject.on_screen and set(subject.letters[-ndim:]) & set("TCS"):
        raise ValueError(
            f"{subject} does not end in {ndim} axes of space, as this edit needs"
        )
    if subject.ndim < ndim:
        raise ValueError(
            f"{subject} has {subject.ndim} axes, and this edit needs {ndim}"
        )


def last_axes_between(source: Subject, target: Subject, ndim: int) -> Matrix:
    """Make the matrix from one layer's indices to another's, over their last axes."""
    require_axes(target, ndim)
    whole, first = between(source, target), -1 - ndim
    mixing = np.r_[whole[first:-1, :first].flat, whole[:first, first:-1].flat]
    if (abs(mixing) > TOLERANCE).any():
        raise ValueError(
            f"The planes of {target} are tilted against those of "
            f"{source}; bring them onto one grid first"
        )
    return whole[first:, first:]


class Warping(Action[None]):
    """An action that bends the last axes."""

    _: KW_ONLY
    kernel: Any = "spline3"
    mode: str = "constant"
    cval: float = 0

    def warped(
        self, subjects: list[Subject], warp: Warp, **found: Any
    ) -> Outcome[None]:
        """Take all the subjects through the same map in the world."""
        lead, forward = subjects[0], warp.forward or partial(inverted, warp.backward)
        grids = [last_axes_between(lead, subject, warp.ndim) for subject in subjects]
        changes: list[Change | None] = []
        for index, (subject, to_grid) in enumerate(zip(subjects, grids, strict=True)):
            with stage_of(index, subjects):
                if subject.has_pixels:
                    changes.append(_warp_pixels(subject, warp, to_grid, self))
                else:
                    changes.append(warp_coordinates(lead, subject, warp.ndim, forward))
        return Outcome(changes, None, found)


def _warp_pixels(
    subject: Subject, warp: Warp, to_grid: Matrix, action: Warping
) -> Change:
    from napari_resample.resample._for_actions.engine import through_function

    axes = tuple(range(subject.ndim - warp.ndim, subject.ndim))
    shape, old_to_new = subject.shape[-warp.ndim :], None
    new_to_lead = np.linalg.inv(to_grid).astype(np.float64)
    if warp.shape is not None:
        edges = itertools.product(*((-0.5, n - 0.5) for n in warp.shape))
        corners = mapped(to_grid, np.transpose(list(edges)))
        low, high = corners.min(axis=1), corners.max(axis=1)
        shape = tuple(np.ceil(high - low - TOLERANCE).astype(int).tolist())
        old_to_new = translation(-low - 0.5)
        new_to_lead = new_to_lead @ translation(low + 0.5)

    def positions(*grid: NDArray[Any]) -> NDArray[Any]:
        new = np.array(np.broadcast_arrays(*grid))
        old = warp.backward(mapped(new_to_lead, new.reshape(warp.ndim, -1)))
        return mapped(to_grid, old).reshape(new.shape)

    sample = partial(
        through_function, axes=axes, positions=positions, shape=shape,
        kernel=kernel_for(subject, action.kernel), mode=action.mode,
        cval=0 if subject.holds_ids else action.cval, alpha=subject.has_alpha,
    )  # fmt: skip
    return replace_pixels(subject, sample, old_to_new)


def warp_coordinates(
    lead: Subject, subject: Subject, ndim: int, forward: PointMap
) -> Change | None:
    """Move points or vertices by a map of the indices along `lead`'s last axes."""
    to_grid = last_axes_between(lead, subject, ndim)
    counts = [len(array) for array in subject.arrays]
    if not sum(counts):
        return None
    points = np.concatenate(subject.arrays, dtype=np.float64)
    known = np.isfinite(points).all(axis=1)
    old = mapped(np.linalg.inv(to_grid).astype(float), points[known, -ndim:].T)
    new = forward(old)
    if lost := np.count_nonzero(~np.isfinite(new).all(axis=0)):
        raise ValueError(
            f"{lost} of the positions in {subject} have no place after this "
            "warp, which folds or tears the image there; leave that layer out"
        )
    points[known, -ndim:] = mapped(to_grid, new).T
    return Change(np.split(points, np.cumsum(counts)[:-1]))


def require_same_grid(subjects: list[Subject], ndim: int) -> None:
    """Refuse pixels that are not the first layer's, for edits of how it was scanned."""
    lead = subjects[0]
    if not lead.has_pixels:
        raise TypeError(f"{lead} has no pixels; put an image or labels first")
    for subject in subjects:
        if subject.has_pixels and not (
            np.allclose(last_axes_between(lead, subject, ndim), np.eye(ndim + 1))
            and subject.shape[-ndim:] == lead.shape[-ndim:]
        ):
            raise ValueError(
                f"{subject} is not on the grid of {lead}, so its lines are "
                "not the same lines; edit it by itself"
            )
