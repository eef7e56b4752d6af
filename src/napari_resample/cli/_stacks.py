"""Aligning calibrated images: the work behind the ``align`` and ``demo`` commands."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _progress, _record, align, io, resample
from ..io import _units

_FRAMES_LISTED = 10


class Settings(NamedTuple):
    """The options of the ``align`` command."""

    channel: str | None = None
    reference: int | str = 0
    max_shift: float | None = None
    kernel: str = "sinc"
    crop: bool = False
    grow: bool = False
    model: str = "translation"


class Result(NamedTuple):
    """A stack before and after, and the channel that was measured, if only one was."""

    before: io.Image
    after: io.Image
    alignment: align.Alignment
    channel: int | None

    def summary(self) -> str:
        """Tell in a line what was done."""
        largest = np.linalg.norm(self.alignment.shifts, axis=1).max()
        count = len(self.alignment)
        text = (
            f"{self.before.name}: aligned {count} frame{'s' * (count != 1)} "
            f"({self.before.axes}), largest shift {largest:.2f} px"
        )
        if flagged := np.flatnonzero(self.alignment.flagged).tolist():
            listed = ", ".join(map(str, flagged[:_FRAMES_LISTED]))
            more = ", ..." * (len(flagged) > _FRAMES_LISTED)
            text += f"; {len(flagged)} could not be measured (frame {listed}{more})"
        return text


def moving_axes(image: io.Image) -> list[int]:
    """Return the axis that counts frames, followed by the axes of space."""
    return [index for index, axis in enumerate(image.axes) if axis not in "CS"]


def choose(images: Sequence[io.Image], axes: str | None) -> dict[int, io.Image]:
    """Pick the stacks out of a file's images, by index, with their axes settled."""
    if axes is None:
        stacks = {
            index: _with_guessed_axes(image)
            for index, image in enumerate(images)
            if len(moving_axes(image)) > 2
        }
    else:
        stacks = {
            index: _relabelled(image, axes.upper())
            for index, image in enumerate(images)
            if len(image.axes) == len(axes)
        }
    if not stacks:
        first = images[0]
        layout = f"axes {first.axes}, shape {first.data.shape}"
        if axes is not None:
            raise ValueError(f"--axes {axes} does not fit {first.name} ({layout})")
        hint = "; if they are mislabelled, pass --axes" * (len(first.axes) > 2)
        raise ValueError(
            f"{first.name} is a single frame, with nothing to align it to "
            f"({layout}){hint}"
        )
    for index, image in enumerate(images):
        if index not in stacks:
            warnings.warn(
                f"{image.name} ({image.axes}) is copied as it is", stacklevel=2
            )
    return stacks


def _with_guessed_axes(image: io.Image) -> io.Image:
    """Take axes of unknown meaning as time, then depth, then channels."""
    unknown = [axis for axis in image.axes if axis not in "TZCYXS"]
    spare = [axis for axis in "TZC" if axis not in image.axes]
    if len(unknown) > len(spare) or (unknown and "T" in image.axes):
        raise ValueError(
            f"cannot tell what the axes {image.axes} of {image.name} are (shape "
            f"{image.data.shape}); name them with --axes, such as TCYX"
        )
    axes = image.axes.translate(str.maketrans(dict(zip(unknown, spare, strict=False))))
    if len(unknown) > 1:
        warnings.warn(
            f"{image.name} does not name its axes; taking shape {image.data.shape} "
            f"as {axes}. Pass --axes if that is wrong",
            stacklevel=2,
        )
    image = _relabelled(image, axes)
    if "T" in axes and axes[moving_axes(image)[0]] != "T":
        return _time_first(image)
    return image


def _time_first(image: io.Image) -> io.Image:
    order = sorted(range(len(image.axes)), key=lambda index: image.axes[index] != "T")
    return replace(
        image,
        data=image.data.transpose(order),
        axes="".join(image.axes[index] for index in order),
        scale=[image.scale[index] for index in order],
        units=[image.units[index] for index in order],
        translate=[image.translate[index] for index in order],
    )


def _relabelled(image: io.Image, axes: str) -> io.Image:
    """Rename the axes, dropping calibration that the new meaning contradicts."""
    scale, units, translate = [*image.scale], [*image.units], [*image.translate]
    for index, (old, new) in enumerate(zip(image.axes, axes, strict=True)):
        fitting = _units.LENGTHS if new in "ZYX" else _units.DURATIONS
        if old != new and (new in "CS" or units[index] not in fitting):
            scale[index], units[index], translate[index] = 1.0, _units.PIXEL, 0.0
    same_channels = axes.find("C") == image.axes.find("C")
    return replace(
        image,
        axes=axes,
        scale=scale,
        units=units,
        translate=translate,
        channel_names=image.channel_names if same_channels else (),
    )


def align_each(stacks: Sequence[io.Image], settings: Settings) -> list[Result]:
    """Align every stack on its own."""
    resample.kernels.get(settings.kernel)
    channels = [_channel_index(stack, settings.channel) for stack in stacks]
    results = []
    for index, (stack, channel) in enumerate(zip(stacks, channels, strict=True)):
        with _progress.stage(index / len(stacks), (index + 1) / len(stacks)):
            results.append(_aligned(stack, channel, settings))
    return results


def _channel_index(image: io.Image, channel: str | None) -> int | None:
    if channel is None:
        return None
    axis = image.axes.find("C" if "C" in image.axes else "S")
    count = image.data.shape[axis] if axis >= 0 else 1
    if channel.isdecimal() and int(channel) < count:
        index = int(channel)
    elif channel in image.channel_names:
        index = image.channel_names.index(channel)
    else:
        known = ", ".join([*map(str, range(count)), *filter(None, image.channel_names)])
        raise ValueError(
            f"{image.name} has no channel {channel!r}; choose from {known}"
        )
    return index if axis >= 0 else None


def _aligned(image: io.Image, channel: int | None, settings: Settings) -> Result:
    with _progress.stage(0, 0.6, "Measuring drift"):
        alignment = align.estimate(
            image.data,
            axes=image.axes,
            channel=channel,
            reference=settings.reference,
            max_shift=settings.max_shift,
            model=settings.model,
            spacing=_spacing(image),
        )
    with _progress.stage(0.6, 1):
        return Result(image, moved(image, alignment, settings), alignment, channel)


def _spacing(image: io.Image) -> list[float] | None:
    space = moving_axes(image)[1:]
    same_unit = len({image.units[axis] for axis in space}) == 1
    return [abs(image.scale[axis]) for axis in space] if same_unit else None


def moved(image: io.Image, alignment: align.Alignment, settings: Settings) -> io.Image:
    """Apply an alignment, keeping calibration and origin, and add to the record."""
    # Interpolating between two IDs would invent a third.
    is_labels = image.metadata.get("layer_type") == "labels"
    for_labels = "nearest" if alignment.model == "translation" else "label"
    kernel = for_labels if is_labels else settings.kernel
    output = {"crop": settings.crop, "grow": settings.grow}
    with _progress.stage(0, 1, "Moving frames"):
        data = alignment.apply(image.data, axes=image.axes, kernel=kernel, **output)
    translate = list(image.translate)
    if settings.crop or settings.grow:
        space = moving_axes(image)[1:]
        for axis, kept in zip(space, alignment.output_area(**output), strict=True):
            translate[axis] += kept.start * image.scale[axis]
    used = settings._asdict() | {"model": alignment.model, "kernel": kernel}
    entry = _record.entry("align", axes=image.axes, **used, shifts=alignment.shifts)
    record = [*image.metadata.get(_record.KEY, ()), entry]
    metadata = image.metadata | {_record.KEY: record}
    return replace(image, data=data, translate=translate, metadata=metadata)
