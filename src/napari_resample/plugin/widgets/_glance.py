"""Small pictures of a stack, by which its alignment is judged. Any thread may call."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.actions._families.alignments import moving_axes

Floats = NDArray[np.float32]

_LONGEST_SIDE = 512
# How many frames and planes are read: each of a lazy stack is moved only for this.
_MOST_FRAMES, _MOST_LAZY_FRAMES, _MOST_PLANES = 400, 48, 8
_BAND = 3


@dataclass(frozen=True)
class Frames:
    """A stack, with a letter for each axis but its colours."""

    array: Any
    letters: str
    channel: int | None = None

    @property
    def axis(self) -> int:
        """The axis of frames."""
        return moving_axes(self.letters)[0]

    def __len__(self) -> int:
        return int(self.array.shape[self.axis])

    def plane(self, frame: int, stride: int = 1) -> Floats:
        """Return a frame as one grey picture: the mean of its channels and planes."""
        _progress.advance(0)
        array, (frames, *space) = self.array, moving_axes(self.letters)
        index: list[Any] = [
            slice(None, None, -(-n // _MOST_PLANES)) for n in array.shape
        ]
        index[frames] = slice(frame, frame + 1)
        for axis in space[-2:]:
            index[axis] = slice(None, None, stride)
        channels = (self.letters + "C" * (array.ndim > len(self.letters))).find("C")
        if self.channel is not None and channels not in (-1, frames):
            index[channels] = slice(self.channel, self.channel + 1)
        part = array[tuple(index)]
        part = (
            part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
        )
        part = np.abs(part) if part.dtype.kind == "c" else np.asarray(part)
        others = tuple(a for a in range(array.ndim) if a not in space[-2:])
        finite = np.nan_to_num(part.astype(np.float32), posinf=0, neginf=0)
        return np.asarray(finite.mean(axis=others))


class Summary(NamedTuple):
    """The mean over the frames, and one line of each under the other."""

    mean: Floats
    kymograph: Floats


def compared(
    before: Frames, after: Frames, along_x: bool, start: Any
) -> tuple[Summary, Summary]:
    """Sum up both stacks at one line. The aligned one begins at the index `start`."""
    space = moving_axes(before.letters)[-2:]
    stride = -(-max(before.array.shape[a] for a in space) // _LONGEST_SIDE)
    first = after.plane(0, stride)
    contrast = first.std(axis=int(along_x))
    margin = len(contrast) // 4
    line = margin + int(contrast[margin : len(contrast) - margin].argmax())
    offset = round(start[1 - along_x] / stride)
    return (
        _summary(before, stride, along_x, line + offset),
        _summary(after, stride, along_x, line),
    )


def overlaid(stack: Frames, frame: int, neighbours: list[int]) -> Floats:
    """Return a frame in magenta on its neighbours in green: grey where they agree."""
    own, others = stack.plane(frame), np.mean([*map(stack.plane, neighbours)], axis=0)
    own, others = (stretched(each, each) for each in (own, others))
    return np.stack([own, others, own], axis=-1)


def stretched(values: Floats, like: Floats) -> Floats:
    """Put values from 0 to 1, in a contrast that suits `like` but for its borders."""
    low, high = np.percentile(like[like != 0] if like.any() else like, (0.5, 99.8))
    return np.asarray(((values - low) / ((high - low) or 1)).clip(0, 1), np.float32)


def _summary(stack: Frames, stride: int, along_x: bool, line: int) -> Summary:
    is_lazy = not isinstance(stack.array, np.ndarray)
    step = -(-len(stack) // (_MOST_LAZY_FRAMES if is_lazy else _MOST_FRAMES))
    total: Any = 0.0
    lines = []
    for frame in range(0, len(stack), step):
        total = total + (plane := stack.plane(frame, stride))
        rows = plane if along_x else plane.T
        at = min(max(line - _BAND // 2, 0), len(rows) - 1)
        lines.append(rows[at : at + _BAND].mean(axis=0))
    return Summary(total / len(lines), np.array(lines))
