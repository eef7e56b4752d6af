"""Parting a line into what sinc can move and what it would ring on.

Sinc rings afar in proportion to a line's local content at half a cycle per sample. That
is harmless where it is the line's usual noise. Where it stands out, a sharp part is
taken off that holds it all: a lone spike whole, a quarter of the second difference of a
hard edge, and only the band around that frequency of anything softer.

Every decision is a ramp, looks a few dozen samples along one line, and compares the line
with itself. So the parts do not depend on the scale, the offset or any other line.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import (
    any_positive,
    filled,
    least,
    load,
    magnitude,
    most,
    store,
)

from . import borders, dtypes, panels
from .dtypes import Array, DType
from .line_loops import LANES

Room = tuple[Array, ...]

# Rows that are judged together, and such groups that share a usual roughness.
_GROUP, _STRETCH = 4, 8
# The rows, and the groups, to either side from which a local Nyquist content is summed.
_REACH, _GROUPS_IN_REACH = 12, 3
_HALO = _REACH + 2 * _GROUP
# A second difference stands out from this many times the usual sum over a group, which
# for Gaussian noise is near seven standard deviations.
_STANDS_OUT = 2.6
# The engine's own ripple, as a share of the level.
_RIPPLE = 2e-5
_TINY = 1e-30
# Nyquist content over curvature is 0.25 for a spike or a step. For a Gaussian bead it is
# about 0.1 at a sigma of 0.7 px, 0.025 at 1 px, and 0.001 at 1.35 px. Beads
# must not count as hard: moving a part of them linearly makes their peaks flicker.
_HARD, _SOFT = 0.14, 1e-3
# A spike is lone if it is this many times as high as its shoulders. Those of the
# narrowest spot that optics give, with a sigma of 0.5 px, are a seventh of its height.
_LONE = 24.0

# The binomial factor makes the window blind to any level and slope.
_WINDOW = np.convolve(np.kaiser(2 * _REACH - 1, 12), [1, 2, 1])
_WINDOW /= _WINDOW.max()
_WINDOW_SUM = float(_WINDOW.sum())
_EVEN = _WINDOW[_REACH:] * (-1.0) ** np.arange(_REACH + 1)
# This sees what the even one misses: a feature midway between two samples.
_ODD = _EVEN * np.arange(_REACH + 1) * 0.4


def room_for(length: int, mode: str, work: DType) -> Room:
    """Return the tables and the scratch space for panels of lines of one length."""
    groups = -(-length // _GROUP)
    floats = dtypes.aligned((2 * _GROUP + 5) * groups * LANES, work)
    cut = _GROUP * groups * LANES
    return (
        _rows(length, mode),
        floats[:cut],
        floats[cut : 2 * cut],
        floats[2 * cut :],
        np.empty(groups, np.intp),
        np.empty(groups, np.bool_),
    )


@lru_cache(maxsize=32)
def _rows(length: int, mode: str) -> Array:
    return borders.fold(np.arange(-_HALO, length + _HALO), length, mode) * LANES


@inlined
def _row(panel: Array, start: int, rows: Array, row: int) -> Any:
    return load(panel, start + rows[np.uintp(row + _HALO)], LANES)


@inlined
def _wraps(rows: Array) -> bool:
    return bool(rows[_HALO - 1] > LANES)


@inlined
def _ramp(value: Any, foot: Any) -> Any:
    """Rise from 0 at `foot` to 1 at one and a half times that."""
    return least(most((value - foot) * 2.0 / (foot + _TINY), 0.0), 1.0)


@compiled_lean
def _screen(panel: Array, start: int, length: int, room: Room) -> int:
    """List the groups in which some line stands out, and return their number.

    The first three parts of the table get each group's summed and largest second
    difference, and the size from which one stands out.
    """
    rows, _, _, table, hits, marked = room
    groups, zero = len(marked), filled(panel.dtype.type(0), LANES)
    # The corner that a mirror makes of a slope is no part of the image.
    part, rim = groups * LANES, int(not _wraps(rows))
    here = _row(panel, start, rows, 0)
    rise = here - _row(panel, start, rows, -1)
    for group in range(groups):
        total = peak = zero
        for row in range(_GROUP):
            ahead = _row(panel, start, rows, group * _GROUP + row + 1)
            inner = rim <= group * _GROUP + row < length - rim
            bend = magnitude(ahead - here - rise) if inner else zero
            total, peak, rise, here = (
                total + bend,
                most(peak, bend),
                ahead - here,
                ahead,
            )
        store(table, group * LANES, total)
        store(table, part + group * LANES, peak)

    stretches = max(groups // _STRETCH, 1)
    for stretch in range(stretches):
        first = stretch * _STRETCH
        stop = groups if stretch == stretches - 1 else first + _STRETCH
        # Cutting the sums down to their mean, over and over, leaves what is usual.
        usual = zero + np.inf
        for _ in range(4):
            total = zero
            for group in range(first, stop):
                total = total + least(load(table, group * LANES, LANES), usual)
            usual = total * (1 / (stop - first))
        store(table, 3 * part + stretch * LANES, usual)

    # An estimate from few groups is often too low, so it gets a wider berth.
    found, factor = 0, _STANDS_OUT * (1 + 4 / min(groups, 3 * _STRETCH))
    for stretch in range(stretches):
        first, usual = stretch * _STRETCH, zero
        for near in range(max(stretch - 1, 0), min(stretch + 2, stretches)):
            usual = most(usual, load(table, 3 * part + near * LANES, LANES))
        level = magnitude(_row(panel, start, rows, first * _GROUP))
        limit = most(usual * factor, level * _RIPPLE + _TINY)
        for group in range(
            first, groups if stretch == stretches - 1 else first + _STRETCH
        ):
            store(table, 2 * part + group * LANES, limit)
            hits[found] = group
            found += any_positive(load(table, part + group * LANES, LANES) - limit)
    return found


@inlined
def _nyquist(panel: Array, start: int, rows: Array, row: int) -> Any:
    """Return the even and the odd content around a row."""
    even = _row(panel, start, rows, row)
    odd = even - even
    for k in range(1, _REACH + 1):
        after, before = (
            _row(panel, start, rows, row + k),
            _row(panel, start, rows, row - k),
        )
        even, odd = even + (after + before) * _EVEN[k], odd + (after - before) * _ODD[k]
    return even, odd


@compiled_lean
def _take_off(panel: Array, start: int, length: int, room: Room, count: int) -> None:
    """Move the step that is ready for the listed groups into the sharp part."""
    _, sharp, step, _, listed, marked = room
    for number in range(count):
        group = listed[number]
        for row in range(group * _GROUP, min((group + 1) * _GROUP, length)):
            amount = load(step, row * LANES, LANES)
            store(
                panel,
                start + row * LANES,
                load(panel, start + row * LANES, LANES) - amount,
            )
            if marked[group]:
                amount = amount + load(sharp, row * LANES, LANES)
            store(sharp, row * LANES, amount)
        marked[group] = True


@compiled_lean
def _spikes(panel: Array, start: int, length: int, room: Room, found: int) -> int:
    """Weigh how hard and how soft each listed group is, and make its spikes the step.

    Groups that are neither leave the list, whose new length is returned.
    """
    rows, _, step, table, hits, marked = room
    groups, kept = len(marked), 0
    part = groups * LANES
    for number in range(found):
        group = hits[number]
        at, first = group * LANES, group * _GROUP
        limit = load(table, 2 * part + at, LANES)
        even, odd = _nyquist(panel, start, rows, first + _GROUP // 2)
        content = most(magnitude(even), magnitude(odd))
        curvature = load(table, at, LANES)
        for apart, weight in ((1, 0.5), (2, 0.07)):
            both = load(table, max(group - apart, 0) * LANES, LANES) + load(
                table, min(group + apart, groups - 1) * LANES, LANES
            )
            curvature = curvature + both * weight
        rings = _ramp(content, most(limit * 0.25, curvature * _SOFT))
        rings = rings * _ramp(load(table, part + at, LANES), limit)
        if not any_positive(rings):
            continue
        hardness = _ramp(content, curvature * _HARD)
        store(table, 3 * part + at, rings * hardness)
        store(table, 4 * part + at, least((rings - rings * hardness) * 8.0, rings))
        hits[kept], kept = group, kept + 1
        for row in range(first, first + _GROUP):
            # At an end, a spike's mirror image would hide that it is alone.
            back = 1 if row == 0 and not _wraps(rows) else -1
            on = -1 if row == length - 1 and not _wraps(rows) else 1
            here = _row(panel, start, rows, row)
            before = _row(panel, start, rows, row + back)
            after = _row(panel, start, rows, row + on)
            median = least(most(here, least(before, after)), most(before, after))
            height, beside = (
                magnitude(here - median),
                least(
                    magnitude(before - _row(panel, start, rows, row + 2 * back)),
                    magnitude(after - _row(panel, start, rows, row + 2 * on)),
                ),
            )
            lone = _ramp(height, most(beside * _LONE, limit * 0.5)) * rings
            store(step, row * LANES, (here - (before + after) * 0.5) * lone)
    return kept


@compiled_lean
def _edges(panel: Array, start: int, room: Room, found: int) -> bool:
    """Make the step of what is still hard, and tell whether anything soft is left."""
    rows, _, step, table, hits, marked = room
    part, soft = len(marked) * LANES, False
    for number in range(found):
        at, first = hits[number] * LANES, hits[number] * _GROUP
        limit, hard = (
            load(table, 2 * part + at, LANES),
            load(table, 3 * part + at, LANES),
        )
        peak = hard - hard
        for row in range(first, first + _GROUP):
            both = _row(panel, start, rows, row - 1) + _row(panel, start, rows, row + 1)
            bend = _row(panel, start, rows, row) * 2.0 - both
            share = _ramp(magnitude(bend), limit)
            store(step, row * LANES, bend * share * hard * 0.25)
            peak = most(peak, share)
        weight = load(table, 4 * part + at, LANES) * peak
        store(table, 4 * part + at, weight)
        soft |= any_positive(weight)
    return soft


@compiled_lean
def _band(panel: Array, start: int, room: Room, found: int) -> int:
    """Make the step of the band around what is soft; list its groups, and count them."""
    rows, _, step, table, listed, marked = room
    groups, zero = len(marked), filled(panel.dtype.type(0), LANES)
    part, count = groups * LANES, 0
    # The table's first two parts are free by now, and hold a weight for each node: the
    # first row of each group, and of one more.
    for node in range(groups + 1):
        store(table, node * LANES, zero)
    for number in range(found):
        group = listed[number]
        weight = load(table, 4 * part + group * LANES, LANES)
        for node in range(
            max(group - _GROUPS_IN_REACH, 0),
            min(group + _GROUPS_IN_REACH + 1, groups) + 1,
        ):
            store(table, node * LANES, most(load(table, node * LANES, LANES), weight))
    last = zero
    for node in range(groups + 1):
        amplitude = load(table, node * LANES, LANES)
        if any_positive(amplitude):
            even, _ = _nyquist(panel, start, rows, node * _GROUP)
            amplitude = amplitude * even * (1 / _WINDOW_SUM)
        if node and any_positive(magnitude(amplitude) + magnitude(last)):
            listed[count], count = node - 1, count + 1
            for row in range(_GROUP):
                wave = (last + (amplitude - last) * (row / _GROUP)) * (
                    1.0 - row % 2 * 2
                )
                store(step, ((node - 1) * _GROUP + row) * LANES, wave)
        last = amplitude
    return count


@compiled_lean
def set_aside(panel: Array, start: int, length: int, room: Room) -> bool:
    """Move a panel's sharp part into `room`, and tell whether there is any."""
    _, _, _, _, _, marked = room
    found = _spikes(panel, start, length, room, _screen(panel, start, length, room))
    if not found:
        return False
    for group in range(len(marked)):
        marked[group] = False
    _take_off(panel, start, length, room, found)
    soft = _edges(panel, start, room, found)
    _take_off(panel, start, length, room, found)
    if soft:
        _take_off(panel, start, length, room, _band(panel, start, room, found))
    return True


@compiled_lean
def put_back(room: Room, taps: Array, weights: Array, out: Array, at: int) -> None:
    """Add to each row of a panel the sharp part at its two `taps`."""
    _, sharp, _, _, _, marked = room
    for row in range(len(taps)):
        for k in range(2):
            tap = np.uintp(taps[row, k])
            if marked[tap // np.uintp(_GROUP)]:
                part = load(sharp, taps[row, k] * LANES, LANES) * weights[row, k]
                store(out, at + row * LANES, load(out, at + row * LANES, LANES) + part)


@compiled_lean
def _hand_over(
    room: Room,
    line: int,
    lanes: int,
    length: int,
    width: int,
    values: Array,
    out: Array,
) -> None:
    _, sharp, _, _, _, marked = room
    for group in range(len(marked)):
        if not marked[group]:
            continue
        for row in range(group * _GROUP, min((group + 1) * _GROUP, length)):
            if not any_positive(magnitude(load(sharp, row * LANES, LANES))):
                continue
            for lane in range(lanes):
                amount = sharp[np.uintp(row * LANES + lane)]
                if amount != 0:
                    sheet, column = divmod(line + lane, width)
                    at = np.uintp((sheet * length + row) * width + column)
                    values[at], out[at] = values[at] - amount, out[at] + amount


@compiled_lean
def split_lines(
    values: Array,
    out: Array,
    length: int,
    width: int,
    lines: tuple[int, int],
    panel: Array,
    room: Room,
) -> bool:
    """Move the sharp part of a range of lines onto `out`, and tell if there is any."""
    line, any_found = lines[0], False
    while line < lines[1]:
        many = panels.gather(values, length, width, line, lines[1], panel)
        for p in range(-(-many // LANES)):
            if set_aside(panel, p * length * LANES, length, room):
                any_found, lanes = True, min(many - p * LANES, LANES)
                _hand_over(room, line + p * LANES, lanes, length, width, values, out)
        line += many
    return any_found
