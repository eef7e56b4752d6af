"""All that an `Alignment` holds, under the names of its arguments."""

from typing import NamedTuple

import numpy as np

from napari_resample.align._result.motion import Floats, FrameMotion

Shape = tuple[int, ...] | None


class Parts(NamedTuple):
    """See `Alignment`."""

    matrices: Floats
    local_shifts: Floats | None
    scores: Floats
    reasons: tuple[str, ...]
    uncertainty: Floats
    notes: tuple[str, ...]
    axes: str
    frame_shape: Shape
    reference_shape: Shape
    centre: Floats | None

    def motion(self, index: int, frame_shape: Shape = None) -> FrameMotion:
        """Return one frame's motion; `frame_shape` stands in for an unknown one."""
        local = None if self.local_shifts is None else self.local_shifts[index]
        sizes = self.reference_shape or frame_shape or ()
        return FrameMotion(self.matrices[index], local, sizes)

    def repeated(self, count: int) -> "Parts":
        """Return the parts of `count` frames, from as many or from one."""
        if len(self.matrices) == count:
            return self

        def every(values: Floats) -> Floats:
            return np.broadcast_to(values, (count, *values.shape[1:]))

        return self._replace(
            matrices=every(self.matrices),
            local_shifts=None
            if self.local_shifts is None
            else every(self.local_shifts),
            scores=every(self.scores),
            reasons=self.reasons * count,
            uncertainty=every(self.uncertainty),
        )
