"""Pairing each input with its output, from ``IN OUT`` or ``IN... OUTDIR``."""

import errno
import glob
import os
import unicodedata
import warnings
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_resample import _atomic

from . import _carried, _files, _formats, _guards
from ._inputs import Inputs, folders_above, identity

_FALLBACK = ".ome.tif"


class Job(NamedTuple):
    """One input, and where its result goes."""

    source: Path
    target: Path
    in_batch: bool = False
    #: Whether a file that has the result's name may be replaced.
    overwrite: bool = False

    def own(self, path: Path) -> Path:
        """Name a further output; in a batch, each input's name goes in front."""
        if not self.in_batch:
            return path
        return path.with_name(f"{split(self.target)[0]}-{path.name}")


def expanded(words: Iterable[str | Path]) -> list[Path]:
    """Replace each pattern by the names that match, which Windows leaves to programs."""
    paths: list[Path] = []
    for word in map(str, words):
        # Brackets are common in names, and mean nothing on Windows.
        found = glob.glob(word.replace("[", "[[]")) if _is_pattern(word) else []  # noqa: PTH207
        paths += map(Path, sorted(found) or [word])
    return paths


def _is_pattern(word: str) -> bool:
    return bool(set(word) & set("*?")) and not os.path.lexists(word)


def plan(words: Sequence[str], ending: str | None) -> list[Job]:
    """Read the paths of a command line, refusing any that would destroy another."""
    sources, last = expanded(words[:-1]), Path(words[-1])
    if len(sources) == 1 and _is_pattern(str(sources[0])):
        raise FileNotFoundError(errno.ENOENT, "No such file", words[0])
    if ending is not None:
        ending = "." + ending.lower().lstrip(".")
        _formats.format_to_write(Path(f"--format {ending}"))
    names_an_image = bool(split(last)[1])
    several = [*map(Path, words[:-1])] != sources[:1]
    wants_folder = several or ending or words[-1].endswith(("/", os.sep))
    if not names_an_image and (wants_folder or last.is_dir()):
        return _into_folder(sources, last, ending)
    if len(sources) > 1:
        raise ValueError(f"several inputs need a folder as the last path, not {last}")
    _formats.format_to_write(last)
    if ending and not last.name.lower().endswith(ending):
        raise ValueError(f"--format {ending[1:]} contradicts the name {last}")
    return [Job(sources[0], last)]


def check_target(job: Job, inputs: Inputs) -> None:
    """Raise the error that writing the result would, or refuse to destroy an input."""
    target = job.target
    is_store = _formats.format_to_write(target).is_store
    if target.exists():
        if inputs.same_as(target) and identity(target) != identity(job.source):
            raise ValueError(
                f"{target} is also an input, and would be replaced by the result of "
                f"{job.source}; choose another name or folder"
            )
        if source := inputs.inside(target):
            raise ValueError(
                f"{source} lies inside {target}, which holds more; choose another name"
            )
        if source := next(iter(inputs.around(target).values()), None):
            raise ValueError(
                f"{target} is a part of the input {source}; choose another name"
            )
    _check_no_frame(target, inputs)
    _guards.check_alone(target)
    _atomic.check_writable(
        _followed(target), overwrite=job.overwrite, is_store=is_store
    )


def check_holds_no_more(target: Path, count: int) -> None:
    """Refuse to put `count` images in the place of more."""
    if not target.exists():
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            held = _files.read(target, lazy=True)
    except (OSError, ValueError, ImportError):
        return
    if _carried.UNLISTED in held[0].source_metadata.get("unread", ()):
        raise ValueError(
            f"{target} would lose {_carried.UNLISTED}; choose another name"
        )
    if len(held) > count:
        raise ValueError(
            f"{target} holds {len(held)} images, and only {count} would take their "
            "place; choose another name, or delete it first"
        )


def check_further(
    job: Job,
    paths: Iterable[Path],
    inputs: Inputs,
    targets: Container[str],
    *,
    overwrite: bool,
) -> None:
    """Raise the error that writing tables or pictures beside the result would.

    `targets` holds all the results of the batch, as `spelled_alike` gives them.
    """
    taken = {identity(job.target): job.target}
    for path in paths:
        for other in map(identity, (path, *folders_above(path))):
            if other in taken:
                raise ValueError(f"{path} would be lost in writing {taken[other]}")
        if spelled_alike(path) in targets:
            raise ValueError(f"{path} is also the name of a result; choose another")
        if path.exists() and (inputs.same_as(path) or inputs.around(path)):
            raise ValueError(
                f"{path} is an input, or a part of one; choose another name"
            )
        _check_no_frame(path, inputs)
        _atomic.check_writable(_followed(path), overwrite=overwrite)
        taken[identity(path)] = path


def _check_no_frame(path: Path, inputs: Inputs) -> None:
    for folder, source in inputs.around(path).items():
        from ._folder.listing import would_take_in

        if would_take_in(folder, Path(os.path.realpath(path))):
            raise ValueError(
                f"{path} would be taken for a frame of the input {source}; put it outside "
                "that folder"
            )


def _followed(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _into_folder(sources: list[Path], folder: Path, ending: str | None) -> list[Job]:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for the results")
    inputs = {identity(source): source for source in sources}
    jobs: dict[str, Job] = {}
    for source in sources:
        stem, own = split(source)
        target = folder / (stem + (ending or (own if _can_write(own) else _FALLBACK)))
        # Some file systems ignore case, and how an accent is encoded.
        key = unicodedata.normalize("NFC", stem).casefold()
        if key in jobs:
            raise ValueError(
                f"{jobs[key].source} and {source} would both be named {stem} in {folder}"
            )
        if identity(target) in inputs:
            raise ValueError(f"{target} is also an input; choose another folder")
        jobs[key] = Job(source, target, in_batch=True)
    if identity(folder) in inputs:
        raise ValueError(f"{folder} is also an input; choose another folder")
    return list(jobs.values())


def spelled_alike(path: Path) -> str:
    """Spell a path as a file system does that ignores case and how accents are encoded."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def split(path: Path) -> tuple[str, str]:
    """Split a name before the ending of a known format, if it has one."""
    name = Path(os.path.normpath(path.absolute())).name
    endings = [ending for each in _formats.FORMATS for ending in each.suffixes]
    length = max((len(e) for e in endings if name.lower().endswith(e)), default=0)
    return name[: len(name) - length], name[len(name) - length :]


def _can_write(ending: str) -> bool:
    """Tell whether results may keep an ending. PNG would drop too much."""
    kinds = (each for each in _formats.FORMATS if each.writer and each != _formats.PNG)
    return any(ending.lower() in each.suffixes for each in kinds)
