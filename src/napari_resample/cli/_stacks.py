"""Aligning calibrated images: the work behind the ``align`` and ``demo`` commands."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _progress, align, io
from . import _axes, _edits, _guides


class Settings(NamedTuple):
    """The options of the ``align`` command."""

    channel: str | None = None
    reference: int | str = 0
    max_shift: float | None = None
    kernel: str = "auto"
    crop: bool = False
    grow: bool = False
    model: str = "translation"
    follow: str = "auto"
    mask: str | None = None
    dtype: str | None = None


class Guides(NamedTuple):
    """What the files of ``--reference`` and ``--mask`` hold."""

    reference: io.Image | None = None
    mask: NDArray[np.bool_] | None = None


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
        noun = "channel" if _is_of_channels(self.before) else "frame"
        return (
            f"{self.before.name}: aligned {count} {noun}{'s' * (count != 1)} "
            f"({self.before.axes}), largest shift {largest:.2f} px"
        )

    def verdict(self) -> str:
        """Tell how far to trust it."""
        return f"{self.before.name}: {self.alignment.verdict}"


def moving_axes(image: io.Image) -> list[int]:
    """Return the axis that counts frames, followed by the axes of space."""
    if _is_of_channels(image):
        return sorted(range(3), key=lambda index: image.axes[index] != "C")
    return _axes.without_channels(image)


def _is_of_channels(image: io.Image) -> bool:
    """Tell whether channels are all that there is to align."""
    return sorted(image.axes) == ["C", "X", "Y"]


def choose(
    images: Sequence[io.Image], axes: str | None, onto: str | None = None
) -> dict[int, io.Image]:
    """Pick the stacks out of a file's images, by index, with their axes settled.

    If they move `onto` an image with these axes, a single frame is a stack too.
    """
    if onto is not None:
        named = (
            dict(enumerate(map(_axes.guessed, images)))
            if axes is None
            else _axes.named(images, axes)
        )
        stacks = {
            index: _frames_first(
                _guides.as_series(image, _guides.space_of(image.axes, onto))
            )
            for index, image in named.items()
        }
    elif axes is not None:
        stacks = _axes.named(images, axes)
    else:
        # Beside a time-lapse, an image of several channels is only an overview.
        stacks = {
            index: _frames_first(_axes.guessed(image))
            for index, image in enumerate(images)
            if len(_axes.without_channels(image)) > 2
        } or {
            index: _axes.with_first(image, "C")
            for index, image in enumerate(images)
            if _is_of_channels(image)
        }
    if not stacks:
        hint = "; if it is mislabelled, pass --axes" * (len(images[0].axes) > 2)
        raise ValueError(
            f"{_axes.layout(images[0])} is a single frame, with nothing to align it "
            f"to{hint}"
        )
    for index, image in enumerate(images):
        if index not in stacks:
            warnings.warn(
                f"{image.name} ({image.axes}) is copied as it is", stacklevel=2
            )
    return stacks


def _frames_first(image: io.Image) -> io.Image:
    if "T" in image.axes and image.axes[moving_axes(image)[0]] != "T":
        return _axes.with_first(image, "T")
    return image


def align_each(
    stacks: Sequence[io.Image], settings: Settings, guides: Guides
) -> list[Result]:
    """Align every stack on its own."""
    channels = [_channel_index(stack, settings.channel) for stack in stacks]
    results = []
    for index, (stack, channel) in enumerate(zip(stacks, channels, strict=True)):
        with _progress.stage(index / len(stacks), (index + 1) / len(stacks)):
            results.append(_aligned(stack, channel, settings, guides))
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


def _aligned(
    image: io.Image, channel: int | None, settings: Settings, guides: Guides
) -> Result:
    reference = settings.reference
    if _is_of_channels(image) and channel is not None:
        if reference not in (0, channel):
            raise ValueError(
                "--channel and --reference both choose the channel of "
                f"{image.name} that stays put; give one"
            )
        reference, channel = channel, None

    def estimate(onto: Any) -> align.Alignment:
        return align.estimate(
            image.data,
            axes=image.axes,
            channel=channel,
            reference=onto,
            max_shift=settings.max_shift,
            mask=guides.mask,
            model=settings.model,
            follow=settings.follow,
            spacing=_spacing(image),
        )

    lazy = not isinstance(image.data, np.ndarray)
    share, placed = 1.0 if lazy else 0.6, image
    with _progress.stage(0, share, "Measuring drift"), _reading_here(lazy):
        if guides.reference is None:
            alignment = estimate(reference)
        else:
            space = "".join(image.axes[axis] for axis in moving_axes(image)[1:])
            placed = _guides.placed_as(image, guides.reference, space)
            alignment = _onto_file(image, channel, space, settings, guides, estimate)
    with _progress.stage(share, 1):
        return Result(image, moved(placed, alignment, settings), alignment, channel)


def _onto_file(
    image: io.Image,
    channel: int | None,
    space: str,
    settings: Settings,
    guides: Guides,
    estimate: Callable[[Any], align.Alignment],
) -> align.Alignment:
    """Measure the frames among themselves, and their mean against the reference."""
    reference = guides.reference
    assert reference is not None
    if not set(space) <= set(reference.axes):
        raise ValueError(
            f"the frames of {image.name} are {space}, so --reference cannot be "
            f"{_axes.layout(reference)}"
        )
    shape = tuple(image.data.shape[axis] for axis in moving_axes(image)[1:])
    if guides.mask is not None and guides.mask.shape not in (shape, shape[-2:]):
        raise ValueError(
            f"mask must have a frame's shape, {shape}, not {guides.mask.shape}"
        )
    several = any(axis in "CS" for axis in reference.axes)
    theirs = _channel_index(reference, settings.channel) if several else None
    fixed = _guides.still_picture(reference, space, theirs)
    with _progress.stage(0, 0.7):
        drift = estimate(0) if image.data.shape[moving_axes(image)[0]] > 1 else None
    mean = _guides.still_picture(image, space, channel, drift)
    if guides.mask is not None:
        mean = np.where(guides.mask, mean, np.nan)
    alike = [_spacing(image)] * 2
    sizes: Sequence[Any] = _guides.pixel_sizes([reference, image], space) or alike
    with _progress.stage(0.7, 1, "Matching the reference"):
        onto = align.register(
            fixed,
            mean,
            model=settings.model,
            reference_spacing=sizes[0],
            moving_spacing=sizes[1],
        )
    if not onto.scores[0]:
        raise ValueError(
            f"{image.name} matches nothing in {settings.reference}; try another "
            "--model or --channel"
        )
    if (
        settings.max_shift is not None
        and (far := _distance(onto)) > settings.max_shift + 0.5
    ):
        raise ValueError(
            f"{image.name} lies {far:.1f} px from {settings.reference}, which is more "
            "than --max-shift"
        )
    return onto if drift is None else drift.then(onto)


def _distance(onto: align.Alignment) -> float:
    """Return how far the middle of a frame lands from that of the reference."""
    margins = np.diff(np.array([onto.frame_shape, onto.reference_shape]), axis=0) / 2
    return float(np.abs(onto.shifts[0] - margins).max())


def _reading_here(lazy: bool) -> AbstractContextManager[object]:
    """Let each measuring thread read its own frames, not wait for a pool or a cluster."""
    if not lazy:
        return nullcontext()
    import dask.config

    return dask.config.set(scheduler="synchronous")


def _spacing(image: io.Image) -> list[float] | None:
    space = moving_axes(image)[1:]
    same_unit = len({image.units[axis] for axis in space}) == 1
    return [abs(image.scale[axis]) for axis in space] if same_unit else None


def moved(image: io.Image, alignment: align.Alignment, settings: Settings) -> io.Image:
    """Apply an alignment, keeping calibration and origin, and add to the record."""
    # Interpolating between two IDs would invent a third.
    for_labels = "nearest" if alignment.model == "translation" else "label"
    kernel = for_labels if _edits.holds_ids(image) else settings.kernel
    output = {"crop": settings.crop, "grow": settings.grow}
    with _progress.stage(0, 1, "Moving frames"):
        dtype = None if _edits.holds_ids(image) else settings.dtype
        data = alignment.apply(
            image.data, axes=image.axes, kernel=kernel, dtype=dtype, **output
        )
    translate = list(image.translate)
    if settings.crop or settings.grow:
        space = moving_axes(image)[1:]
        for axis, kept in zip(space, alignment.output_area(**output), strict=True):
            translate[axis] += kept.start * image.scale[axis]
    used = settings._asdict() | {"model": alignment.model, "kernel": kernel}
    for name in ("mask", "dtype"):
        if used[name] is None:
            del used[name]
    after = replace(image, data=data, translate=translate)
    return _edits.recorded(
        after, "align", axes=image.axes, **used, shifts=alignment.shifts
    )
