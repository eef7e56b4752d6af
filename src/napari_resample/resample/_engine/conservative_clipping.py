"""Bringing values within a bound without changing their sum.

Clipping an undershoot at zero would add intensity. Instead the deficit is taken from the
neighbours along each axis in turn, the nearest first and both sides alike, so that the
intensity stays where it was.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import any_positive, filled, least, load, most, store

from . import panels
from .dtypes import Array
from .line_loops import LANES, flat

FLOOR, CEILING = 1.0, -1.0
# A deficit below this share of a frame's total is not worth another pass.
_NEGLIGIBLE = 2e-4


class Bound(NamedTuple):
    """A floor or a ceiling, which at each pixel lies between `end` and a reference."""

    #: `FLOOR` or `CEILING`.
    side: float
    end: float
    #: How far it lies from `end` towards the reference.
    share: float = 0.0
    #: Whether a deficit is first taken from neighbours that exceed their reference.
    excess_first: bool = False


def clip(
    values: Array,
    reference: Array,
    bound: Bound,
    zooms: dict[int, float],
    workers: int | None,
) -> None:
    """Bring a working array within a bound.

    `reference` is a working array of the same shape, and a NaN in it exempts a pixel.
    `zooms` names the axes along which intensity may move, each with its enlargement,
    which sets the width of the ringing.
    """
    last = list(zooms)[-1]
    # What each line along the last axis could not cover.
    rest = np.zeros((*values.shape[:last], 1, *values.shape[last + 1 :]), values.dtype)
    unfinished = []

    def task(axis: int, rounds: tuple[bool, bool], lines: tuple[int, int]) -> None:
        length, width = values.shape[axis], math.prod(values.shape[axis + 1 :])
        unfinished.append(
            _clip_lines(
                (flat(values), flat(reference), flat(rest)),
                (length, width),
                lines,
                (float(bound.side), float(bound.end), float(bound.share)),
                (*rounds, axis == last),
                _distances(zooms[axis]),
                tuple(panels.empty(length, width, values.dtype) for _ in range(3)),
                np.empty(length, np.intp),
            )
        )

    # The excess is used up along every axis before anything else is taken.
    first, *others = zooms
    steps = [(axis, (True, False)) for axis in others if bound.excess_first]
    steps += [(axis, (bound.excess_first and axis == first, True)) for axis in zooms]
    for axis, rounds in steps:
        unfinished.clear()
        length = values.shape[axis]
        panels.share_out(
            partial(task, axis, rounds), values.size // length, length, workers
        )
        if rounds[1] and not any(unfinished):
            return
    if rest.any():
        _take_from_frame(values, reference, bound, rest, tuple(zooms))


def _take_from_frame(
    values: Array, reference: Array, bound: Bound, rest: Array, axes: tuple[int, ...]
) -> None:
    """Cover what whole lines could not, in proportion to the frame's margins."""
    rest = rest.sum(axes, np.float64, keepdims=True)
    total = np.fmax(values, 0).sum(axes, keepdims=True)
    rest[rest <= _NEGLIGIBLE * total] = 0
    if not rest.any():
        return
    margins = values - bound.end - bound.share * (reference - bound.end)
    margins = np.fmax(bound.side * margins, 0)
    available = margins.sum(axes, np.float64, keepdims=True)
    share = rest / np.maximum(available, 1e-30)
    margins *= (bound.side * share.clip(max=1)).astype(values.dtype)
    values -= margins


def _distances(zoom: float) -> Array:
    """Return how far away the neighbours are that cover a deficit, in turn.

    Those a whole number of source pixels away come first. They have the same sub-pixel
    phase, so that no phase gains on average at the cost of another.
    """
    lobe = max(zoom, 1.0)
    distances = {max(round(lobe * k), 1) for k in (0.5, 1, 1.5, 2)}
    return np.array(
        sorted(distances, key=lambda d: (round(abs(d / lobe - round(d / lobe)), 1), d))
    )


@compiled_lean
def _clip_lines(
    arrays: tuple[Array, Array, Array],
    shape: tuple[int, int],
    lines: tuple[int, int],
    bound: tuple[float, float, float],
    rounds: tuple[bool, bool, bool],
    distances: Array,
    scratch: tuple[Array, Array, Array],
    rows: Array,
) -> bool:
    """Clip a range of the lines of (outer, length, width); tell if a deficit is left.

    `rounds` says whether to take from the neighbours' excess over the reference, from
    all their margin, and from the whole line.
    """
    (values, reference, rest), (panel, references, limits) = arrays, scratch
    (length, width), side = shape, bound[0]
    line, unfinished = lines[0], False
    while line < lines[1]:
        many = panels.gather(values, length, width, line, lines[1], panel)
        panels.gather(reference, length, width, line, lines[1], references)
        changed = False
        for first in range(0, many, LANES):
            start, count = first * length, 0
            for number in range(2):
                if not rounds[number]:
                    continue
                _set_limits(
                    panel, references, limits, start, length, bound, number == 0
                )
                count = _rows_in_deficit(panel, limits, start, side, rows)
                changed |= count > 0
                for distance in distances:
                    count = _borrow(panel, limits, start, side, rows, count, distance)
            if count and rounds[1] and rounds[2]:
                # The limits have served, and their first row takes what is left.
                store(limits, start, _carry_along(panel, limits, start, side, length))
                for lane in range(min(LANES, many - first)):
                    rest[line + first + lane] = limits[start + lane]
            unfinished |= count > 0
        if changed:
            panels.scatter(panel, length, width, line, many, values)
        line += many
    return unfinished


@compiled_lean
def _set_limits(
    panel: Array,
    references: Array,
    limits: Array,
    start: int,
    length: int,
    bound: tuple[float, float, float],
    only_excess: bool,
) -> None:
    side, end, share = bound
    for at in range(start, start + length * LANES, LANES):
        reference = (load(references, at, LANES) - end) * side
        limit = reference * share
        if only_excess:
            # `most` and `least` choose their second argument where the first is NaN.
            limit = most(least((load(panel, at, LANES) - end) * side, reference), limit)
        store(limits, at, limit * side + end)


@inlined
def _margin(panel: Array, limits: Array, at: int, side: float) -> Any:
    """Return how far a row is within its bounds; zero beyond them, and for NaN."""
    return most((load(panel, at, LANES) - load(limits, at, LANES)) * side, 0.0)


@inlined
def _take(panel: Array, limits: Array, at: int, side: float, amount: Any) -> None:
    """Take from a row's margin, and let no rounding error carry it past its limit."""
    value, limit = load(panel, at, LANES) * side, load(limits, at, LANES) * side
    store(panel, at, most(least(limit, value), value - amount) * side)


@inlined
def _cover(panel: Array, limits: Array, at: int, side: float, rest: Any) -> None:
    """Reduce a row's deficit to `rest`."""
    value, limit = load(panel, at, LANES) * side, load(limits, at, LANES) * side
    store(panel, at, most(limit - rest, value) * side)


@compiled_lean
def _rows_in_deficit(
    panel: Array, limits: Array, start: int, side: float, rows: Array
) -> int:
    count = 0
    # Rows three apart share no neighbour, so one need not wait for the last.
    for phase in range(3):
        for row in range(phase, len(rows), 3):
            rows[count] = row
            count += any_positive(_margin(panel, limits, start + row * LANES, -side))
    return count


@compiled_lean
def _borrow(
    panel: Array,
    limits: Array,
    start: int,
    side: float,
    rows: Array,
    listed: int,
    distance: int,
) -> int:
    """Cover the listed rows' deficits from `distance` away; list those still short."""
    count = 0
    for number in range(listed):
        row = rows[number]
        # Beyond an end stands the row itself, which has no margin.
        here = start + row * LANES
        left = here - distance * LANES if row >= distance else here
        right = here + distance * LANES if row + distance < len(rows) else here
        deficit = _margin(panel, limits, here, -side)
        on_left = _margin(panel, limits, left, side)
        from_right = least(
            deficit - least(deficit * 0.5, on_left), _margin(panel, limits, right, side)
        )
        from_left = least(deficit - from_right, on_left)
        rest = deficit - from_right - from_left
        _take(panel, limits, left, side, from_left)
        _take(panel, limits, right, side, from_right)
        _cover(panel, limits, here, side, rest)
        rows[count] = row
        count += any_positive(rest)
    return count


@compiled_lean
def _carry_along(
    panel: Array, limits: Array, start: int, side: float, length: int
) -> Any:
    """Carry the deficits to the line's end and back, and return what is still left."""
    carried = filled(panel.dtype.type(0), LANES)
    for turn in range(2 * length):
        here = start + min(turn, 2 * length - 1 - turn) * LANES
        deficit = _margin(panel, limits, here, -side)
        if any_positive(carried + deficit):
            taken = least(carried, _margin(panel, limits, here, side))
            _take(panel, limits, here, side, taken)
            _cover(panel, limits, here, side, taken - taken)
            carried = carried + deficit - taken
        elif turn >= length:
            break
    return carried
