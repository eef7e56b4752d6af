"""Correcting single frames of an alignment by hand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_resample.align._result import dropped

if TYPE_CHECKING:
    from napari_resample.align._result.alignment import Alignment

_BY_HAND = "Placed by hand: "


@dataclass(frozen=True)
class Mended:
    """An alignment, and what was done to it. Frames keep the numbers that they had."""

    alignment: Alignment
    by_hand: frozenset[int] = frozenset()

    @cached_property
    def dropped(self) -> frozenset[int]:
        """The frames that are left out of the aligned stack."""
        return frozenset(dropped.frames(self.alignment.reasons))

    @property
    def kept(self) -> list[int]:
        """The frames that are not dropped."""
        return dropped.kept(self.alignment.reasons)

    @property
    def doubtful(self) -> list[int]:
        """The frames that are kept, and flagged."""
        return [n for n in self.kept if self.alignment.flagged[n]]

    def for_frames_of(self, shape: Sequence[int]) -> Mended:
        """Give a table of shifts the size of its frames, without which none can turn."""
        parts = self.alignment._parts
        if parts.frame_shape or parts.centre is not None:
            return self
        sized = parts._replace(frame_shape=tuple(shape))._asdict()
        return replace(self, alignment=type(self.alignment)(**sized))

    def moved(self, frame: int, matrix: Any, *, onwards: bool = False) -> Mended:
        """Move an aligned frame further, or it and all that follow."""
        matrices = self.alignment.matrices.copy()
        chosen = slice(frame, None if onwards else frame + 1)
        matrices[chosen] = matrix @ matrices[chosen]
        return self._with(frame, matrices, self.alignment.local_shifts)

    def interpolated(self, frame: int) -> Mended:
        """Place a frame between the nearest trusted ones, or with the one at an end."""
        return self._with(frame, *self._between(frame))

    def without(self, frame: int) -> Mended:
        """Drop a frame, which then counts in neither a cropped nor a grown canvas."""
        if len(self.kept) < 3:
            raise ValueError("A stack needs two frames, so no more can be dropped")
        return self._with(
            frame, *self._between(frame, or_doubtful=True), dropped.REASON
        )

    def _between(self, frame: int, *, or_doubtful: bool = False) -> tuple[Any, Any]:
        from scipy.linalg import expm, logm

        others = [n for n in self.kept if n != frame]
        trusted = [n for n in others if not self.alignment.flagged[n]]
        if not trusted and not or_doubtful:
            raise ValueError("No other frame is trusted, so none can place this one")
        trusted = trusted or others
        start = max((n for n in trusted if n < frame), default=trusted[0])
        stop = min((n for n in trusted if n > frame), default=start)
        share = (frame - start) / (stop - start) if stop != start else 0.0
        matrices, local = self.alignment.matrices.copy(), self.alignment.local_shifts
        first, last = matrices[start], matrices[stop]
        if np.array_equal(first[:, :-1], last[:, :-1]):
            matrices[frame] = first + share * (last - first)
        else:
            # A straight mean of two turns would shrink the frame.
            step = expm(share * logm(last @ np.linalg.inv(first))).real
            matrices[frame, :-1] = (step @ first)[:-1]
        if local is not None:
            local = local.copy()
            local[frame] = local[start] + share * (local[stop] - local[start])
        return matrices, local

    def _with(
        self, frame: int, matrices: NDArray[Any], local: Any, reason: str = ""
    ) -> Mended:
        if frame in self.dropped:
            return self
        by_hand = self.by_hand - {frame} if reason else self.by_hand | {frame}
        parts = self.alignment._parts
        uncertainty, reasons = parts.uncertainty.copy(), list(parts.reasons)
        uncertainty[frame], reasons[frame] = np.nan, reason
        notes = [note for note in parts.notes if not note.startswith(_BY_HAND)]
        if by_hand:
            notes.append(f"{_BY_HAND}{', '.join(map(str, sorted(by_hand)))}.")
        parts = parts._replace(
            matrices=matrices, local_shifts=local, uncertainty=uncertainty,
            reasons=tuple(reasons), notes=tuple(notes),
        )  # fmt: skip
        return Mended(type(self.alignment)(**parts._asdict()), by_hand)


def with_every_frame(alignment: Alignment) -> Alignment:
    """Return an alignment that only flags the frames that this one drops."""
    if not dropped.frames(alignment.reasons):
        return alignment
    parts = alignment._parts._replace(reasons=dropped.marked(alignment.reasons, []))
    return type(alignment)(**parts._asdict(), model=alignment.model)
