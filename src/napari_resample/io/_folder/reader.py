"""Finding the files of a folder, and the images that they make."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile, pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _lazy, _pictures, _tiff
from .._header import numbered
from .._image import Image
from . import names, stacking
from .stacking import Part

_KINDS = {
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".webp": "WebP",
    ".pgm": "PGM",
    ".ppm": "PPM",
}
_MEANINGS = {"T": "time points", "C": "channels", "Z": "planes"}
# Names that leave more of their grid empty than this were misread.
_LEAST_FILLED = 0.5
_DEEPEST = 3


class _Plan(NamedTuple):
    """One way to make an image of files, and how to say it."""

    make: Callable[[bool], Image]
    ndim: int
    words: str
    name: str = ""


def read(path: Path, lazy: bool | None, ndim: int | None = None) -> list[Image]:
    """Read a folder as its names say, or in a way that gives `ndim` axes."""
    sets, files = _open_all(_list_frames(path))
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
        for plan in _chosen(path, _same_colours(parts), ndim):
            image = replace(plan.make(wanted), name=f"{stem} {plan.name}".strip())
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


def _kind(path: Path) -> str | None:
    return _KINDS.get(path.suffix.lower())


def _pictures_in(folder: Path, depth: int = 0) -> list[Path]:
    """List a folder's pictures, or else those of its folders for times or places."""
    visible = [each for each in folder.iterdir() if not each.name.startswith(".")]
    found = [each for each in visible if _kind(each) and each.is_file()]
    if found or depth == _DEEPEST:
        return [p for p in found if "_thumb" not in p.name.lower()] or found
    inner = (each for each in visible if names.is_labelled(each.name) and each.is_dir())
    return [path for each in inner for path in _pictures_in(each, depth + 1)]


def would_take_in(folder: Path, new: Path) -> bool:
    """Tell whether a new file inside a folder would change what is read from it."""
    inner = new.relative_to(folder).parts[:-1]
    if not _kind(new) or new.name.startswith(".") or not (old := _pictures_in(folder)):
        return False
    if above := [each for each in old if each.parent in new.parents]:
        return any((p.parent, _kind(p)) == (new.parent, _kind(new)) for p in above)
    return all(map(names.is_labelled, inner))


def _stem(folder: Path, path: Path) -> str:
    return re.sub(r"(?i)(\.ome)?\.\w+$", "", path.relative_to(folder).as_posix())


def _list_frames(folder: Path) -> list[Path]:
    """List the pictures of the commonest kind, with ``2`` before ``10``."""
    pictures = sorted(_pictures_in(folder))
    if not pictures:
        raise ValueError(f"{folder} is a folder with no frames ({', '.join(_KINDS)})")
    ((kind, count),) = Counter(map(_kind, pictures)).most_common(1)
    if others := [each.name for each in pictures if _kind(each) != kind]:
        warnings.warn(
            f"{folder.name}: read {count} {kind} files and skipped {len(others)} of "
            f"another kind, such as {others[0]}",
            stacklevel=2,
        )
    pictures = [each for each in pictures if _kind(each) == kind]
    return [pictures[at] for at in names.in_order([_stem(folder, p) for p in pictures])]


def _open_all(paths: list[Path]) -> tuple[list[Any], list[Any]]:
    """Return the images of each set of files, and of each file that is in none."""
    sets: list[tuple[Path, list[Image]]] = []
    files: list[tuple[Path, list[Image]]] = []
    taken: set[Path] = set()
    for path in paths:
        if path in taken:
            continue
        if _kind(path) != "TIFF":
            files.append((path, [_pictures.opened(path)]))
        elif others := _tiff.members(path):
            taken |= others
            sets.append((path, _tiff.read(path, True)))
        else:
            # What is odd about one frame is odd about thousands, and the first has told.
            with warnings.catch_warnings(action="ignore" if files else None):
                files.append((path, _tiff.read(path, True)))
    return sets, files


def _same_colours(parts: list[Part]) -> list[Part]:
    """Give up indices that do not mean the same in every picture."""
    first, *rest = (part.image.metadata.get("palette", ()) for part in parts)
    if all(np.array_equal(first, other) for other in rest):
        return parts
    return [Part(path, _pictures.in_colour(image)) for path, image in parts]


def _chosen(folder: Path, parts: list[Part], ndim: int | None) -> list[_Plan]:
    stems = [_stem(folder, part.path) for part in parts]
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
