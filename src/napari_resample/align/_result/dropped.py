"""Frames that were dropped by hand. They keep their numbers, and have this as reason."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_resample.align._result.checks import NO_REASON
from napari_resample.align._result.parts import Parts

REASON = "it was dropped"


def frames(reasons: Sequence[str]) -> list[int]:
    """List the frames that are dropped."""
    return [frame for frame, reason in enumerate(reasons) if reason == REASON]


def kept(reasons: Sequence[str]) -> list[int]:
    """List the frames that are not dropped."""
    return [frame for frame, reason in enumerate(reasons) if reason != REASON]


def marked(reasons: Sequence[str], dropped: Any) -> tuple[str, ...]:
    """Return reasons by which just these frames are dropped."""
    count = len(reasons)
    if not isinstance(dropped, list) or not all(
        type(frame) is int and 0 <= frame < count for frame in dropped
    ):
        raise ValueError(
            f"dropped must list frames from 0 to {count - 1}, not {dropped!r}"
        )
    gone = set(dropped)
    others = (NO_REASON if reason == REASON else reason for reason in reasons)
    return tuple(REASON if n in gone else reason for n, reason in enumerate(others))


def left_out(parts: Parts) -> Parts:
    """Return the parts for the frames of the aligned stack."""
    return _taken(parts, kept(parts.reasons))


def lined_up(first: Parts, second: Parts) -> Parts:
    """Give a second step, measured on the aligned stack, the first one's frames."""
    left = kept(first.reasons)
    if len(second.matrices) != len(left) or len(left) == len(first.matrices):
        return second
    nearest = np.searchsorted(left, range(len(first.matrices))).clip(max=len(left) - 1)
    return _taken(second, nearest.tolist())


def _taken(parts: Parts, chosen: list[int]) -> Parts:
    local = parts.local_shifts
    return parts._replace(
        matrices=parts.matrices[chosen],
        local_shifts=None if local is None else local[chosen],
        scores=parts.scores[chosen],
        reasons=tuple(parts.reasons[frame] for frame in chosen),
        uncertainty=parts.uncertainty[chosen],
    )
