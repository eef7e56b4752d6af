"""How an image goes on beyond its edges."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MODES = ("constant", "edge", "symmetric", "reflect", "wrap")


class Border(NamedTuple):
    """A mode, and what ``"constant"`` means.

    With `blend`, the samples beyond the edge have the value `cval`, as in scikit-image.
    Without it, the image is interpolated as ``"symmetric"`` and positions outside it get
    `cval` afterwards, which leaves no dark rim.
    """

    mode: str
    cval: complex = 0
    blend: bool = False

    @property
    def masks(self) -> bool:
        """Whether positions outside the image are overwritten with `cval`."""
        return self.mode == "constant" and not self.blend

    @property
    def extension(self) -> str:
        """The mode that supplies taps beyond the edge."""
        return "symmetric" if self.masks else self.mode


def period(length: int, mode: str) -> int:
    """Return after how many samples an extended line repeats; 0 if it does not."""
    if mode == "wrap":
        return length
    if mode == "symmetric":
        return 2 * length
    if mode == "reflect":
        return max(2 * length - 2, 1)
    return 0


def fold(index: NDArray[np.intp], length: int, mode: str) -> NDArray[np.intp]:
    """Map any sample index to the one within the line that has its value."""
    repeat = period(length, mode)
    if not repeat:
        return np.minimum(np.maximum(index, 0), length - 1)
    index = index % repeat
    if mode == "wrap":
        return index
    return np.minimum(index, repeat - (mode == "symmetric") - index)


def bring_near(
    positions: NDArray[np.float64], length: int, mode: str, reach: float
) -> NDArray[np.float64]:
    """Replace far positions by equivalent ones that are safe to make integers of."""
    repeat = period(length, mode)
    if repeat:
        return np.fmod(positions, repeat)
    return np.minimum(np.maximum(positions, -reach - 1), length + reach)


def needed(low: float, high: float, reach: float, length: int, border: Border) -> slice:
    """Return the part of a line that gives positions `low` to `high` their values.

    It shares with the line every edge that the kernel's `reach` crosses, so the same
    border applies to it.
    """
    mode = border.extension
    if border.mode in ("constant", "edge"):
        low, high = (min(max(x, 0), length - 1) for x in (low, high))
    low, high = low - reach - 1, high + reach + 1
    if not (low >= -2 * length and high <= 3 * length) or (
        mode == "wrap" and (low < 0 or high > length - 1)
    ):
        return slice(0, length)
    if mode in ("symmetric", "reflect"):
        low, high = min(low, 2 * length - 2 - high), max(high, -low)
    return slice(max(math.floor(low), 0), min(math.ceil(high) + 1, length))


# Rounding in a matrix must not decide whether a position on the very edge is inside.
EDGE = 0.5 + 1e-9


def outside(positions: NDArray[np.float64], length: int) -> NDArray[np.bool_]:
    """Tell which positions miss the line, which covers -0.5 to length - 0.5."""
    return ~((positions >= -EDGE) & (positions <= length - 1 + EDGE))
