"""The weighted sums of a run of points, emitted as vector instructions.

The numbers of axes, of taps and of colours reach the compiler as the lengths of tuples. So
there is one version for each of those and each dtype, and none for each kernel.
"""

import functools
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_resample._runtime.emitting import (
    LANE,
    Memory,
    broadcast,
    concatenated,
    counted_loop,
    fused,
    shuffle,
    unpacked,
    variable,
)

# Points taken at once. The rows of a box are swept in columns this wide, which keeps
# the part of the source that they touch in cache whatever the angle.
RUN = 128
LARGEST_GROUP = 8


def lanes_for(taps: int) -> int:
    """Return the width of the vector that holds `taps` weights."""
    return 2 if taps <= 2 else -(-taps // 4) * 4


def read_for(taps: int, colours: int) -> int:
    """Return how many elements of a row are loaded for one point."""
    lanes = lanes_for(taps)
    return lanes if colours == 1 else 1 << (lanes * colours - 1).bit_length()


def group_for(taps: int) -> int:
    """Return how many points are evaluated side by side, as registers allow."""
    return LARGEST_GROUP if taps <= 4 else 4 if taps <= 8 else 2


@intrinsic  # type: ignore[untyped-decorator]
def step_along(
    typing: Any, wholes: Any, parts: Any, strides: Any, skip: Any, count: Any,
    offsets: Any, fractions: Any,
) -> Any:  # fmt: skip
    """Find the offsets and fractions of `count` points of a straight run, after `skip`.

    `wholes` and `parts` have them for a run that begins on a sample, and `parts` ends with
    the fractions at which this one begins. So no large position is rounded to float32.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole, part, offset, fraction = (
            Memory(context, builder, signature.args[i], values[i]) for i in (0, 1, 5, 6)
        )
        index, lanes, axes = values[3].type, LARGEST_GROUP, range(strides.count)
        steps = [
            broadcast(builder, builder.trunc(step, LANE), lanes)
            for step in unpacked(builder, values[2])
        ]
        firsts = [
            broadcast(builder, part.one(index(len(axes) * RUN + axis)), lanes)
            for axis in axes
        ]
        one = firsts[0].type([1.0] * lanes)
        with counted_loop(builder, values[4], lanes) as i:
            total = whole.load(builder.add(i, values[3]), lanes)
            for axis, step, first in zip(axes, steps, firsts, strict=True):
                at = builder.add(i, index(axis * RUN))
                t = builder.fadd(part.load(builder.add(at, values[3]), lanes), first)
                carries = builder.fcmp_ordered(">=", t, one)
                less = builder.select(carries, one, one.type(None))
                fraction.store(at, builder.fsub(t, less))
                more = builder.select(carries, step, step.type(None))
                total = builder.add(total, more)
            offset.store(i, builder.sext(total, ir.VectorType(index, lanes)))

    index = types.intp
    return types.none(wholes, parts, strides, index, index, offsets, fractions), emit


@intrinsic  # type: ignore[untyped-decorator]
def weighted_sums(
    typing: Any, source: Any, start: Any, strides: Any, offsets: Any, fractions: Any,
    count: Any, polynomials: Any, degree: Any, taps: Any, colours: Any, out: Any,
    at: Any, ahead: Any,
) -> Any:  # fmt: skip
    """Store `count` points, at least a group, and prefetch what lies `ahead` of them.

    A `degree` of None is ``len(taps) - 1``, unrolled. With several colours, up to two
    elements of `out` after the run are spoiled.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        samples, firsts, phases, table, target = (
            Memory(context, builder, signature.args[i], values[i])
            for i in (0, 3, 4, 6, 10)
        )
        group = _Group(
            builder, samples, unpacked(builder, values[2]), phases, table,
            None if degree is types.none else values[7], taps.count, colours.count,
        )  # fmt: skip
        index = values[1].type
        size, later = index(group.size), builder.add(values[1], values[12])
        last = builder.sub(values[5], size)
        with counted_loop(builder, values[5], group.size) as i:
            # The last group overlaps the one before it instead of leaving a tail.
            i = builder.select(builder.icmp_signed("<", i, last), i, last)
            corners = [firsts.one(builder.add(i, index(p))) for p in range(group.size)]
            samples.prefetch(builder.add(later, corners[0]))
            place = builder.add(values[11], builder.mul(i, index(colours.count)))
            for skip, vector in group.sums(values[1], corners, i):
                target.store(builder.add(place, index(skip)), vector)

    index = types.intp
    signature = types.none(
        source, index, strides, offsets, fractions, index, polynomials, degree, taps,
        colours, out, index, index,
    )  # fmt: skip
    return signature, emit


class _Group:
    """Emits the sums of points that are evaluated side by side."""

    def __init__(
        self, builder: Any, samples: Memory, steps: list[Any], phases: Memory,
        table: Memory, degree: Any, taps: int, colours: int,
    ) -> None:  # fmt: skip
        self.builder, self.samples, self.steps = builder, samples, steps
        self.phases, self.table, self.degree = phases, table, degree
        self.taps, self.colours, self.index = taps, colours, steps[0].type
        self.size, self.lanes = group_for(taps), lanes_for(taps)
        self.is_linear = taps == 2 and degree is None
        # The table's first point then has the slopes of the two weights, and their starts.
        self.lines = [
            table.load(self.index(n * self.size * self.lanes), self.lanes)
            for n in range(2 * self.is_linear)
        ]

    def sums(self, start: Any, corners: list[Any], first: Any) -> list[tuple[int, Any]]:
        """Return vectors of results, each with its place after the group's first."""
        builder, colours = self.builder, self.colours
        places = [
            builder.add(first, self.index(axis * RUN))
            for axis in range(len(self.steps))
        ]
        fractions = [self.phases.load(place, self.size) for place in places]
        if self.is_linear and self.samples.holds_pairs(colours):
            planes = self._paired(start, corners, fractions)
            every = concatenated(
                builder, (planes * 2)[: 1 << (colours - 1).bit_length()]
            )
            order = [
                c * self.size + p for p in range(self.size) for c in range(colours)
            ]
            return [(0, shuffle(builder, every, every, order))]
        weights = self._weights(fractions)
        if colours == 1:
            return [(0, self._grey(start, corners, weights))]

        def of_point(p: int, axis: int, picks: list[int]) -> Any:
            """Emit one point's weight for the tap that each lane has."""
            if not self.is_linear:
                own = [p * self.lanes + tap for tap in picks]
                return shuffle(builder, weights[axis], weights[axis], own)
            # Working these out again is quicker than moving them across a register.
            t = self.phases.one(builder.add(places[axis], self.index(p)))
            return self._ramp(broadcast(builder, t, len(picks)), picks)

        return [
            (
                p * colours,
                self._coloured(
                    builder.add(start, corner), functools.partial(of_point, p)
                ),
            )
            for p, corner in enumerate(corners)
        ]

    def _ramp(self, fractions: Any, taps: list[int]) -> Any:
        slope, start = (shuffle(self.builder, v, v, taps) for v in self.lines)
        return fused(self.builder, slope, fractions, start)

    def _spread(self, vector: Any, lane: int, stride: int) -> Any:
        picks = [p * stride + lane for p in range(self.size) for _ in range(self.lanes)]
        return shuffle(self.builder, vector, vector, picks)

    def _weights(self, fractions: list[Any]) -> list[Any]:
        """Emit Horner's rule for all taps of all points; the highest power is first."""
        builder, index, width = self.builder, self.index, self.size * self.lanes

        def term(power: Any) -> Any:
            return self.table.load(builder.mul(power, index(width)), width)

        def horner(power: Any) -> None:
            addend = term(power)
            for slot, t in zip(slots, spread, strict=True):
                builder.store(fused(builder, builder.load(slot), t, addend), slot)

        spread = [self._spread(each, 0, 1) for each in fractions]
        slots = [variable(builder, term(index(0))) for _ in spread]
        if self.degree is None:
            for power in range(1, self.taps):
                horner(index(power))
        else:
            with counted_loop(builder, self.degree) as power:
                horner(builder.add(power, index(1)))
        return [builder.load(slot) for slot in slots]

    def _weighed(self, rows: Iterator[tuple[Any, Any]]) -> Any:
        """Emit the sum of the products of pairs."""
        total = self.builder.fmul(*next(rows))
        for values, weight in rows:
            total = fused(self.builder, values, weight, total)
        return total

    def _row(self, start: Any, axis: int, tap: int) -> Any:
        step = self.builder.mul(self.steps[axis], self.index(tap))
        return self.builder.add(start, step)

    def _paired(self, start: Any, corners: list[Any], fractions: list[Any]) -> Any:
        """Emit each colour of two taps, a lane a point, so that no weight is spread."""
        axis, colours = len(self.steps) - len(fractions), self.colours
        if len(fractions) == 1:
            places = [self.builder.add(start, corner) for corner in corners]
            both = self.samples.gather_pairs(places, colours)
            sides = [both[:colours], both[colours:]]
        else:
            sides = [
                self._paired(self._row(start, axis, tap), corners, fractions[1:])
                for tap in (0, 1)
            ]
        weights = [self._ramp(fractions[0], [tap] * self.size) for tap in (0, 1)]
        return [
            self._weighed(zip(pair, weights, strict=True))
            for pair in zip(*sides, strict=True)
        ]

    def _grey(self, start: Any, corners: list[Any], weights: list[Any]) -> Any:
        """Emit points whose taps along the last axis lie side by side."""
        builder, lanes = self.builder, self.lanes

        def gather(axis: int, at: Any) -> Any:
            if axis == len(self.steps) - 1:
                return self.samples.gather([builder.add(at, c) for c in corners], lanes)
            return self._weighed(
                (
                    gather(axis + 1, self._row(at, axis, tap)),
                    self._spread(weights[axis], tap, lanes),
                )
                for tap in range(self.taps)
            )

        total, width = builder.fmul(gather(0, start), weights[-1]), lanes
        while width > 1:
            parts = 3 if width == 12 else 2
            first, *others = (
                shuffle(builder, total, total, [*range(part, self.size * width, parts)])
                for part in range(parts)
            )
            total, width = functools.reduce(builder.fadd, others, first), width // parts
        return total

    def _coloured(self, start: Any, weights: Any) -> Any:
        """Emit one point of a picture, with each tap's colours in four lanes."""
        builder, taps, colours = self.builder, self.taps, self.colours
        places = [(t, min(lane, colours - 1)) for t in range(taps) for lane in range(4)]

        def row(tap: int) -> Any:
            read = self.samples.load(self._row(start, 0, tap), read_for(taps, colours))
            return self.samples.as_floats(
                shuffle(builder, read, read, [t * colours + c for t, c in places])
            )

        total = self._weighed(
            (row(tap), weights(0, [tap] * len(places))) for tap in range(taps)
        )
        total = builder.fmul(total, weights(1, [t for t, _ in places]))
        pairs = (
            shuffle(builder, total, total, [*range(i, i + 8)])
            for i in range(0, 4 * taps, 8)
        )
        pair = functools.reduce(builder.fadd, pairs)
        return builder.fadd(
            *(shuffle(builder, pair, pair, [*range(i, i + 4)]) for i in (0, 4))
        )
