"""The images that the files of a folder make."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile, pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _lazy, _pictures, _tiff, _video
from .._header import listed, numbered
from .._image import Image
from .._tiff import metaseries, ndtiff
from . import listing, names, stacking
from .stacking import Part

_MEANINGS = {"T": "time points", "C": "channels", "Z": "planes"}
# Names that leave more of their grid empty than this were misread.
_LEAST_FILLED = 0.5


class _Plan(NamedTuple):
    """One way to make an image of files, and how to say it."""

    make: Callable[[bool], Image]
    ndim: int
    words: str
    name: str = ""


def read(path: Path, lazy: bool | None, ndim: int | None = None) -> list[Image]:
    """Read a folder as its names say, or in a way that gives `ndim` axes."""
    frames, others = listing.listed(path)
    sets, files, taken = _open_all(frames)
    _tell_skipped(path, frames, [each for each in others if each not in taken])
    size = sum(_nbytes(image) for _, images in (*sets, *files) for image in images)
    wanted, found = _lazy.wanted(lazy, size), []
    for first, images in sets:
        words = f"the set of files that {first.name} belongs to"
        found += [
            _told(image, words) for image in (images if wanted else _loaded(images))
        ]
    stem = path.resolve().name
    for number in range(max((len(images) for _, images in files), default=0)):
        parts = [Part(p, images[number]) for p, images in files if number < len(images)]
        groups = _groups(path, _same_colours(parts))
        for group in groups:
            is_stray = len(groups) > 1 and len(group) == 1
            are_projections = len(groups) > 1 and any(map(_is_projection, group))
            for plan in _alone(*group) if is_stray else _chosen(path, group, ndim):
                name = filter(None, (stem, plan.name, "projections" * are_projections))
                image = replace(plan.make(wanted), name=" ".join(name))
                found.append(_told(image, plan.words))
    renamed = numbered([image.name for image in found])
    return [
        replace(image, name=name) for image, name in zip(found, renamed, strict=True)
    ]


def _nbytes(image: Image) -> int:
    return int(math.prod(image.data.shape) * image.data.dtype.itemsize)


def _loaded(images: list[Image]) -> Iterator[Image]:
    for image in images:
        levels = list(map(np.asarray, image.levels))
        yield replace(image, data=np.asarray(image.data), levels=levels)


def _told(image: Image, words: str) -> Image:
    return replace(image, metadata=image.metadata | {"folder": words})


def _tell_skipped(folder: Path, frames: list[Path], others: list[Path]) -> None:
    # Of a long list, the pictures matter most.
    others = sorted(others, key=lambda each: not (listing.kind(each) or each.is_dir()))
    if skipped := [p.relative_to(folder).as_posix() + "/" * p.is_dir() for p in others]:
        warnings.warn(
            f"{folder.resolve().name}: read {len(frames)} {listing.kind(frames[0])} "
            f"files and skipped {listed(skipped)}",
            stacklevel=2,
        )


def _open_all(paths: list[Path]) -> tuple[list[Any], list[Any], set[Path]]:
    """Return the images of each set, those of each file in none, and the sets' files."""
    sets: list[tuple[Path, list[Image]]] = []
    files: list[tuple[Path, list[Image]]] = []
    taken: set[Path] = set()
    told: set[str] = set()
    for path in paths:
        if path in taken:
            continue
        if listing.kind(path) == "TIFF" and (others := _tiff.members(path)):
            taken |= others
            if path.with_name(ndtiff.INDEX) in others:
                taken.add(ndtiff.top_folder(path.parent) / ndtiff.DISPLAY_SETTINGS)
            sets.append((path, _tiff.read(path, True)))
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            files.append((path, _open(path)))
        # What is odd about one frame may be odd about thousands, and is told once.
        for each in caught:
            gist = re.sub(r"[\d.]+", "", str(each.message).removeprefix(path.name))
            if gist not in told:
                told.add(gist)
                warnings.warn(each.message, stacklevel=2)
    return sets, files, taken


def _open(path: Path) -> list[Image]:
    if listing.is_video(path):
        return _video.read(path, True)
    if listing.kind(path) == "TIFF":
        return _tiff.read(path, True)
    return [_pictures.opened(path)]


def _is_projection(part: Part) -> bool:
    return metaseries.is_projection(part.image)


def _groups(folder: Path, parts: list[Part]) -> list[list[Part]]:
    """Part the files that make no grid together: other depths of folder, projections."""
    # ImageXpress files projections as step 0, with the channels that have one plane.
    steps = {
        part.path: names.z_number(listing.stem(folder, part.path)) for part in parts
    }
    projected = {steps[part.path] for part in parts if _is_projection(part)}
    groups: dict[tuple[int, bool], list[Part]] = {}
    for part in parts:
        step = steps[part.path]
        is_apart = step is not None and (
            _is_projection(part) or (step == 0 and step in projected)
        )
        groups.setdefault((-len(part.path.parts), is_apart), []).append(part)
    return [groups[key] for key in sorted(groups)]


def _same_colours(parts: list[Part]) -> list[Part]:
    """Give up indices that do not mean the same in every picture."""
    first, *rest = (part.image.metadata.get("palette", ()) for part in parts)
    if all(np.array_equal(first, other) for other in rest):
        return parts
    return [Part(path, _pictures.in_colour(image)) for path, image in parts]


def _chosen(folder: Path, parts: list[Part], ndim: int | None) -> list[_Plan]:
    stems = [listing.stem(folder, part.path) for part in parts]
    named = _by_names(folder, parts, stems)
    if not named and (kinds := _kinds_of_name(parts, stems)):
        return [
            plan._replace(name=f"{pattern.replace('#', '')} {plan.name}".strip("_- "))
            for pattern, alike in kinds.items()
            for plan in (_chosen(folder, alike, ndim) if alike[1:] else _alone(*alike))
        ]
    ways = [*[named] * bool(named), *([plan] for plan in _in_order(parts, stems))]
    return next((plans for plans in ways if plans[0].ndim == ndim), ways[0])


def _alone(part: Part) -> list[_Plan]:
    make = partial(stacking.stacked, [part], {})
    return [_Plan(make, len(part.image.axes), part.path.name)]


def _kinds_of_name(parts: list[Part], stems: list[str]) -> dict[str, list[Part]]:
    """Part the files by their words, if they are several series or one and strays."""
    kinds: dict[str, list[int]] = {}
    for index, stem in enumerate(stems):
        kinds.setdefault(names.pattern_of(stem), []).append(index)
    series = [[stems[at] for at in each] for each in kinds.values() if len(each) > 1]
    if len(kinds) < 2 or not (len(series) > 1 or any(map(names.understood, series))):
        return {}
    return {
        pattern: [parts[each[at]] for at in names.in_order([stems[n] for n in each])]
        for pattern, each in sorted(kinds.items(), key=lambda pair: -len(pair[1]))
    }


def _longest(parts: Sequence[Part]) -> Image:
    return max((part.image for part in parts), key=lambda image: len(image.axes))


def _is_movie(parts: Sequence[Part]) -> bool:
    """Tell whether files hold runs of frames: they say so, or the last is cut short."""
    first = _longest(parts).axes[0]
    sizes = [math.prod(part.image.data.shape) for part in parts]
    full = list(dropwhile(lambda size: size == sizes[-1], reversed(sizes)))
    is_cut = len(set(full)) == 1 and full[0] > sizes[-1]
    return first == "T" or (is_cut and first in "IQ")


def _in_order(parts: list[Part], stems: list[str]) -> list[_Plan]:
    """Return the ways that take only an order from the names, the likelier first."""
    ndim = len(_longest(parts).axes)
    ends = f"{len(parts)} files, {parts[0].path.name} to {parts[-1].path.name}"
    stack = partial(stacking.stacked, parts, {"I": len(parts)})
    plans = [_Plan(stack, ndim + 1, f"{ends}, stacked in the order of their names")]
    if any(part.image.axes[0] != "Y" for part in parts):
        words = f"{ends}, joined into one movie"
        join = _Plan(lambda lazy: stacking.joined(parts, lazy).image, ndim, words)
        plans.insert(
            0 if _is_movie(parts) and names.differ_in_numbers(stems) else 1, join
        )
    return plans


def _by_names(folder: Path, parts: list[Part], stems: list[str]) -> list[_Plan]:
    """Return a plan for each image that the names tell apart, if they say enough."""
    images: dict[tuple[Any, ...], list[tuple[names.Name, Part]]] = {}
    for name, part in zip(names.understood(stems) or (), parts, strict=False):
        images.setdefault(name.image, []).append((name, part))
    plans = []
    for key in sorted(images, key=lambda words: list(map(names.natural, words))):
        placed = images[key]
        values = {
            role: sorted({name.at[role] for name, _ in placed})
            for role in placed[0][0].at
        }
        values = {role: each for role, each in values.items() if len(each) > 1}
        if len(placed) < _LEAST_FILLED * math.prod(map(len, values.values())):
            warnings.warn(
                f"{folder.name}: the numbers in the names form no grid, so the files are "
                "read in order",
                stacklevel=2,
            )
            return []
        plans.append(_grid(folder, placed, values)._replace(name=" ".join(key)))
    return plans


def _grid(
    folder: Path, placed: list[tuple[names.Name, Part]], values: dict[str, list[Any]]
) -> _Plan:
    parts = [part for _, part in placed]
    # Files that are numbered by time hold stacks, unless they say otherwise.
    roles = "TIJK" if _longest(parts).axes[0] == "T" else "IJK"
    runs = [role for role in values if role in roles][-1:]
    first = [p for name, p in placed if name.at.get("C") == placed[0][0].at.get("C")]
    runs *= _is_movie(first)
    sizes = {role: len(each) for role, each in values.items() if role not in runs}
    cells: dict[tuple[Any, ...], list[Part]] = {}
    for name, part in sorted(
        placed, key=lambda pair: [pair[0].at[role] for role in runs]
    ):
        cells.setdefault(tuple(name.at[role] for role in sizes), []).append(part)
    channels = {name.at.get("C"): name.channel_name for name, _ in placed}

    def make(lazy: bool) -> Image:
        if missing := math.prod(sizes.values()) - len(cells):
            message = f"{folder.name}: {missing} files are missing; left blank"
            warnings.warn(message, stacklevel=2)
        for role in values.keys() & set("TZ"):
            if len({b - a for a, b in pairwise(values[role])}) > 1:
                message = (
                    f"{folder.name}: the numbers of the {_MEANINGS[role]} have gaps"
                )
                warnings.warn(f"{message}, which are closed", stacklevel=2)
        whole = {
            at: stacking.joined(run, True) if runs else run[0]
            for at, run in cells.items()
        }
        grid = [whole.get(at) for at in product(*(values[role] for role in sizes))]
        image = stacking.stacked(grid, sizes, lazy)
        if "C" in sizes and "C" not in parts[0].image.axes and all(channels.values()):
            image = replace(image, channel_names=[channels[c] for c in values["C"]])
        return image

    meanings = _MEANINGS | dict.fromkeys(runs, "parts of a movie")
    counted = [f"{len(v)} {meanings.get(role, 'steps')}" for role, v in values.items()]
    words = f"{len(parts)} files from {parts[0].path.name}: " + " × ".join(counted)
    ndim = len(sizes) + len(_longest(parts).axes)
    return _Plan(make, ndim, words if counted else parts[0].path.name)
