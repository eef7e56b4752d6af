"""What a new store takes over from the one that it replaces."""

import os
import shutil
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from .. import _errors, _losses, _units
from . import arrangement, axes, level, multiscales, survey
from .pyramid import Storage


class Replaced:
    """The store at a path, or nothing."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.held, self._inside_levels = path, survey.Survey(), []
        self.arrangements: dict[str, dict[str, Any]] = {}
        if path is None:
            return
        try:
            with _errors.reading(path):
                self.held = held = survey.of(path)
                self._inside_levels = survey.inside_levels(path, held)
                self.arrangements = {p: arrangement.of(held, p) for p in held.images}
        except _errors.Refused as error:
            raise ValueError(
                f"{error}, so its images cannot be told from the rest; delete it first"
            ) from error

    @property
    def version(self) -> str:
        """The version to write: 0.5, unless what is kept needs the store's own."""
        if self.path is None:
            return "0.5"
        if any(survey.is_old_format(self.path / each) for each in self.held.extras):
            return "0.4"
        own = str(self.held.groups[""]["ome"].get("version"))
        return own if own.startswith("0.6") else "0.5"

    def storage(self, place: str) -> Storage:
        """Return the arrays of the image at a place, or else of the first image."""
        if self.path and self.held.levels:
            place = place if place in self.held.levels else next(iter(self.held.levels))
            with suppress(Exception):  # saving over a damaged store repairs it
                paths = (self.path / each.path for each in self.held.levels[place])
                letters = arrangement.letters_at(self.held, place)
                return Storage(letters, list(map(level.opened, paths)))
        return Storage("", [])

    def check_transformations(self, new: dict[str, list[axes.Axis]]) -> None:
        """Refuse to lose transformations, given the axes of the new image at each place."""
        for place in self.held.images:
            multiscale = self.held.multiscale(place)
            lost = list(multiscales.not_understood(multiscale))
            if _meaning(new.get(place, [])) != _meaning(axes.listed(multiscale)):
                lost += [
                    str(each.get("type")) for each in multiscales.further(multiscale)
                ]
            if lost:
                raise ValueError(
                    f"{Path(self.path or '', place)} would lose its coordinate "
                    f"transformations ({', '.join(lost)}), which do not fit the new "
                    "image; choose another name, or delete it first"
                )

    def hand_on(self, new: Path) -> None:
        """Give the new store the files that belong to no image."""
        if self.path is None:
            return
        for path in (*self.held.extras, *self._inside_levels):
            _carry(self.path / path, new / path)
        if unlisted := [e for e in self.held.extras if "labels" in e.split("/")]:
            _losses.remark(
                f"{', '.join(unlisted)} is in no list of labels, so is as it was"
            )

    def consolidate(self, new: Path) -> None:
        """List all metadata at the root again, which readers on the web may depend on."""
        if self.path and survey.is_consolidated(self.path):
            # Zarr warns that this is no standard yet, and of each file that is not its own.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                zarr.consolidate_metadata(LocalStore(new))


def _meaning(described: list[axes.Axis]) -> tuple[str, list[str]]:
    units = [_units.symbol(axis.get("unit")) for axis in described]
    return axes.letters_of(described), units


def _carry(source: Path, target: Path) -> None:
    if os.path.lexists(target):
        raise ValueError(
            f"{source} belongs to no image, and the new store needs its name; "
            "choose another name, or move it away"
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_symlink():
        target.symlink_to(source.readlink())
    elif source.is_dir():
        shutil.copytree(source, target, symlinks=True, copy_function=_link)
    else:
        _link(source, target)


def _link(source: Any, target: Any) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
