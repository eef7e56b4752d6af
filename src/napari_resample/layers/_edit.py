"""An action on layers, in three parts: read them, compute on any thread, commit.

The action never sees a layer, so it cannot leave one half changed.
"""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from napari.layers import Labels, Layer

from napari_resample import _progress
from napari_resample._runtime import store
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.subject import Change, Subject
from napari_resample.actions._recipes.entries import entry_of

from . import _history
from ._state import (
    KeptRun,
    State,
    arrays_of,
    as_layers,
    geometry_of,
    restore,
    unwrap,
    with_linked,
)
from ._subjects import Snapshot, as_layer

T = TypeVar("T")


class LayerChangedError(RuntimeError):
    """Someone else changed a layer between an edit's start and its commit."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name!r} was changed while the edit was running, so it was left as it "
            "is. Run the edit again."
        )


@dataclass(frozen=True)
class Computed(Generic[T]):
    """A change and a run for each layer, the entry for their records, and a result."""

    changes: list[Change | None]
    runs: list[KeptRun | None]
    entry: dict[str, Any]
    returned: T

    @property
    def value(self) -> Any:
        """The result, with a new picture as a layer. Ask on the main thread."""
        made = self.returned
        return as_layer(made, self.entry) if isinstance(made, Subject) else made


class Edit(Generic[T]):
    """An action on some layers and those linked to them. Make it on the main thread.

    The arguments are those of the action's class, with layers where it takes subjects.
    """

    def __init__(
        self, kind: Callable[..., Action[T]], layer: Layer | Iterable[Layer], /,
        *values: Any, **named: Any,
    ) -> None:  # fmt: skip
        chosen = as_layers(layer)
        self.action = kind(
            *map(_given, values), **{n: _given(v) for n, v in named.items()}
        )
        if isinstance(fixed := getattr(self.action, self.action.fixed, None), Subject):
            chosen = [a for a in chosen if a.unique_id != fixed.details["identity"]]
            if not chosen:
                raise ValueError(
                    f"{fixed} is the {self.action.fixed} itself, and stays put"
                )
        self.layers = with_linked(chosen)
        self.snapshots = [Snapshot(each) for each in self.layers]
        self._painted: set[int] = set()
        for each in self.layers:
            if isinstance(each, Labels):
                each.events.paint.connect(self._note_paint)  # held weakly

    def run(self) -> Any:
        """Compute and commit on this thread."""
        self.commit(computed := self.compute())
        store.trim()
        return computed.value

    def compute(self) -> Computed[T]:
        """Do the work, on any thread, without touching the layers."""
        _progress.advance(0)
        before = [snapshot.fingerprint for snapshot in self.snapshots]
        outcome = self.action.run([each.resumed() for each in self.snapshots])
        for snapshot, fingerprint in zip(self.snapshots, before, strict=True):
            if store.fingerprint(snapshot.subject.arrays) != fingerprint:
                raise LayerChangedError(snapshot.subject.name)
        runs = list(map(Snapshot.kept_run, self.snapshots, outcome.changes))
        entry = entry_of(self.action, outcome)
        _progress.advance(1)
        return Computed(outcome.changes, runs, entry, outcome.value)

    def commit(self, computed: Computed[T]) -> None:
        """Put the changes into the layers as one undo step, on the main thread."""
        states: dict[Layer, State] = {}
        for layer, snapshot, change, run in self._changed(computed):
            if id(layer) in self._painted or not _still_matches(layer, snapshot):
                raise LayerChangedError(layer.name)
            state = snapshot.after(
                _history.present_state(layer), self.action, change, computed.entry
            )
            states[layer] = replace(state, run=run)
        _history.push(states)

    def as_new_layers(self, computed: Computed[T]) -> list[Layer]:
        """Put the changes into copies of the layers instead, on the main thread."""
        made = []
        for layer, snapshot, change, _ in self._changed(computed):
            data, options, kind = layer.as_layer_data_tuple()
            options["name"] = f"{layer.name} {self.action.name.replace('_', ' ')}"
            options["metadata"] = copy.copy(layer.metadata)
            made.append(Layer.create(data, options, kind))
            own = replace(
                change, arrays=[_apart(a, snapshot.subject) for a in change.arrays]
            )
            restore(
                made[-1],
                snapshot.after(snapshot.state, self.action, own, computed.entry),
            )
        return made

    def _changed(self, computed: Computed[T]) -> list[tuple[Any, ...]]:
        rows = zip(
            self.layers, self.snapshots, computed.changes, computed.runs, strict=True
        )
        return [row for row in rows if row[2] is not None]

    def _note_paint(self, event: Any) -> None:
        self._painted.add(id(event.source))


def _given(value: Any) -> Any:
    value = unwrap(value)
    return Snapshot(*as_layers(value)).subject if isinstance(value, Layer) else value


def _apart(array: Any, subject: Subject) -> Any:
    """Copy an array that an edit passed through, or painting would change both."""
    held = [old for old in subject.arrays if isinstance(old, np.ndarray)]
    shared = subject.has_pixels and isinstance(array, np.ndarray)
    return (
        array.copy()
        if shared and any(np.may_share_memory(array, a) for a in held)
        else array
    )


def _still_matches(layer: Layer, snapshot: Snapshot) -> bool:
    """Compare all that is quick to compare; `compute` has checked the pixels."""
    arrays = arrays_of(layer)
    if snapshot.subject.has_pixels:
        same_data = list(map(id, arrays)) == list(map(id, snapshot.subject.arrays))
    else:
        same_data = store.fingerprint(arrays) == snapshot.fingerprint
    return same_data and all(
        np.array_equal(value, snapshot.state.geometry[name])
        for name, value in geometry_of(layer).items()
    )
