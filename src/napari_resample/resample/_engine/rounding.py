"""Rounding to whole numbers without changing the total intensity.

Rounding to the nearest loses a count that was spread over four pixels. Where that shows,
neighbours pool their fractions instead: two meet, one is left whole, and the other holds
the rest for the next meeting. The winner is drawn with the odds that keep each pixel's
expected value (the pivotal method of Deville and Tillé, 1998). Every value goes up or
down to a whole number, so an empty pixel stays empty.

The draws are seeded by the frame's own values. So a result can be reproduced, and yet
different frames get independent errors, which average away.
"""

import math
from functools import partial

import numpy as np

from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import (
    filled,
    least,
    load_some,
    magnitude,
    most,
    nearest_whole,
    summed,
    where_known,
)

from . import dtypes, lazy
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, flat
from .spectral_pass import spectral_pass

# Pixels whose rounding is judged together, and the share of their light that it may cost.
_STRIP, _HARMLESS = 1024, 1e-3
# The engine's own error, as a share of a value.
_RIPPLE = 2e-6
# How far a fraction with no neighbour looks for another, if it is not next to nothing.
_SEARCH, _DUST = 6, 1e-3
_MOST_IN_BAND = 1 << 24
_SEED_STEPS = 128


def store_conserving(
    values: Array,
    out: Array,
    axes: tuple[int, ...],
    fill: float,
    workers: int | None,
    exact: bool = False,
) -> None:
    """Round a working array, which this overwrites, into `out`. NaN becomes `fill`.

    Light moves only along `axes`. With `exact`, their sum is rounded as one number.
    """
    first, last = min(axes), max(axes)
    shape = tuple(out.shape[axis] for axis in sorted(axes))
    if last - first + 1 > len(axes):
        order = (*(a for a in range(out.ndim) if a not in axes), *sorted(axes))
        values, out = values.transpose(order), out.transpose(order)
        values, last = dtypes.as_working(values, values.dtype, workers), out.ndim - 1

    def rounded(planes: Array, _: int = 0) -> Array:
        _round_planes(planes, shape, fill, exact, workers)
        return planes

    lines = values.reshape(-1, math.prod(shape), math.prod(out.shape[last + 1 :]))
    if lines.shape[2] == 1:
        rounded(lines)
    else:
        spectral_pass(lines, 1, rounded, lines, lines.dtype, workers)
    dtypes.convert(values, out, workers)


def _round_planes(
    planes: Array, shape: tuple[int, ...], fill: float, exact: bool, workers: int | None
) -> None:
    depth, height, width = math.prod(shape[:-2]), *(1, 1, *shape)[-2:]
    size = depth * height * width
    # A band's edge cuts through some counts, so bands are thick.
    slab = height * width if depth > 1 else width if height > 1 else 1
    band = slab * max(
        min(32, _MOST_IN_BAND // slab), 1 << (BLOCK // slab).bit_length() >> 1, 1
    )
    bands, count = -(-size // band), planes.size // size
    holders = np.empty((count, bands), np.intp)
    fractions = np.empty((count, bands))
    step, numbers = max(BLOCK // size, 1), flat(planes)

    def task(number: int) -> None:
        first, part = number // bands * step, number % bands
        some = slice(first, first + step)
        room = min(band, size)
        _round_band(
            numbers[first * size : (first + step) * size], (depth, height, width),
            part * band, min((part + 1) * band, size), np.rint(fill).item(), exact,
            np.empty(room, planes.dtype), np.empty(room, np.int32),
            np.empty(-(-room // _STRIP), np.bool_), holders[some], fractions[some], part,
        )  # fmt: skip

    threads.run(task, -(-count // step) * bands, workers)
    _close(numbers, holders, fractions, exact)


def lazily(
    values: Array, axes: tuple[int, ...], dtype: DType, fill: float, workers: int | None
) -> Array:
    """Do as `store_conserving` for a dask array, each tile on its own."""
    function = partial(_rounded, axes=axes, dtype=dtype, fill=fill, workers=workers)
    result: Array = lazy.elementwise(function, lazy.in_tiles(values, axes), dtype)
    return result


def _rounded(
    block: Array, axes: tuple[int, ...], dtype: DType, fill: float, workers: int | None
) -> Array:
    out = dtypes.allocate(block.shape, dtype)
    store_conserving(np.array(block, order="C"), out, axes, fill, workers)
    return out


@inlined
def _chance(place: int) -> float:
    """Return a number from 0 to 1 that looks random."""
    mixed = np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return float(np.int64(mixed >> np.uint64(40)) + 0.5) / (1 << 24)


@compiled_lean
def _seed(fractions: Array) -> int:
    """Return a seed that any real change of the values alters, but their last bits do not.

    It is made of two sums with random signs, each scaled to unit variance and quantised.
    """
    first = second = squares = np.float32(0)
    for i in range(len(fractions)):
        # This is continuous where a value passes a whole number.
        term = np.float32(fractions[i]) * (np.float32(1) - np.float32(fractions[i]))
        signs = np.uint32(np.uint32(i) * np.uint32(0x9E3779B1))
        first += term if signs & np.uint32(1 << 31) else -term
        second += term if signs & np.uint32(1 << 23) else -term
        squares += term * term
    scale = _SEED_STEPS / math.sqrt(squares + 1e-30)
    return ((round(first * scale) << 14) + round(second * scale)) << 32


@inlined
def _meet(
    plane: Array, one: int, has: float, other: int, holds: float, chance: float
) -> tuple[int, float]:
    """Leave one of two pixels whole, and return the other with its new fraction."""
    both = has + holds
    full = both >= 1
    # The winner takes a whole count if there is one, and otherwise all that there is.
    wins = chance * min(both, 2 - both) < min(has, 1 - holds)
    plane[np.uintp(other + (one - other) * wins)] += np.float32(full)
    return other + (one - other) * (wins != full), both - full


@compiled_lean
def _rounds_plainly(values: Array, fill: float) -> bool:
    """Fill the gaps of a strip, and tell whether rounding it to the nearest is harmless."""
    zero = filled(values.dtype.type(0), LANES)
    errors = squares = sizes = gaps = zero
    darkest = zero + np.inf
    for at in range(0, len(values), LANES):
        value = load_some(values, at, len(values) - at, zero)
        known = where_known(value, value)
        error = known - nearest_whole(known)
        errors, squares = errors + error, squares + error * error
        sizes, gaps = sizes + magnitude(known), gaps + value
        darkest = least(load_some(values, at, len(values) - at, darkest), darkest)
    if np.isnan(summed(gaps)):
        gap = values.dtype.type(fill)
        for i in range(len(values)):
            values[i] = values[i] if values[i] == values[i] else gap
    lost, light = summed(errors), summed(sizes)
    spread = summed(squares)
    # Only fractions that are as varied as noise makes them cancel. Any others must be
    # small beside the light above the background, which may be a camera's offset.
    if spread > len(values) / 16:
        allowed = 4 * math.sqrt(spread)
    else:
        above = summed(
            most(sizes - magnitude(darkest) * float(-(-len(values) // LANES)), 0.0)
        )
        allowed = _HARMLESS * above
    return bool(abs(lost) <= min(_HARMLESS * light, allowed + _RIPPLE * light))


@compiled_lean
def _round_band(
    planes: Array,
    shape: tuple[int, int, int],
    start: int,
    stop: int,
    fill: float,
    exact: bool,
    fractions: Array,
    holders: Array,
    plain: Array,
    last_holders: Array,
    last_fractions: Array,
    number: int,
) -> None:
    """Pool the fractions in one band of each plane, but for the last one left over."""
    size = shape[0] * shape[1] * shape[2]
    for index in range(len(last_holders)):
        band, pooled = planes[index * size + start : index * size + stop], False
        strips = -(-len(band) // _STRIP)
        for strip in range(strips):
            values = band[strip * _STRIP : (strip + 1) * _STRIP]
            plain[strip] = _rounds_plainly(values, fill) and not exact
            pooled |= not plain[strip]
        holder, fraction = 0, 0.0
        if pooled:
            for strip in range(strips):
                part = slice(strip * _STRIP, min((strip + 1) * _STRIP, len(band)))
                _take_fractions(
                    band[part], fractions[part], holders[part], strip * _STRIP,
                    plain[strip], 0.0 if exact else _RIPPLE,
                )  # fmt: skip
            seed = start + _seed(fractions[: len(band)])
            holder, fraction = _pool(
                band, shape, start, fractions, holders, plain, seed
            )
        last_holders[index, number] = start + holder
        last_fractions[index, number] = fraction


@compiled_lean
def _take_fractions(
    values: Array,
    fractions: Array,
    holders: Array,
    first: int,
    plain: bool,
    ripple: float,
) -> None:
    """Round a strip down. A pixel with a fraction holds it, and the others hold -1."""
    if plain:
        holders[:], fractions[:] = -1, 0
        return
    slack = values.dtype.type(ripple)
    for i in range(len(values)):
        value, nearest = values[i], np.rint(values[i])
        whole = abs(value - nearest) <= slack * abs(value)
        values[i] = nearest if whole else np.floor(value)
        fractions[i] = value - np.floor(value)
        holders[i] = np.int32(-1 if whole else first + i)


@compiled_lean
def _pool(
    band: Array,
    shape: tuple[int, int, int],
    start: int,
    fractions: Array,
    holders: Array,
    plain: Array,
    seed: int,
) -> tuple[int, float]:
    """Hand each fraction on to a later neighbour that has one, and return the last."""
    depth, height, width = shape
    count, sheet = len(band), height * width
    stray, strays = 0, 0.0
    for row in range(start // width, (start + count - 1) // width + 1):
        z, y = divmod(row, height)
        down = width if y + 1 < height else count
        behind = sheet if z + 1 < depth else count
        # Going along the axis whose lowest zero bit is lowest completes squares of 2, 4
        # and 8 pixels in turn, each of which keeps its sum.
        rank, other = ~y & (y + 1), behind
        if down == count or (behind < count and ~z & (z + 1) < rank):
            rank, down, other = ~z & (z + 1), behind, down
        origin = row * width - start
        left, stop = max(-origin, 0), min(width, count - origin)
        while left < stop and plain[(origin + left) // _STRIP]:
            left += _STRIP - (origin + left) % _STRIP
        for x in range(left, stop):
            i = origin + x
            if holders[np.uintp(i)] < 0:
                continue
            right = 1 if x + 1 < width else count
            first, second = (right, down) if ~x & (x + 1) <= rank else (down, right)
            j = i + first
            if j >= count or holders[np.uintp(j)] < 0:
                j = -1
                down_left = width - 1 if x else count
                for ahead in (second, other, down_left, width + right):
                    if i + ahead < count and holders[np.uintp(i + ahead)] >= 0:
                        j = i + ahead
                        break
            own, has = np.intp(holders[np.uintp(i)]), float(fractions[np.uintp(i)])
            if j < 0 and _DUST < has < 1 - _DUST:
                j = _nearest_later(holders, count, i, x, width, height - y)
            if j < 0:
                stray, strays = _meet(band, own, has, stray, strays, _chance(seed + i))
            else:
                at = np.uintp(j)
                holders[at], fractions[at] = _meet(
                    band, own, has, np.intp(holders[at]), float(fractions[at]),
                    _chance(seed + i),
                )  # fmt: skip
    return stray, strays


@compiled_lean
def _nearest_later(
    holders: Array, count: int, i: int, x: int, width: int, rows: int
) -> int:
    found, shortest = -1, 2 * _SEARCH**2
    for down in range(min(_SEARCH + 1, rows)):
        for right in range(
            max(-_SEARCH, -x) if down else 1, min(_SEARCH + 1, width - x)
        ):
            j, distance = i + down * width + right, down**2 + right**2
            if j < count and distance < shortest and holders[np.uintp(j)] >= 0:
                found, shortest = j, distance
    return found


@compiled_lean
def _close(planes: Array, holders: Array, fractions: Array, exact: bool) -> None:
    """Pool what each plane's bands left over, and round the very last fraction."""
    size = len(planes) // len(holders)
    for index in range(len(holders)):
        plane, holder, held = planes[index * size : (index + 1) * size], 0, 0.0
        seed = 0
        for band in range(holders.shape[1]):
            other, has = holders[index, band], fractions[index, band]
            seed = (seed + other + round(has * 1000)) * 31 % (1 << 48)
            holder, held = _meet(plane, other, has, holder, held, _chance(seed))
        plane[holder] += held > (0.5 if exact else _chance(seed + 1))
