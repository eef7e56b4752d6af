"""MultiStackReg's transformation files, read and written.

An entry pairs three landmarks of a slice with three of its target, as (x, y) pixel
indices. In a chained file the target is the unmoved neighbour on the side of the
reference slice, whatever the entry names. In a two-stack file each entry stands alone.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TextIO

import numpy as np

from napari_resample.align._result import checks
from napari_resample.align._result.motion import Floats
from napari_resample.align._result.table import pixels
from napari_resample.align._result.xy import from_xy, to_xy

_TITLE = "MultiStackReg Transformation File"
_TURBOREG = "Transformation"
_MODELS = {
    "TRANSLATION": "translation",
    "RIGID_BODY": "rigid",
    "SCALED_ROTATION": "similarity",
    "AFFINE": "affine",
}
# Where MultiStackReg puts its landmarks, in quarters of the width and the height.
_QUARTERS = {
    "translation": [(2, 2)],
    "rigid": [(2, 2), (2, 1), (2, 3)],
    "similarity": [(1, 2), (3, 2)],
    "affine": [(2, 1), (1, 3), (3, 3)],
}
_SLICES = re.compile(r"Source img:\s*(\d{1,9})\s+Target img:\s*(\d{1,9})")
_HEAD, _ENTRY = 3, 8

Line = tuple[int, str]


class _Entry(NamedTuple):
    line: int
    model: str
    source: int
    target: int
    #: From the target's (x, y) to the source's.
    step: Floats
    landmarks: Floats


def is_transformation_file(text: str) -> bool:
    """Tell whether MultiStackReg would be the one to read this."""
    first = next(_lines(text), (0, ""))[1]
    return first in (_TITLE, _TURBOREG) or _SLICES.search(text) is not None


def read_transformations(text: str) -> dict[str, Any]:
    """Return the arguments of the alignment that moves frames as MultiStackReg does."""
    lines = list(_lines(text))
    chained = _is_chained(lines)
    _check_whole(text, lines)
    entries = [
        _entry(lines[at : at + _ENTRY]) for at in range(_HEAD, len(lines), _ENTRY)
    ]
    model = entries[0].model
    if other := next((each for each in entries if each.model != model), None):
        raise ValueError(
            f"line {other.line} begins {other.model} motion, but the first entry's is "
            f"{model}, and MultiStackReg takes one kind to a file"
        )
    matrices = _chained(entries) if chained else _separate(entries)
    # The landmarks surround the middle of a frame, whose size the file does not give.
    around = entries[0].landmarks[: len(_QUARTERS[model]), ::-1]
    middle = (around.min(axis=0) + around.max(axis=0)) / 2
    return {
        "matrices": from_xy(matrices),
        "model": model,
        "centre": None if model == "translation" else middle,
    }


def write_transformations(alignment: Any, file: TextIO) -> None:
    """Write a 2-D alignment that has no local shifts."""
    # A rigid motion of oblong pixels is an affine one of their indices.
    model = checks.model(None, alignment.matrices, None)
    if alignment.model != "nonrigid":
        model = max(model, alignment.model, key=checks.MODELS.index)
    kind = next(name for name, each in _MODELS.items() if each == model)
    # Any landmarks give the same motion, provided that they are apart.
    size = np.maximum(alignment.frame_shape or (512, 512), 4)[::-1]
    targets = np.array(_QUARTERS[model]) * size // 4
    matrices = to_xy(alignment.matrices)
    still = np.flatnonzero(np.abs(matrices - np.eye(3)).max(axis=(1, 2)) < 1e-12)
    # A chain cannot move its reference slice, and has no entry for it.
    chained = len(still) > 0 and len(matrices) > 1
    reference = int(still[0]) + 1 if chained else 1
    slices = (
        _outwards(reference, len(matrices)) if chained else range(1, len(matrices) + 1)
    )
    file.write(f"{_TITLE}\nFile Version 1.0\n{int(not chained)}\n")
    for source in slices:
        step = matrices[source - 1]
        if chained:
            step = step @ np.linalg.inv(matrices[_inner(source, reference) - 1])
        file.write(f"{kind}\nSource img: {source} Target img: {reference}\n")
        for points in (targets @ step[:2, :2].T + step[:2, 2], targets):
            rows = np.vstack([points, np.zeros((3 - len(points), 2))]).tolist()
            file.write("".join(f"{x}\t{y}\n" for x, y in rows) + "\n")


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(text.splitlines(), 1):
        if bare := " ".join(re.sub('["\ufeff\x1a]', "", line).split()):
            yield number, bare


def _is_chained(lines: list[Line]) -> bool:
    if any(line == "BILINEAR" for _, line in lines):
        raise ValueError("it holds bilinear motion, which has no counterpart here")
    if lines[0][1] == _TURBOREG:
        raise ValueError(
            "it holds TurboReg's landmarks for one pair of images, not MultiStackReg's "
            "for a stack"
        )
    if lines[0][1] != _TITLE:
        raise _unexpected(lines[0], repr(_TITLE))
    if len(lines) <= _HEAD:
        raise ValueError("it ends before its first entry")
    if not re.search(r"File Version 1[.,]0$", lines[1][1]):
        raise _unexpected(lines[1], "'File Version 1.0'")
    if lines[2][1] not in ("0", "1"):
        raise _unexpected(lines[2], "0 for one stack or 1 for two")
    return lines[2][1] == "0"


def _check_whole(text: str, lines: list[Line]) -> None:
    """Refuse a last number that has lost digits: Java gives every one a fraction."""
    number, line = lines[-1]
    if text[-1].isdigit() and re.fullmatch(r"\S*[.,]\S* -?\d+", line):
        raise ValueError(f"it is cut short in line {number}")


def _unexpected(line: Line, due: str) -> ValueError:
    return ValueError(f"line {line[0]} has {line[1][:60]!r} where {due} is due")


def _entry(lines: list[Line]) -> _Entry:
    first, kind = lines[0]
    if kind not in _MODELS:
        raise _unexpected(lines[0], f"one of {', '.join(_MODELS)}")
    if len(lines) < _ENTRY:
        raise ValueError(f"it is cut short in the entry that begins in line {first}")
    if not (slices := _SLICES.fullmatch(lines[1][1])):
        raise _unexpected(lines[1], "'Source img: N Target img: N'")
    sources, targets = np.reshape([_point(line) for line in lines[2:]], (2, 3, 2))
    model = _MODELS[kind]
    try:
        step = _basis(model, sources) @ np.linalg.inv(_basis(model, targets))
    except ValueError as error:
        raise ValueError(f"in the entry that begins in line {first}, {error}") from None
    return _Entry(first, model, int(slices[1]), int(slices[2]), step, targets)


def _point(line: Line) -> list[float]:
    cells = line[1].split()
    if len(cells) != 2:
        raise _unexpected(line, "a landmark's x and y")
    try:
        return [pixels(cell) for cell in cells]
    except ValueError as error:
        raise ValueError(f"line {line[0]}: {error}") from None


def _basis(model: str, points: Floats) -> Floats:
    """Return the origin and the two directions that landmarks mark, as a matrix."""
    if model == "translation":
        directions = np.eye(2)
    elif model == "affine":
        directions = (points[1:] - points[0]).T
    else:
        x, y = points[2] - points[1] if model == "rigid" else points[1] - points[0]
        directions = np.array([[x, -y], [y, x]])
    if np.linalg.svd(directions, compute_uv=False)[-1] < 1e-6:
        raise ValueError("the landmarks coincide or lie in one line")
    if model == "rigid":
        directions = directions / np.hypot(*directions[0])
    return np.vstack([np.column_stack([directions, points[0]]), [0, 0, 1]])


def _outwards(reference: int, count: int) -> list[int]:
    return [*range(reference - 1, 0, -1), *range(reference + 1, count + 1)]


def _inner(source: int, reference: int) -> int:
    return source + 1 if source < reference else source - 1


def _chained(entries: list[_Entry]) -> Floats:
    reference, count = entries[0].target, len(entries) + 1
    if not 1 <= reference <= count:
        raise ValueError(
            f"its reference is slice {reference}, but its entries make slices 1 to "
            f"{count}; it may be cut short"
        )
    matrices = np.tile(np.eye(3), (count, 1, 1))
    for entry, due in zip(entries, _outwards(reference, count), strict=True):
        inner = _inner(due, reference)
        if entry.source != due or entry.target not in (reference, inner):
            raise ValueError(
                f"its entries must run outwards from slice {reference}, but the one in "
                f"line {entry.line} takes slice {entry.source} to {entry.target} where "
                f"{due} to {reference} is due"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            matrices[due - 1] = entry.step @ matrices[inner - 1]
    return matrices


def _separate(entries: list[_Entry]) -> Floats:
    entries = sorted(entries, key=lambda entry: entry.source)
    for due, entry in enumerate(entries, 1):
        if entry.source != due:
            raise ValueError(
                "a two-stack file needs one entry for each slice from 1, but the one in "
                f"line {entry.line} is for slice {entry.source} where {due} is due"
            )
    return np.array([entry.step for entry in entries])
