"""An action: its parameters, and a function from subjects to their changes."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Generic, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import DTypeLike

from napari_resample import _notices, resample

from .subject import Change, Subject

T = TypeVar("T")

#: Every action that has been imported, by its name.
known: dict[str, type["Action[Any]"]] = {}

_CHOICES = {
    "mode": ("constant", "edge", "symmetric", "reflect", "wrap"),
    "model": ("translation", "rigid", "similarity", "affine", "nonrigid"),
    "follow": ("auto", "moving", "still"),
    "metric": ("correlation", "mutual_information"),
    "scaling": ("linear", "log"),
    "field_order": ("top", "bottom", None),
}


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A change for each subject, None for no change; a result; and notes for the record."""

    changes: list[Change | None]
    value: T
    #: What was measured, or a default came to. It is recorded, and not replayed.
    found: dict[str, Any] = field(default_factory=dict)
    #: Parameters in a form that means the same on other data.
    asked: dict[str, Any] = field(default_factory=dict)


@dataclass_transform(frozen_default=True, eq_default=False)
@dataclass(frozen=True, eq=False, kw_only=True)
class Action(ABC, Generic[T]):
    """The base of all actions. A subclass is a frozen dataclass of its parameters."""

    dtype: DTypeLike | None = None

    name: ClassVar[str]
    #: The keys of `Outcome.found` that are no parameter.
    finds: ClassVar[tuple[str, ...]] = ()
    #: The parameters that only a record sets.
    recorded_only: ClassVar[tuple[str, ...]] = ()
    #: The parameters that a record has only if they were given.
    seldom: ClassVar[tuple[str, ...]] = ()
    #: The parameters that belong to one image, and so are in no record.
    unrecorded: ClassVar[tuple[str, ...]] = ()
    #: The parameter whose layer stays as it is, even if it is among those to edit.
    fixed: ClassVar[str] = ""
    #: Whether it is a move that never looks at the pixels.
    only_moves: ClassVar[bool] = False
    #: Whether it works along an axis of frames, which a file then has first.
    counts_frames: ClassVar[bool] = False
    #: What stays where it was on an unchanged canvas: all "pixels", or the "scene".
    leaves: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, eq=False)(cls)
        cls.name = re.sub("(?<=.)(?=[A-Z])", "_", cls.__name__).lower()
        if "work" in vars(cls):
            known[cls.name] = cls

    def __post_init__(self) -> None:
        if self.dtype is not None and np.dtype(self.dtype).kind not in "iuf":
            raise TypeError(f"dtype must hold real numbers, not {np.dtype(self.dtype)}")
        for name, value in self.parameters.items():
            if name in _CHOICES and value not in _CHOICES[name]:
                words = ", ".join(map(repr, filter(None, _CHOICES[name])))
                raise ValueError(f"{name} must be one of {words}, not {value!r}")
            if name == "kernel" and value is not None:
                resample.kernels.get(value)
        self.check()

    @property
    def parameters(self) -> dict[str, Any]:
        """What was asked for."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def rescales_values(self) -> bool:
        """Whether the values of the result mean something else than before."""
        return bool(self.parameters.get("preserve_sum"))

    def check(self) -> None:
        """Refuse parameters that could suit no subject."""

    def among(self, images: list[Subject]) -> list[bool]:
        """Tell which of a file's images it is for; the others are copied."""
        return [True] * len(images)

    @abstractmethod
    def work(self, subjects: list[Subject]) -> Outcome[T]:
        """Compute the changes, on any thread. The first subject leads."""

    def run(self, subjects: list[Subject]) -> Outcome[T]:
        """Do the `work`, in the dtype that was asked for."""
        wanted = None if self.dtype is None else np.dtype(self.dtype)
        with _notices.one_call():
            return self.work([replace(each, wanted=wanted) for each in subjects])
