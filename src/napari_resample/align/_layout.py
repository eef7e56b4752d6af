"""What each axis of a stack is for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# S is tifffile's letter for the colours of an RGB pixel.
CHANNEL_LETTERS = "CS"


def as_stack(stack: Any) -> Any:
    """Return something that can be indexed frame by frame, without reading it."""
    if not all(hasattr(stack, name) for name in ("shape", "dtype", "__getitem__")):
        stack = np.asarray(stack)
    if np.dtype(stack.dtype).kind not in "biufc":
        raise TypeError(f"stack must hold numbers, not values of type {stack.dtype}")
    if any(length != length for length in stack.shape):
        raise ValueError(
            "stack has unknown chunk sizes; call its compute_chunk_sizes()"
        )
    if 0 in stack.shape:
        raise ValueError(f"stack is empty: its shape is {tuple(stack.shape)}")
    return stack


@dataclass(frozen=True)
class Layout:
    """Axis letters: one axis of frames, any channels, and the rest space."""

    letters: str

    @classmethod
    def parse(cls, axes: str) -> "Layout":
        """Check axis letters such as ``"TCYX"``."""
        if not isinstance(axes, str):
            raise TypeError(f"axes must be letters such as 'TCYX', not {axes!r}")
        letters = axes.upper()
        if not letters.isalpha() or len(set(letters)) != len(letters):
            raise ValueError(
                f"axes must be distinct letters such as 'TCYX', not {axes!r}"
            )
        layout = cls(letters)
        moving = [letters[axis] for axis in layout._moving]
        if len(moving) < 3 or not set(moving[1:]) <= set("ZYX"):
            raise ValueError(
                "axes must name the axis to align along and then two or three of Z, Y "
                f"and X, with C for channels, such as 'TYX' or 'TCZYX', not {axes!r}"
            )
        return layout

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str | None) -> "Layout":
        """Check `axes` against a stack's shape, or choose the default for it."""
        if axes is None:
            if len(shape) < 3:
                raise ValueError(
                    f"stack must be a series of frames, but its shape is {shape}; "
                    "a series of one image is image[np.newaxis]"
                )
            if len(shape) > 4:
                raise ValueError(
                    f"axes is needed for a stack of shape {shape}, such as 'TCZYX'"
                )
            axes = "TYX" if len(shape) == 3 else "TZYX"
        layout = cls.parse(axes)
        if len(layout.letters) != len(shape):
            raise ValueError(
                f"axes={axes!r} names {len(axes)} axes, but the stack has "
                f"{len(shape)}: its shape is {shape}"
            )
        return layout

    @cached_property
    def channels(self) -> tuple[int, ...]:
        """The axes whose images all move together."""
        # With no other series to align along, the channels are the frames.
        first = 1 if len(self.letters) == 3 else 0
        axes = range(first, len(self.letters))
        return tuple(i for i in axes if self.letters[i] in CHANNEL_LETTERS)

    @property
    def is_of_channels(self) -> bool:
        """Whether the frames are channels, which may show unlike things."""
        return self.letters[self.series] in CHANNEL_LETTERS

    @property
    def series(self) -> int:
        """The axis that counts frames."""
        return self._moving[0]

    @property
    def space(self) -> tuple[int, ...]:
        """The axes along which a frame moves."""
        return self._moving[1:]

    @cached_property
    def _moving(self) -> tuple[int, ...]:
        return tuple(i for i in range(len(self.letters)) if i not in self.channels)

    def without_channels(self) -> "Layout":
        """Return the layout of one channel."""
        return Layout("".join(self.letters[i] for i in self._moving))

    def frame_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Pick the spatial sizes out of a stack's shape."""
        return tuple(int(shape[i]) for i in self.space)

    def index(self, frame: int) -> tuple[int | slice, ...]:
        """Return the index of one frame with all its channels."""
        return tuple(
            frame if i == self.series else slice(None) for i in range(len(self.letters))
        )


def layout_for(
    measured: Layout,
    count: int,
    ndim: int,
    axes: str | None,
    subject: str,
    shape: tuple[int, ...] | None = None,
) -> tuple[Layout, bool]:
    """Find the layout of what an alignment of `count` frames is applied to.

    The flag tells whether the layout has a first axis that the input lacks.
    """
    space, single = len(measured.space), count == 1
    if axes is None:
        own = [measured, measured.without_channels()]
        choices = [(layout, False) for layout in own]
        choices += [(_series_first(layout), True) for layout in own if single]
    elif single and len(set(str(axes).upper()) - set(CHANNEL_LETTERS)) == space:
        bare = "T" not in str(axes).upper()
        choices = [(Layout.parse("T" * bare + axes), bare)]
    else:
        choices = [(Layout.parse(axes), False)]
    fitting = [c for c in choices if len(c[0].letters) - c[1] == ndim]
    if not fitting:
        raise ValueError(
            f"{subject} has {ndim} axes, which does not fit "
            f"{axes or measured.letters!r}; name them with axes=, such as 'TCYX'"
        )
    layout, bare = fitting[0]
    if shape is not None and shape[layout.series] != count:
        layout, bare = fitting[-1]
    if len(layout.space) != space:
        raise ValueError(
            f"axes={axes!r} has {len(layout.space)} spatial axes, but the "
            f"alignment ({measured.letters}) has {space}"
        )
    return layout, bare


def _series_first(layout: Layout) -> Layout:
    series = layout.letters[layout.series]
    return Layout(series + layout.letters.replace(series, ""))
