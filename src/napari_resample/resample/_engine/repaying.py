"""Bringing lines into an integer dtype's range without changing their sums.

Cutting an undershoot off at zero would make light. Instead its neighbours pay for it,
the nearest first and both sides alike, so that the light stays where it was.
"""

from typing import Any

import numpy as np

from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import any_positive, filled, least, load, most, store

from . import panels
from .dtypes import Array
from .line_loops import LANES

# The least and greatest value, the distances at which neighbours are asked in turn,
# whether the rest of the line pays what they cannot, and room for a list of rows.
Terms = tuple[float, float, Array, bool, Array]


def terms_for(
    limits: tuple[float, float], length: int, zoom: float, whole_line: bool
) -> Terms:
    """Return the terms for lines whose lobes are `zoom` samples wide."""
    lobe = max(zoom, 1.0)
    distances = dict.fromkeys(max(round(lobe * k), 1) for k in (1, 0.5, 1.5, 2))
    return *limits, np.array(list(distances)), whole_line, np.empty(length, np.intp)


@compiled_lean
def repay(panel: Array, start: int, length: int, terms: Terms) -> bool:
    """Bring a panel into range, and tell whether anything was out of it."""
    low, high = terms[0], terms[1]
    if low == -np.inf and high == np.inf:
        return False
    zero = filled(panel.dtype.type(0), LANES)
    lowest, highest = zero + np.inf, zero - np.inf
    for row in range(length):
        value = load(panel, start + row * LANES, LANES)
        lowest, highest = least(value, lowest), most(value, highest)
    under, over = any_positive(zero + low - lowest), any_positive(highest - high)
    if under:
        _repay_side(panel, start, length, low, 1.0, terms)
    if over:
        _repay_side(panel, start, length, high, -1.0, terms)
    return bool(under or over)


@inlined
def _spare(value: Any, limit: float, sign: float) -> Any:
    """Return how far a value is within a limit; zero beyond it, and for NaN."""
    return most((value - limit) * sign, 0.0)


@compiled_lean
def _repay_side(
    panel: Array, start: int, length: int, limit: float, sign: float, terms: Terms
) -> None:
    _, _, distances, whole_line, owing = terms
    count = 0
    # Rows three apart share no neighbour, so one need not wait for the last.
    for phase in range(3):
        for row in range(phase, length, 3):
            owing[count] = row
            value = load(panel, start + row * LANES, LANES)
            count += any_positive((value - limit) * -sign)
    for distance in distances:
        count, listed = 0, count
        for number in range(listed):
            row = owing[number]
            # Beyond an end is the row itself, which has nothing to spare.
            here = start + row * LANES
            left = here - distance * LANES if row >= distance else here
            right = here + distance * LANES if row + distance < length else here
            value = load(panel, here, LANES)
            before, after = load(panel, left, LANES), load(panel, right, LANES)
            debt, spare = _spare(value, limit, -sign), _spare(before, limit, sign)
            second = least(debt - least(debt * 0.5, spare), _spare(after, limit, sign))
            first = least(debt - second, spare)
            rest = debt - second - first
            store(panel, left, before - first * sign)
            store(panel, right, after - second * sign)
            store(panel, here, value + debt * sign - rest * sign)
            owing[count] = row
            count += any_positive(rest)
    if count and whole_line:
        _pass_on(panel, start, length, limit, sign)


@compiled_lean
def _pass_on(panel: Array, start: int, length: int, limit: float, sign: float) -> None:
    """Carry what is still owed to the line's end, and if need be back again."""
    owed = filled(panel.dtype.type(0), LANES)
    for turn in range(2 * length):
        here = start + min(turn, 2 * length - 1 - turn) * LANES
        value = load(panel, here, LANES)
        debt = _spare(value, limit, -sign)
        if any_positive(owed + debt):
            paid = least(owed, _spare(value, limit, sign))
            store(panel, here, value + (debt - paid) * sign)
            owed = owed + debt - paid
        elif turn >= length:
            return


@compiled_lean
def repay_lines(
    values: Array,
    length: int,
    width: int,
    lines: tuple[int, int],
    panel: Array,
    terms: Terms,
) -> bool:
    """Do as `repay` for a range of the lines of (outer, length, width)."""
    line, any_changed = lines[0], False
    while line < lines[1]:
        many, changed = (
            panels.gather(values, length, width, line, lines[1], panel),
            False,
        )
        for p in range(-(-many // LANES)):
            changed |= repay(panel, p * length * LANES, length, terms)
        if changed:
            panels.scatter(panel, length, width, line, many, values)
        any_changed |= changed
        line += many
    return any_changed
