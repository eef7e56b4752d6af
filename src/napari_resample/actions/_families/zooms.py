"""Covering the same ground with more or fewer pixels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample
from napari_resample._wording import option
from napari_resample.resample._for_actions.motion import TOLERANCE, Matrix
from napari_resample.resample._for_actions.sampling import Sampling, through_matrix

from .._core import Axes, Change, Subject, axes, stage_of
from .._core.pixels import kernel_for, placed, replace_pixels
from .._core.space import grid_owner, reindexed

#: A number for each of some axes, which are counted from the end as napari matches them.
PerAxis = dict[int, float]


def per_axis(
    values: NDArray[np.float64], name: str, given: Axes | None, subject: Subject
) -> PerAxis:
    """Pair values with axes: by default the last, or the spatial ones for a scalar."""
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number or a list, not {values.tolist()}")
    if values.ndim:
        along = axes.for_values(len(values), name, given, subject)
    else:
        along = axes.spatial(subject) if given is None else axes.named(subject, given)
    if not along:
        raise ValueError(
            f"{subject} has no spatial axis; name some with {option('axes')}"
        )
    each = np.broadcast_to(values, len(along)).tolist()
    return {axis - subject.ndim: value for axis, value in zip(along, each, strict=True)}


def noted(
    subject: Subject, wanted: PerAxis, name: str, given: Axes | None
) -> tuple[dict[str, Any], ...]:
    """Return what was found and asked, for argument `name` and its axes."""
    along = [axis + subject.ndim for axis in wanted]
    found = {name: list(wanted.values()), "axes": axes.numbered(subject, along)}
    return found, {} if given is None else {"axes": axes.portable(subject, along)}


def zoom(
    subjects: list[Subject],
    factors_of: Callable[[Subject], PerAxis],
    kernel: Any,
    *,
    preserve_sum: bool = False,
    exact: bool = False,
) -> list[Change | None]:
    """Resample each layer by its factors, leaving it where it is in the world.

    A whole number of pixels rarely fits. Then the factor gives way and the corners
    stay, or with `exact` the edges give way, by a quarter of a new pixel at most.
    """
    changes: list[Change | None] = []
    for index, subject in enumerate(subjects):
        own_kernel = kernel_for(subject, kernel)
        owner = grid_owner(subject, subjects)
        shape, matrix = _new_grid(owner, factors_of(owner), exact)
        if not subject.has_pixels:
            matrix = matrix[-subject.ndim - 1 :, -subject.ndim - 1 :]
            changes.append(reindexed(subject, matrix, placed(subject, matrix)))
            continue
        function: Callable[[Any], Any]
        if abs(np.diag(matrix)[:-1] * subject.shape - shape).max() < TOLERANCE:
            function = partial(
                resample.resize,
                output_shape=shape,
                axes=range(subject.ndim),
                alpha=subject.has_alpha,
                kernel=own_kernel,
                preserve_sum=preserve_sum and not subject.holds_ids,
            )
        else:
            sampling = Sampling(own_kernel, "symmetric", alpha=subject.has_alpha)
            function = partial(
                through_matrix, matrix=matrix, shape=shape, sampling=sampling
            )
        with stage_of(index, subjects):
            changes.append(replace_pixels(subject, function, matrix))
    return changes


def _new_grid(
    subject: Subject, wanted: PerAxis, exact: bool
) -> tuple[tuple[int, ...], Matrix]:
    """Return the new shape, and the matrix from old to new indices."""
    factors = np.array([wanted.get(axis, 1.0) for axis in range(-subject.ndim, 0)])
    shape: tuple[int, ...] = ()
    offset = (factors - 1) / 2
    if subject.has_pixels:
        old = np.array(subject.shape)
        new = np.rint(factors * old).clip(1)
        factors = factors if exact else new / old
        offset = (new - 1) / 2 - factors * (old - 1) / 2
        shape = tuple(int(size) for size in new)
    matrix = np.diag([*factors, 1])
    matrix[:-1, -1] = offset
    return shape, matrix
