"""Choosing the axes to resample, and warning where a default cannot be what was meant."""

from typing import Any

from napari_resample import _notices

from ._arguments import Axes, as_axes, as_channel_axis

_MOST_COLOURS = 4


def chosen_axes(
    shape: tuple[int, ...],
    axes: Axes | None,
    channel_axis: Any,
    count: int | None = None,
) -> tuple[int, ...]:
    """Return `axes`; by default the last `count` that are not the channels, or all such."""
    channels = as_channel_axis(channel_axis, len(shape))
    if axes is not None:
        named = as_axes(axes, len(shape), count)
        if channels in named:
            raise ValueError(f"axes {axes} includes channel_axis {channel_axis}")
        return named
    others = [axis for axis in range(len(shape)) if axis != channels]
    if count is not None and count > len(others):
        raise ValueError(
            f"an image of shape {shape} has fewer than {count} axes"
            + ("" if channels is None else " beside its channels")
        )
    return tuple(others if count is None else others[len(others) - count :])


def last_axes(
    shape: tuple[int, ...],
    axes: Axes | None,
    channel_axis: Any,
    count: int | None = None,
) -> tuple[int, ...]:
    """Do as `chosen_axes`, with a warning if the default takes colours for space."""
    chosen = chosen_axes(shape, axes, channel_axis, count)
    if axes is None and channel_axis is None and count not in (0, len(shape)):
        doubt_colours(shape)
    return chosen


def doubt_colours(shape: tuple[int, ...]) -> None:
    """Warn if the last axis, which is about to be resampled, looks like colours."""
    if len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > _MOST_COLOURS:
        _notices.warn(
            f"the last axis of shape {shape} looks like colours, but is treated as space; "
            "pass channel_axis=-1 to leave it alone, or axes= to confirm it"
        )


def doubt_stack(shape: tuple[int, ...], count: int) -> None:
    """Warn if what follows the first `count` axes, the default, is unlike channels."""
    rest = shape[count:]
    if len(rest) > 1 or (rest and rest[0] > max(_MOST_COLOURS, min(shape[:count]) - 1)):
        last = tuple(range(-count, 0))
        _notices.warn(
            f"the first {count} axes of shape {shape} are resampled, as in scikit-image, "
            f"and the rest are taken for channels; pass axes={last} for a stack, or "
            f"axes={tuple(range(count))} to confirm it"
        )
