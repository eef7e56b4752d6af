"""Undoing one alignment, and joining two, as the arguments of a new one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_resample.align._layout import Layout
from napari_resample.align._result.motion import Floats, FrameMotion
from napari_resample.align._result.nodes import node_places
from napari_resample.align._result.parts import Parts

# A field that has been bent by another needs finer nodes: so many times, up to so many.
_FINER, _MOST_NODES = 3, {2: 97, 3: 33}


def inverted(parts: Parts) -> Parts:
    """Return the motion from the reference back to each frame."""
    back = np.asarray(np.linalg.inv(parts.matrices), np.float64)
    local = None
    if parts.local_shifts is not None:
        assert parts.frame_shape is not None
        sources = [parts.motion(index).forward for index in range(len(back))]
        local = _fields(back, sources, parts.frame_shape, [parts.local_shifts])
    return parts._replace(
        matrices=back + 0.0,
        local_shifts=local,
        frame_shape=parts.reference_shape,
        reference_shape=parts.frame_shape,
        uncertainty=_carried(back, parts.uncertainty),
        centre=None
        if parts.centre is None
        else (parts.matrices[0] @ [*parts.centre, 1])[:-1],
    )


def joined(first: Parts, second: Parts) -> Parts:
    """Return the motion of `first` and then `second`; one frame stands for any number."""
    _check_joinable(first, second)
    count = max(len(first.matrices), len(second.matrices))
    lead = first if len(first.matrices) == count else second
    first, second = first.repeated(count), second.repeated(count)
    # What fits any size has the size of what it is joined to.
    between = first.reference_shape or second.frame_shape
    frame_shape, shape = first.frame_shape or between, second.reference_shape or between
    matrices, local = second.matrices @ first.matrices, second.local_shifts
    if first.local_shifts is not None:
        assert shape is not None
        sources = [
            _through(second.motion(index, between), first.motion(index))
            for index in range(count)
        ]
        fields = [each for each in (first.local_shifts, local) if each is not None]
        local = _fields(matrices, sources, shape, fields)
    errors = _carried(second.matrices, first.uncertainty), second.uncertainty
    centre = first.centre if first.centre is not None else second.centre
    return Parts(
        matrices,
        local,
        np.minimum(first.scores, second.scores),
        tuple(a or b for a, b in zip(first.reasons, second.reasons, strict=True)),
        np.hypot(*errors),
        tuple(dict.fromkeys(first.notes + second.notes)),
        lead.axes,
        frame_shape,
        shape,
        None if frame_shape else centre,
    )


def _check_joinable(first: Parts, second: Parts) -> None:
    ours, theirs = (len(Layout(each.axes).space) for each in (first, second))
    if ours != theirs:
        raise ValueError(
            f"an alignment of {ours} axes cannot be joined to one of {theirs}"
        )
    counts = len(first.matrices), len(second.matrices)
    if counts[0] != counts[1] and min(counts) > 1:
        raise ValueError(
            f"alignments of {counts[0]} and {counts[1]} frames cannot be joined; they "
            "need as many as each other, or one of them a single frame"
        )
    sizes = first.reference_shape, second.frame_shape
    if None not in sizes and sizes[0] != sizes[1]:
        raise ValueError(
            f"the first alignment gives frames of shape {sizes[0]}, but the second "
            f"takes {sizes[1]}"
        )


def _through(later: FrameMotion, earlier: FrameMotion) -> Callable[[Floats], Floats]:
    return lambda points: earlier.backward(later.backward(points))


def _fields(
    matrices: Floats,
    sources: Sequence[Callable[[Floats], Floats]],
    shape: tuple[int, ...],
    like: Sequence[Floats],
) -> Floats:
    """Return the local shifts under which each pixel of `shape` has these sources."""
    finest: Any = np.max([field.shape[2:] for field in like], axis=0)
    most = np.maximum(finest, np.minimum(_MOST_NODES[len(shape)], shape))
    nodes = np.minimum(np.maximum(_FINER * (finest - 1) + 1, 4), most).tolist()
    places = node_places(shape, nodes).reshape(len(shape), -1).T
    local = np.array(
        [
            places - source(places) @ matrix[:-1, :-1].T - matrix[:-1, -1]
            for matrix, source in zip(matrices, sources, strict=True)
        ]
    )
    # Rounding must not make a frame that has no field need one.
    return np.asarray(
        local.swapaxes(1, 2).reshape(len(local), -1, *nodes).round(7) + 0.0
    )


def _carried(matrices: Floats, errors: Floats) -> Floats:
    """Return independent standard errors (T, d) as the matrices stretch them."""
    squares = np.square(matrices[:, :-1, :-1] * errors[:, None])
    return np.asarray(np.sqrt(squares.sum(axis=-1)))
