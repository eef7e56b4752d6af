"""Motion-adaptive interpolation of the lines that a field lacks.

A missing sample has a temporal estimate, whose error grows with the change between
fields, and a vertical one, whose error grows with the vertical detail. Both errors
are gauged nearby, and each estimate is weighted by the inverse square of its own.
There is no threshold, so the result does not depend on the units of the values.
"""

from collections.abc import Sequence

import numpy as np

from napari_resample._runtime.jit import compiled_lean

from .._engine.dtypes import Array
from ._fields import mirrored

# What detail counts for against change; the share of the neighbouring fields' fine
# detail that the vertical estimate borrows, in full motion and in addition without
# any; and what change counts for at a clip's end, where one neighbour is missing.
_DETAIL, _BORROWED_MOVING, _BORROWED_STILL, _AT_END = 1.0, 0.3, 0.5, 2.0


def adaptive_lines(fields: Sequence[Array], start: int, at_end: bool) -> Array:
    """Return the lines missing from the middle one of five contiguous fields.

    `start` is the first line that the middle field has.
    """
    out = np.empty_like(fields[1])
    height, width = len(fields[1]) + len(fields[2]), out[0].size
    channels = width // out.shape[1]
    missing = np.arange(1 - start, height, 2)
    rows = mirrored(missing[:, None] + np.arange(-4, 5), height) // 2
    planes = [field.reshape(-1, width).view() for field in fields]
    for plane in planes:
        plane.flags.writeable = False
    detail = _DETAIL / _AT_END if at_end else _DETAIL
    constants = [detail, _BORROWED_MOVING, _BORROWED_STILL, 0.5, 1 / 16, 9, 6, 4, 1, 0]
    scratch = np.zeros((4, width + 4 * channels), out.dtype)
    _blend(
        *planes, rows, channels, np.array(constants, out.dtype), scratch,
        out.reshape(-1, width),
    )  # fmt: skip
    return out


@compiled_lean
def _blend(
    earlier: Array,
    before: Array,
    now: Array,
    after: Array,
    later: Array,
    rows: Array,
    channels: int,
    constants: Array,
    scratch: Array,
    out: Array,
) -> None:
    # Numbers come in an array because a literal would make the arithmetic double.
    detail_weight, moving, still = constants[0], constants[1], constants[2]
    half, sixteenth, nine = constants[3], constants[4], constants[5]
    six, four, one, zero = constants[6], constants[7], constants[8], constants[9]
    width, step = np.uint64(out.shape[1]), np.uint64(channels)
    pad = step + step
    change, detail, vertical, fine = scratch[0], scratch[1], scratch[2], scratch[3]
    for y in range(len(out)):
        up4, up3, up2, up = rows[y, 0], rows[y, 1], rows[y, 2], rows[y, 3]
        down, down2, down3, down4 = rows[y, 5], rows[y, 6], rows[y, 7], rows[y, 8]
        for x in range(width):
            above, below = now[up, x], now[down, x]
            change[x + pad] = abs(before[y, x] - after[y, x]) + half * (
                abs(earlier[up, x] - above)
                + abs(later[up, x] - above)
                + abs(earlier[down, x] - below)
                + abs(later[down, x] - below)
            )
        for x in range(width):
            near = before[up2, x] + after[up2, x] + before[down2, x] + after[down2, x]
            far = before[up4, x] + after[up4, x] + before[down4, x] + after[down4, x]
            level = before[y, x] + after[y, x]
            fine[x] = (six * level - four * near + far) * sixteenth * half
        for x in range(width):
            inner, outer = now[up, x] + now[down, x], now[up3, x] + now[down3, x]
            vertical[x] = (nine * inner - outer) * sixteenth
            detail[x + pad] = four * abs(fine[x]) + half * abs(inner - outer)
        for x in range(width):
            motion, texture = zero, zero
            for tap in range(5):
                motion += change[x + np.uint64(tap) * step]
                texture += detail[x + np.uint64(tap) * step]
            share = motion / (motion + detail_weight * texture)
            rest = one - share
            weight = share * share / (share * share + rest * rest)
            temporal = half * (before[y, x] + after[y, x])
            spatial = vertical[x] + (moving + still * (one - weight)) * fine[x]
            blended = temporal + weight * (spatial - temporal)
            out[y, x] = blended if motion > zero else temporal
