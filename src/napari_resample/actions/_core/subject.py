"""What an action works on, and what it gives back."""

import math
from collections.abc import Sequence, Sized
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.io import _colours, _units
from napari_resample.resample._for_actions.motion import Matrix, Motion
from napari_resample.resample._for_actions.sampling import Sampling

#: The letter of an axis of which nothing is known.
BARE = "?"


class Unit(NamedTuple):
    """A unit, which converts into others of its `kind`."""

    symbol: str
    kind: str
    size: float = 1.0
    #: The front end's own object for it.
    origin: Any = None

    @classmethod
    def of(cls, name: object) -> "Unit":
        """Look a unit up; one that is not known is of its own kind."""
        symbol = _units.symbol(name)
        for kind, sizes in [("[length]", _units.LENGTHS), ("[time]", _units.DURATIONS)]:
            if symbol in sizes:
                return cls(symbol, kind, sizes[symbol])
        return cls(symbol, symbol)


class Run(NamedTuple):
    """Consecutive moves: the pixels before the first, and all the motion since."""

    source: list[Any]
    motion: Motion
    sampling: Sampling
    #: False while the result is only a stand-in, because another move follows.
    sampled: bool = True


@dataclass(frozen=True, eq=False)
class Subject:
    """Calibrated pixels or coordinates: a layer, or an image of a file."""

    name: str
    #: "image", "labels", "points" or "shapes".
    kind: str
    #: The levels of a pyramid, finest first; a table of points, or two for the ends of
    #: vectors; or one for each shape.
    arrays: list[Any]
    #: One for each axis, as `axes` tells them.
    letters: str
    #: napari's scale, translate, rotate, shear, affine and units, and sizes of marks.
    geometry: dict[str, Any]
    #: The letter of a last axis of colours, which counts as no axis.
    colours: str = ""
    has_alpha: bool = False
    #: Whether a user sees the result. Then a guess or a bare number will do, where a file
    #: is refused. Its axis of channels is not counted, as its layers would have none.
    on_screen: bool = True
    channel_names: Sequence[str] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    #: What only a layer has: "identity", "source", "contrast_limits" and "shape_type".
    #: A file has its "source_metadata" here, which a layer has in `metadata`.
    details: dict[str, Any] = field(default_factory=dict)
    run: Run | None = None
    #: Whether the next action is a move that will not look at the pixels.
    defers: bool = False
    #: The dtype that was asked for, which labels and masks ignore.
    wanted: np.dtype[Any] | None = None

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.letters)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the finest level, without the colours."""
        return tuple(self.arrays[0].shape[: self.ndim])

    @property
    def has_pixels(self) -> bool:
        """Whether it is an image or labels."""
        return self.kind in ("image", "labels")

    @property
    def holds_ids(self) -> bool:
        """Whether the values are names, which must never be mixed."""
        return (
            self.kind == "labels"
            or any(a.dtype == bool for a in self.arrays)
            or _colours.names_colours(self.metadata.get("palette"))
        )

    @property
    def saturation(self) -> float:
        """The highest value of the sensor, if the file stated its bit depth."""
        source = self.details.get(
            "source_metadata", self.metadata.get("source_metadata")
        )
        bits = source.get("significant_bits") if isinstance(source, dict) else None
        return 2**bits - 1 if isinstance(bits, int) and 0 < bits < 64 else math.inf

    @cached_property
    def to_physical(self) -> Matrix:
        """The homogeneous matrix from indices to the world, but for `affine`."""
        return to_physical(self.geometry)

    @cached_property
    def to_world(self) -> Matrix:
        """The homogeneous matrix from indices to the world."""
        return np.asarray(self.geometry["affine"] @ self.to_physical)

    def __str__(self) -> str:
        if self.on_screen:
            return repr(self.name)
        shape = self.arrays[0].shape
        return f"{self.name} (axes {self.letters}{self.colours}, shape {shape})"

    def is_also(self, other: "Subject") -> bool:
        """Tell whether two stand for one layer."""
        one, another = (each.details.get("identity", each) for each in (self, other))
        return bool(one == another)

    def along(self, axes: Sequence[int], pixels: Any) -> "Subject":
        """Return other pixels, which have only some of the axes, in the same place."""
        matrix = self.to_world[np.ix_([*axes, -1], [*axes, -1])]
        units = [self.geometry["units"][axis] for axis in axes]
        geometry = upright(np.ones(len(axes)), np.zeros(len(axes)), units)
        return replace(
            self, arrays=[pixels], letters="".join(self.letters[a] for a in axes),
            geometry=geometry | {"affine": matrix}, colours="", has_alpha=False, run=None,
        )  # fmt: skip


@dataclass(frozen=True)
class Change:
    """A subject's new arrays, and what changes with them of its geometry or letters."""

    arrays: list[Any]
    geometry: dict[str, Any] = field(default_factory=dict)
    run: Run | None = None
    letters: str | None = None
    #: Which of its frames of time, or of its points or shapes, are left if some went.
    kept_frames: list[int] | None = None
    kept_items: list[int] | None = None


def upright(scale: Any, translate: Any, units: Sequence[Unit]) -> dict[str, Any]:
    """Return a geometry that neither turns nor shears."""
    ndim = len(units)
    return {
        "scale": np.array(scale, float),
        "translate": np.array(translate, float),
        "rotate": np.eye(ndim),
        "shear": np.zeros(ndim * (ndim - 1) // 2),
        "affine": np.eye(ndim + 1),
        "units": tuple(units),
    }


def shear_of(geometry: dict[str, Any]) -> Matrix:
    """Spell out the shear, of which napari may give only the upper triangle."""
    shear, matrix = np.asarray(geometry["shear"], float), np.eye(len(geometry["scale"]))
    if shear.ndim == 2:
        return shear
    matrix[np.triu_indices(len(matrix), 1)] = shear
    return matrix


def to_physical(geometry: dict[str, Any]) -> Matrix:
    """Compose scale, shear, rotate and translate, in napari's order."""
    matrix = np.eye(len(geometry["scale"]) + 1)
    matrix[:-1, :-1] = geometry["rotate"] @ shear_of(geometry) * geometry["scale"]
    matrix[:-1, -1] = geometry["translate"]
    return matrix


def stage_of(index: int, subjects: Sized) -> AbstractContextManager[None]:
    """Give the work on one of several subjects its share of the progress."""
    return _progress.stage(index / len(subjects), (index + 1) / len(subjects))
