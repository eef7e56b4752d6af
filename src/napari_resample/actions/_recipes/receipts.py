"""Proof that a result is finished: which job made it, and what that found.

A TIFF or a store carries its receipt in its note, so that the two appear together. For
formats that have no note, it is a line of a hidden file in the result's folder.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_resample import _record, io
from napari_resample.io import _formats, _source
from napari_resample.io._inputs import identity
from napari_resample.io._jobs import Job

from .._core import Action
from .entries import step_of

_LIST = ".napari-resample-receipts"


class Receipt(NamedTuple):
    """A job's digest, the number of stacks that it aligned, and its row's cells."""

    job: str
    stacks: int
    cells: list[str]


class Receipts:
    """The receipts of a batch that makes these edits, guided by these files."""

    def __init__(
        self, actions: Sequence[Action[Any]], axes: str | None, guides: Sequence[Path]
    ) -> None:
        self._work = _digest([axes, *map(step_of, actions)])
        self._guides = {identity(path): _version(path) for path in guides}
        self._lists: dict[Path, dict[str, Any]] = {}

    def digest(self, job: Job) -> str:
        """Sum up the edits, and the versions of the files that they read."""
        own = identity(job.target)
        read = [version for each, version in self._guides.items() if each != own]
        # A file that is edited in place is no longer the one that was read.
        if identity(job.source) != own:
            read.append([job.source.name, _version(job.source, job.target)])
        return _digest([self._work, read])

    def find(self, job: Job) -> Receipt | None:
        """Return the receipt of the job's result, if this very job made that."""
        if not job.target.exists():
            return None
        with suppress(OSError, ValueError, TypeError, LookupError):
            receipt = Receipt(**self._stored(job.target))
            return receipt if receipt.job == self.digest(job) else None
        return None

    def _stored(self, target: Path) -> Any:
        if _has_note(target):
            with warnings.catch_warnings(action="ignore"):
                images = io.read(target, lazy=True)
            return images[0].metadata[_record.RECEIPT]
        if target.parent not in self._lists:
            self._lists[target.parent] = _read_list(target.with_name(_LIST))
        stamp, fields = self._lists[target.parent][target.name]
        return fields if tuple(stamp) == _source.stamp(target) else None


def attached(images: Sequence[io.Image], receipt: Receipt) -> list[io.Image]:
    """Put a receipt into the images, in the place of their inputs'."""
    entry = {_record.RECEIPT: receipt._asdict()}
    return [replace(image, metadata=image.metadata | entry) for image in images]


def list_beside(target: Path, receipt: Receipt) -> None:
    """Add the receipt of a finished file to its folder's, unless it carries its own."""
    if not _has_note(target):
        line = json.dumps([target.name, _source.stamp(target), receipt._asdict()])
        # The result is whole without it, and only a later resume would refuse that.
        with suppress(OSError), target.with_name(_LIST).open("ab") as file:
            # The break comes first, since the line before may have been cut short.
            file.write(f"\n{line}".encode())


def _has_note(target: Path) -> bool:
    return _formats.format_to_write(target).module in ("_tiff", "_zarr")


def _read_list(path: Path) -> dict[str, Any]:
    listed = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        with suppress(ValueError, TypeError):
            name, stamp, fields = json.loads(line)
            listed[name] = stamp, fields
    return listed


def _version(path: Path, target: Path | None = None) -> Any:
    """Return what changes with a file, or with a folder's files but for a result."""
    if not path.is_dir():
        return _source.stamp(path) if path.exists() else None
    stamps, own = [], target and os.path.realpath(target)
    for folder, inner, files in os.walk(root := os.path.realpath(path)):
        for names in (inner, files):
            paths = {name: Path(folder, name) for name in sorted(names)}
            names[:] = [n for n in paths if n[0] != "." and str(paths[n]) != own]
        for file in (Path(folder, name) for name in files):
            # A summary or a table of shifts may be written among the frames.
            if file.suffix.lower() not in (".csv", ".tsv", ".txt") and file.exists():
                stamps.append([file.relative_to(root).as_posix(), _source.stamp(file)])
    return _digest(stamps)


def _digest(value: Any) -> str:
    return hashlib.blake2b(json.dumps(value).encode(), digest_size=12).hexdigest()
