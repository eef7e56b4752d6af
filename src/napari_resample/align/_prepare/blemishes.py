"""Pixels that show no specimen at all: hot ones, cosmic rays, margins and text."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_resample._runtime.jit import compiled_lean
from napari_resample.align._prepare.pictures import has_contrast
from napari_resample.align._prepare.smoothing import filled, local_mean

Plane = NDArray[np.float32]
Pixels = tuple[NDArray[np.intp], ...]

_AROUND = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
_FAR = np.float32(np.inf)
# Fewer pixels a side than this cannot tell a blemish from chance.
SMALLEST_SIDE = 16
# Mean deviations by which a cosmic ray outshines its neighbours.
_STRIKE, _MOST_STRIKES = 10, 1 << 14
# A specimen's own black or white is met beside its flat areas more often than this.
_SELDOM = 0.15


def spikes(plane: Plane) -> NDArray[np.bool_]:
    """Mark pixels that stand out from their neighbours more than optics allows."""
    padded = np.pad(plane, 1, "reflect")
    excess, spread = np.empty((2, *plane.shape), np.float32)
    _stand_out(padded, excess, spread)
    return np.asarray(excess > _mean(spread) / 2)


@compiled_lean
def _stand_out(padded: Plane, excess: Plane, spread: Plane) -> None:
    for y in range(len(excess)):
        for x in range(excess.shape[1]):
            # The very highest neighbour may be hot too.
            top, highest, lowest = -_FAR, -_FAR, _FAR
            for around in range(8):
                place = around + (around > 3)
                other = padded[np.uintp(y + place // 3), np.uintp(x + place % 3)]
                second = top if other > top else other
                highest = second if second > highest else highest
                top = other if other > top else top
                lowest = other if other < lowest else lowest
            width = highest - lowest if highest >= lowest else np.float32(np.nan)
            value = padded[np.uintp(y + 1), np.uintp(x + 1)]
            beyond = value - highest if value > highest else lowest - value
            excess[y, x], spread[y, x] = beyond - np.float32(3) * width, width


def mend(image: Plane, pixels: Pixels) -> None:
    """Give `pixels` the median of their neighbours, in every plane of `image`."""
    where: tuple[Any, ...] = (..., *pixels)
    image[where] = np.median(_neighbours(image, pixels), axis=-1)


def mend_strikes(image: Plane) -> None:
    """Mend the cosmic rays in an image whose mean deviation is about 1."""
    struck = np.empty(_MOST_STRIKES, np.intp)
    if count := _find_strikes(image.reshape(-1, *image.shape[-2:]), struck):
        mend(image, np.unravel_index(struck[:count], image.shape))


@compiled_lean
def _find_strikes(planes: Plane, struck: NDArray[np.intp]) -> int:
    count, height, width = 0, planes.shape[1], planes.shape[2]
    for z in range(len(planes)):
        for y in range(height):
            bright = np.int32(0)
            for x in range(width):
                bright |= np.int32(planes[z, y, x] > np.float32(_STRIKE))
            for x in range(width if bright else 0):
                if not planes[z, y, x] > _STRIKE or count == len(struck):
                    continue
                highest, lowest, total = -_FAR, _FAR, np.float32(0)
                for around in range(8):
                    place = around + (around > 3)
                    row = height - 1 - abs(height - 1 - abs(y + place // 3 - 1))
                    column = width - 1 - abs(width - 1 - abs(x + place % 3 - 1))
                    other = planes[z, row, column]
                    highest, lowest = max(highest, other), min(lowest, other)
                    total += other
                excess = planes[z, y, x] - highest - 3 * (highest - lowest)
                if excess > _STRIKE and total == total:
                    struck[count] = (z * height + y) * width + x
                    count += 1
    return count


def is_resolved(plane: Plane) -> bool:
    """Tell whether neighbours are alike, so that lone pixels are not the specimen."""
    values = _filled(plane).clip(-3, 3)
    values -= values.mean()
    return _mean(values[1:] * values[:-1]) > 0.2 * _mean(values**2)


def dead_areas(
    first: Plane, constant: NDArray[np.bool_], planes: Sequence[Plane]
) -> Any:
    """Mark the flat areas that never change, and against which the specimen ends.

    `constant` marks the pixels that have the value of `first` in every frame.
    """
    if constant.all() or not constant.any():
        return np.zeros_like(constant)
    values = np.where(constant, first, np.float32(np.nan))
    flat = np.zeros_like(constant)
    for axis in (0, 1):
        lines, marks = values.swapaxes(0, axis), flat.swapaxes(0, axis)
        same = lines[1:] == lines[:-1]
        marks[1:] |= same
        marks[:-1] |= same
    # Detail that never changes is a still specimen without noise.
    if np.count_nonzero(constant & ~flat) > 0.1 * constant.size:
        return np.zeros_like(constant)
    areas, count = ndimage.label(flat)
    beside = ndimage.maximum_filter(areas, 3) * ~constant
    ring = np.nonzero(beside)
    theirs = ndimage.maximum_filter(np.where(flat, first, -np.inf), 3)[ring]
    alike = np.mean([plane[ring] == theirs for plane in planes], axis=0)
    sizes = np.bincount(beside[ring], minlength=count + 1)
    dead = np.bincount(beside[ring], alike, count + 1) < _SELDOM * sizes
    return dead[areas]


def changing_text(
    dead: NDArray[np.bool_], planes: Sequence[Plane]
) -> NDArray[np.bool_]:
    """Mark where the value of a dead area comes and goes, as a time stamp's digits do."""
    values, text = np.unique(planes[0][dead]).tolist(), np.zeros_like(dead)
    for ink in values if len(values) < 4 else ():
        inked = np.sum([plane == ink for plane in planes], axis=0)
        # A value that the specimen often has is no ink.
        if np.median(local_mean(inked, 9)) < 0.01 * len(planes):
            text |= local_mean(local_mean(inked > 1, 3) > 0.2, 3) > 0.3
    return text


def striped_axes(first: Plane, last: Plane) -> list[int]:
    """Return the axes along which a camera's lines each have an offset of their own."""
    axes = []
    first, last = (filled(plane, ~np.isnan(plane)) for plane in (first, last))
    for axis in (-2, -1):
        before, after = (np.diff(plane.mean(axis), 2) for plane in (first, last))
        shared = float(np.mean(before * after))
        # Offsets are unrelated from line to line, as nothing seen through a lens is.
        white = shared > 2.2 * float(np.mean(np.diff(first.mean(axis)) ** 2))
        chance = float(np.var(np.diff(first, 2, -3 - axis))) / first.shape[axis]
        if white and shared > 10 * chance:
            axes.append(axis)
    return axes


def level_lines(image: Plane, axis: int) -> None:
    """Take its own mean from each line along an axis, and leave the image's."""
    known = ~np.isnan(image)
    if known.any():
        level = image.mean(where=known)
        totals = (image - level).sum(axis, where=known, keepdims=True)
        image -= totals / np.maximum(known.sum(axis, np.float32, keepdims=True), 1)


def clear_padding(image: Plane) -> None:
    """Mark as unknown the bands of one value that an earlier move left at the edges."""
    for axis in range(-2, 0):
        for lines in (image.swapaxes(0, axis), image.swapaxes(0, axis)[::-1]):
            value, width = lines[0].flat[lines[0].size // 2], 0
            if value != value or abs(lines[0].flat[lines[0].size // 3] - value) > 0:
                continue
            while (
                width < len(lines) // 2 and not (np.abs(lines[width] - value) > 0).any()
            ):
                width += 1
            inside = lines[width : width + 2]
            if (
                width
                and np.mean(inside == value) < 2 * _SELDOM
                and has_contrast(inside[0])
            ):
                lines[:width] = np.nan


def _neighbours(image: Plane, pixels: Pixels) -> Plane:
    rows, columns = (
        # Mirrored at the edges, so that no pixel is its own neighbour.
        length - 1 - np.abs(length - 1 - np.abs(np.add.outer(places, steps)))
        for places, steps, length in zip(
            pixels[-2:], np.transpose(_AROUND), image.shape[-2:], strict=True
        )
    )
    planes = (places[:, np.newaxis] for places in pixels[:-2])
    where: tuple[Any, ...] = (..., *planes, rows, columns)
    return np.asarray(image[where])


def _mean(values: Plane) -> float:
    if not np.isnan(mean := float(values.mean())):
        return mean
    known = ~np.isnan(values)
    return float(values.sum(where=known)) / max(int(known.sum()), 1)


def _filled(part: Plane) -> Plane:
    return np.nan_to_num(part - np.float32(_mean(part)))
