"""Panels: lines of (outer, length, width) laid side by side, one in each vector lane."""

from collections.abc import Callable

import numpy as np

from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import filled, load, load_some, store

from . import dtypes
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, transpose

# The panels that are gathered at once, so that whole cache lines are used.
_BAND = 4
_NARROW = LANES // 2


def empty(length: int, width: int, work: DType) -> Array:
    """Return room for as many panels as `gather` fills at once."""
    return dtypes.aligned(length * LANES * (1 if width < _NARROW else _BAND), work)


def share_out(
    task: Callable[[tuple[int, int]], None],
    lines: int,
    length: int,
    workers: int | None,
) -> None:
    """Call `task` with the start and stop of ranges of lines, on several threads."""
    step = max(BLOCK // length // (_BAND * LANES), 1) * _BAND * LANES
    threads.run_apart(
        lambda i: task((i * step, min((i + 1) * step, lines))),
        -(-lines // step),
        workers,
    )


@compiled_lean
def gather(
    source: Array, length: int, width: int, line: int, stop: int, panel: Array
) -> int:
    """Fill panels with lines from `line` on, and return how many lines they took."""
    sheet, column = divmod(line, width)
    narrow, start = width < _NARROW, sheet * length * width + column
    many = min(stop - line, LANES if narrow else min(_BAND * LANES, width - column))
    # Lanes that no line fills must not hold slow denormal numbers.
    for j in range(length * LANES if narrow and many < LANES else 0):
        panel[j] = 0
    if width == 1:
        transpose(source, start, length, panel, 0, LANES, many, length)
    elif narrow:
        for lane in range(many):
            here = (line + lane) // width * length * width + (line + lane) % width
            for j in range(length):
                panel[np.uintp(j * LANES + lane)] = source[np.uintp(here + j * width)]
    else:
        rest, panels = filled(panel.dtype.type(0), LANES), -(-many // LANES)
        for j in range(length):
            for p in range(panels):
                here, there = start + j * width + p * LANES, (p * length + j) * LANES
                store(panel, there, load_some(source, here, many - p * LANES, rest))
    return many


@compiled_lean
def scatter(
    panel: Array, length: int, width: int, line: int, many: int, out: Array
) -> None:
    """Write panels back as `many` lines from `line` on."""
    at = line // width * length * width + line % width
    if width == 1:
        transpose(panel, 0, LANES, out, at, length, length, many)
    elif width < _NARROW:
        for lane in range(many):
            there = (line + lane) // width * length * width + (line + lane) % width
            for j in range(length):
                out[np.uintp(there + j * width)] = panel[np.uintp(j * LANES + lane)]
    else:
        panels = -(-many // LANES)
        for j in range(length):
            for p in range(panels):
                here, there = (p * length + j) * LANES, at + j * width + p * LANES
                if (p + 1) * LANES <= many:
                    store(out, there, load(panel, here, LANES))
                else:
                    for lane in range(many - p * LANES):
                        out[there + lane] = panel[here + lane]
