"""An edit in three parts: read the layers, compute on any thread, commit.

An action is a function ``plan_x(layer, ...) -> Edit``. It checks its arguments and
gives `Edit` a function from `Snapshot`s to an `Outcome`. That function never sees
a layer, so it cannot leave one half changed.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Sized
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import DTypeLike, NDArray

from napari_resample import _notices, _progress

from . import _history, _store
from ._state import (
    PIXEL_LAYERS,
    State,
    arrays_of,
    as_layers,
    geometry_of,
    restore,
    with_linked,
)

if TYPE_CHECKING:
    from ._move import Run

T = TypeVar("T")


class LayerChangedError(RuntimeError):
    """Someone else changed a layer between an edit's start and its commit."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name!r} was changed while the edit was running, so it was left as it "
            "is. Run the edit again."
        )


class Snapshot:
    """What an action may know of a layer; safe to read on any thread."""

    def __init__(self, layer: Layer) -> None:
        self.state = _history.present_state(layer)
        self.name: str = layer.name
        self.ndim: int = layer.ndim
        self.axis_labels: tuple[str, ...] = tuple(layer.axis_labels)
        self.has_pixels = isinstance(layer, PIXEL_LAYERS)
        self.is_labels = isinstance(layer, Labels)
        self.is_rgb = bool(getattr(layer, "rgb", False))
        #: The dtype that was asked for, which labels and masks ignore.
        self.wanted: np.dtype[Any] | None = None
        #: Homogeneous matrices: without the layer's `affine`, and with it.
        self.to_physical: NDArray[np.float64] = np.array(
            layer._transforms["data2physical"].affine_matrix
        )
        self.to_world = self.state.geometry["affine"] @ self.to_physical

    @property
    def arrays(self) -> list[Any]:
        """The pyramid levels, finest first, or the coordinates."""
        return self.state.data.arrays

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the finest level, without an RGB axis."""
        return tuple(self.arrays[0].shape[: self.ndim])

    @property
    def has_alpha(self) -> bool:
        """Whether the colours come with an opacity."""
        last = self.arrays[0]
        return self.is_rgb and last.shape[-1] == 4 and last.dtype.kind in "uf"

    @cached_property
    def fingerprint(self) -> Hashable:
        """The fingerprint of the data when the computation began."""
        return _store.fingerprint(self.arrays)


@dataclass(frozen=True)
class Change:
    """A layer's new arrays, and those geometry attributes that change with them."""

    arrays: list[Any]
    geometry: dict[str, Any] = field(default_factory=dict)
    run: Run | None = None


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A change for each snapshot (None for no change), a record entry, a result."""

    changes: list[Change | None]
    entry: dict[str, Any]
    value: T


class Edit(Generic[T]):
    """An edit of some layers and those linked to them. Make it on the main thread."""

    def __init__(
        self,
        layer: Layer | Iterable[Layer],
        work: Callable[[list[Snapshot]], Outcome[T]],
        dtype: DTypeLike | None = None,
    ) -> None:
        self.layers = with_linked(as_layers(layer))
        self.work = work
        self.snapshots = [Snapshot(each) for each in self.layers]
        self._painted: set[int] = set()
        for each in self.layers:
            if isinstance(each, Labels):
                each.events.paint.connect(self._note_paint)  # held weakly
        self.ask_for(dtype)

    def ask_for(self, dtype: DTypeLike | None) -> None:
        """Have the images come out in `dtype`, or with None in their own."""
        self._dtype = None if dtype is None else np.dtype(dtype)
        if self._dtype is not None and self._dtype.kind not in "iuf":
            raise TypeError(f"dtype must hold real numbers, not {self._dtype}")
        for snapshot in self.snapshots:
            snapshot.wanted = self._dtype

    def run(self) -> T:
        """Compute and commit on this thread."""
        value = self.commit(self.compute())
        _store.trim()
        return value

    def compute(self) -> Outcome[T]:
        """Do the work, on any thread, without touching the layers."""
        _progress.advance(0)
        before = [snapshot.fingerprint for snapshot in self.snapshots]
        with _notices.one_call():
            outcome = self.work(self.snapshots)
        if self._dtype is not None:
            outcome.entry["parameters"]["dtype"] = self._dtype.name
        for snapshot, fingerprint in zip(self.snapshots, before, strict=True):
            if _store.fingerprint(snapshot.arrays) != fingerprint:
                raise LayerChangedError(snapshot.name)
        _progress.advance(1)
        return outcome

    def commit(self, outcome: Outcome[T]) -> T:
        """Put the outcome into the layers as one undo step, on the main thread."""
        states: dict[Layer, State] = {}
        for layer, snapshot, change in zip(
            self.layers, self.snapshots, outcome.changes, strict=True
        ):
            if change is None:
                continue
            if id(layer) in self._painted or not _still_matches(layer, snapshot):
                raise LayerChangedError(layer.name)
            states[layer] = _after(_history.present_state(layer), change, outcome.entry)
        _history.push(states)
        return outcome.value

    def as_new_layers(self, outcome: Outcome[T]) -> list[Layer]:
        """Put the outcome into copies of the layers instead, on the main thread."""
        made = []
        for layer, snapshot, change in zip(
            self.layers, self.snapshots, outcome.changes, strict=True
        ):
            if change is None:
                continue
            data, options, kind = layer.as_layer_data_tuple()
            options["name"] = f"{layer.name} {outcome.entry['name'].replace('_', ' ')}"
            options["metadata"] = copy.copy(layer.metadata)
            twin = Layer.create(data, options, kind)
            own = replace(change, arrays=[_apart(a, snapshot) for a in change.arrays])
            restore(twin, _after(snapshot.state, own, outcome.entry))
            made.append(twin)
        return made

    def _note_paint(self, event: Any) -> None:
        self._painted.add(id(event.source))


def layer_stage(index: int, layers: Sized) -> AbstractContextManager[None]:
    """Give the work on one of several layers its share of the progress."""
    return _progress.stage(index / len(layers), (index + 1) / len(layers))


def _after(state: State, change: Change, entry: dict[str, Any]) -> State:
    earlier = state.record if isinstance(state.record, list) else []
    return replace(
        state,
        data=_store.Stored(change.arrays),
        geometry=state.geometry | change.geometry,
        record=[*earlier, entry],
        run=change.run,
    )


def _apart(array: Any, snapshot: Snapshot) -> Any:
    """Copy an array that an edit passed through, or painting would change both."""
    shared = (
        snapshot.has_pixels
        and isinstance(array, np.ndarray)
        and any(
            isinstance(old, np.ndarray) and np.may_share_memory(array, old)
            for old in snapshot.arrays
        )
    )
    return array.copy() if shared else array


def _still_matches(layer: Layer, snapshot: Snapshot) -> bool:
    """Compare all that is quick to compare; `compute` has checked the pixels."""
    arrays = arrays_of(layer)
    if snapshot.has_pixels:
        same_data = list(map(id, arrays)) == list(map(id, snapshot.arrays))
    else:
        same_data = _store.fingerprint(arrays) == snapshot.fingerprint
    return same_data and all(
        np.array_equal(value, snapshot.state.geometry[name])
        for name, value in geometry_of(layer).items()
    )
