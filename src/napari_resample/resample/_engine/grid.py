"""Where the output's samples lie along one axis of the input."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Shrinking by less than this folds back only the top tenth of the band, where images hold
# next to nothing, and filtering it would cost alignments both sharpness and time.
SLIGHT = 1.125


class Grid(NamedTuple):
    """Sample ``j`` lies at ``(j + lead) * step + start``.

    `lead` lets a resize round its positions exactly as `scipy.ndimage.zoom` does, which
    decides ties between two nearest samples. `stretch` widens the kernel.
    """

    size: int
    start: float = 0.0
    step: float = 1.0
    stretch: float = 1.0
    lead: float = 0.0

    @classmethod
    def resized(cls, length: int, size: int, anti_aliasing: bool = True) -> "Grid":
        """Return the grid of `size` pixels that covers the same ground as `length`."""
        step = length / size
        return cls(size, -0.5, step, max(step, 1.0) if anti_aliasing else 1.0, 0.5)

    @property
    def first(self) -> float:
        """The position of sample 0."""
        return self.lead * self.step + self.start

    @property
    def on_samples(self) -> bool:
        """Whether every position is a whole number and nothing is filtered out."""
        return self.stretch == 1 and self.step % 1 == 0 and self.first % 1 == 0

    def positions(self) -> NDArray[np.float64]:
        """Return the position of every sample."""
        return (
            np.arange(self.size, dtype=np.float64) + self.lead
        ) * self.step + self.start
