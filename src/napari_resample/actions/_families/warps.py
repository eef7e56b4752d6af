"""Smooth maps of a layer's last axes, and moving any layer through one."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample import _progress

from .._core.arguments import as_numbers
from .._core.motion import TOLERANCE, Matrix, translation
from .._core.pixels import kernel_for, replace_pixels
from .._core.sampling import Sampling
from .._core.space import between, in_one_unit, require_one_unit
from .._core.subject import Change, Subject, stage_of

#: Positions, of shape (axes, points).
Positions = NDArray[np.float64]
PointMap = Callable[[Positions], Positions]

_NEWTON_STEPS, _HALVINGS = 60, 12
# Pixels: the step of the finite differences, and the error allowed in an inverse.
_PROBE, _CLOSE = 1e-4, 1e-7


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
        return _times(self.metric, indices - self.center[:, None])

    def indices(self, lengths: Positions) -> Positions:
        """Undo `lengths`."""
        return _times(np.linalg.inv(self.metric), lengths) + self.center[:, None]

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


def mapped(matrix: Matrix, positions: Positions) -> Positions:
    """Apply a homogeneous matrix."""
    return _times(matrix[:-1, :-1], positions) + matrix[:-1, -1:]


def warp_all(
    subjects: list[Subject], warp: Warp, sampling: Sampling
) -> list[Change | None]:
    """Take all the layers through the same map in the world."""
    grids = [last_axes_between(subjects[0], subject, warp.ndim) for subject in subjects]
    forward = warp.forward or partial(_inverted, warp.backward)
    changes: list[Change | None] = []
    for index, (subject, to_grid) in enumerate(zip(subjects, grids, strict=True)):
        with stage_of(index, subjects):
            if subject.has_pixels:
                changes.append(_warp_pixels(subject, warp, to_grid, sampling))
            else:
                changes.append(
                    warp_coordinates(subjects[0], subject, warp.ndim, forward)
                )
    return changes


def _warp_pixels(
    subject: Subject, warp: Warp, to_grid: Matrix, sampling: Sampling
) -> Change:
    from napari_resample.resample._for_actions import through_function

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
        kernel=kernel_for(subject, sampling.kernel), mode=sampling.mode,
        cval=0 if subject.holds_ids else sampling.cval, alpha=subject.has_alpha,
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


def _inverted(function: PointMap, wanted: Positions) -> Positions:
    """Solve ``function(x) = wanted`` by damped Newton steps; NaN where that fails."""
    found, missed = wanted.copy(), function(wanted) - wanted
    probes = _PROBE * np.eye(len(wanted))[..., None]
    for _ in range(_NEWTON_STEPS):
        _progress.advance(0)
        (left,) = np.nonzero(np.linalg.norm(missed, axis=0) > _CLOSE / 100)
        if not left.size:
            break
        x = found[:, left]
        slopes = np.array([function(x + h) - function(x - h) for h in probes])
        inverses = np.linalg.pinv(slopes.T / (2 * _PROBE))
        step = np.einsum("nij,jn->in", inverses, missed[:, left])
        for _ in range(_HALVINGS):
            trial = found[:, left] - step
            error = function(trial) - wanted[:, left]
            better = (error**2).sum(axis=0) < (missed[:, left] ** 2).sum(axis=0)
            found[:, left[better]] = trial[:, better]
            missed[:, left[better]] = error[:, better]
            left, step = left[~better], step[:, ~better] / 2
            if not left.size:
                break
    return np.where(np.linalg.norm(missed, axis=0) <= _CLOSE, found, np.nan)


def _times(matrix: NDArray[Any], positions: Positions) -> Positions:
    # Not `@`, which would start BLAS's threads inside each of the engine's.
    return np.asarray(np.einsum("ij,jn->in", matrix, positions))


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
