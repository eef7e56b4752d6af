"""An action on layers, in three parts: read them, compute on any thread, commit.

The action never sees a layer, so it cannot leave one half changed.
"""

import copy
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
from napari.layers import Labels, Layer

from napari_resample import _progress
from napari_resample._runtime import store
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.subject import Change, Subject
from napari_resample.actions._recipes.entries import entry_of
from napari_resample.align._result.mending import Mended

from . import _history, _recordings
from ._napari import unwrap
from ._state import Aligned, KeptRun, State, as_layers, with_linked
from ._subjects import Snapshot, as_layer, changed_since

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
    #: Those of the changes' arrays.
    fingerprints: list[Hashable]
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

    def afresh(self) -> Self:
        """Start each layer from before its alignment, if that was its last edit."""
        last = self.snapshots[0].present.aligned
        for index, snapshot in enumerate(self.snapshots):
            record = snapshot.present.record
            if snapshot.present.aligned:
                self.snapshots[index] = Snapshot(self.layers[index], unaligned=True)
            elif last and isinstance(record, list) and last.entry in record:
                raise ValueError(changed_since(snapshot.subject.name))
            elif last and not _is_unaligned_channel(snapshot.subject, last):
                raise ValueError(
                    f"{snapshot.subject} was not aligned with {self.layers[0].name!r}, and "
                    "may have been drawn on the result. Untick or unlink it; or undo the "
                    "alignment, and align both"
                )
        return self

    def run(self) -> Any:
        """Compute and commit on this thread."""
        self.commit(computed := self.compute())
        store.trim()
        return computed.value

    def detach(self) -> None:
        """Prepare for `as_new_layers`, on any thread and before `compute`."""
        with _progress.stage(0, 0):
            for snapshot in self.snapshots:
                snapshot.detach()

    def compute(self) -> Computed[T]:
        """Do the work, on any thread, without touching the layers."""
        _progress.advance(0)
        before = [snapshot.fingerprint for snapshot in self.snapshots]
        for snapshot in self.snapshots:
            snapshot.check_can_start_again()
        outcome = self.action.run([each.resumed() for each in self.snapshots])
        for snapshot, fingerprint in zip(self.snapshots, before, strict=True):
            if store.fingerprint(snapshot.subject.arrays) != fingerprint:
                raise LayerChangedError(snapshot.subject.name)
        runs = list(map(Snapshot.kept_run, self.snapshots, outcome.changes))
        after = [
            run.fingerprints[0] if run else change and store.fingerprint(change.arrays)
            for run, change in zip(runs, outcome.changes, strict=True)
        ]
        entry = entry_of(self.action, outcome)
        _progress.advance(1)
        return Computed(outcome.changes, runs, after, entry, outcome.value)

    def commit(self, computed: Computed[T]) -> None:
        """Put the changes into the layers as one undo step, on the main thread."""
        _history.push(self.states(computed))

    def states(self, computed: Computed[T]) -> dict[Layer, State]:
        """Return what the layers would become, unless they have changed meanwhile."""
        states: dict[Layer, State] = {}
        for index, change in _listed(computed):
            layer, snapshot = self.layers[index], self.snapshots[index]
            present = _history.present_state(layer)
            if id(layer) in self._painted or not _still_matches(present, snapshot):
                raise LayerChangedError(layer.name)
            start = present if snapshot.state is snapshot.present else snapshot.state
            states[layer] = self._after(start, change, computed, index)
        return states

    def is_idle(self, computed: Computed[T]) -> bool:
        """Tell whether every layer would stay as it is, and nothing would be made."""
        if isinstance(computed.returned, Subject):
            return False
        for index, change in _listed(computed):
            snapshot = self.snapshots[index]
            present, known = snapshot.present, snapshot.fingerprint
            state = self._after(snapshot.state, change, computed, index)
            if state.aligned:
                if not present.aligned or present.aligned.entry != computed.entry:
                    return False
                if snapshot.state is not present:
                    continue
            if not _same_geometry(state, present) or not (
                computed.fingerprints[index] == known or _is_standstill(change, present)
            ):
                return False
        return True

    def as_new_layers(self, computed: Computed[T]) -> list[Layer]:
        """Put the changes into copies of the layers instead, on the main thread."""
        made = []
        for index, change in _listed(computed):
            layer, snapshot = self.layers[index], self.snapshots[index]
            data, options, kind = layer.as_layer_data_tuple()
            options["name"] = f"{layer.name} {self.action.name.replace('_', ' ')}"
            options["metadata"] = copy.copy(layer.metadata)
            made.append(Layer.create(data, options, kind))
            own = replace(
                change, arrays=[_apart(a, snapshot.subject) for a in change.arrays]
            )
            _history.adopt(made[-1], self._after(snapshot.state, own, computed, index))
        _recordings.inherit(
            made, [self.layers[index] for index, _ in _listed(computed)]
        )
        return made

    def _after(
        self, start: State, change: Change, computed: Computed[T], index: int
    ) -> State:
        snapshot, aligned = self.snapshots[index], None
        state = snapshot.after(start, self.action, change, computed.entry)
        if len(computed.entry["parameters"].get("shifts", ())) > 1:
            alignment: Any = computed.returned
            aligned = Aligned(
                self.action, getattr(self.action, "mended", None) or Mended(alignment),
                computed.entry, index == 0, start, state.geometry,
                (computed.fingerprints[index], snapshot.fingerprint),
            )  # fmt: skip
        return replace(state, run=computed.runs[index], aligned=aligned)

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


def _is_unaligned_channel(subject: Subject, last: Aligned) -> bool:
    before = last.before.data.arrays[0].shape[: len(last.geometry["scale"])]
    return subject.ndim < 3 or (subject.kind == "image" and subject.shape == before)


def _listed(computed: Computed[Any]) -> list[tuple[int, Change]]:
    return [(index, each) for index, each in enumerate(computed.changes) if each]


def _still_matches(present: State, snapshot: Snapshot) -> bool:
    """Compare all that is quick to compare; `compute` has checked the pixels."""
    ours, theirs = present.data, snapshot.present.data
    if snapshot.subject.has_pixels:
        same_data = ours.is_also(theirs)
    else:
        same_data = store.fingerprint(ours.arrays) == store.fingerprint(theirs.arrays)
    return same_data and _same_geometry(present, snapshot.present)


def _same_geometry(one: State, other: State) -> bool:
    return all(np.array_equal(v, other.geometry[n]) for n, v in one.geometry.items())


def _is_standstill(change: Change, present: State) -> bool:
    """Tell a move by nothing without the pixels, which may be lazy."""
    if change.run is None:
        return False
    new, old, motion = change.arrays[0], present.data.arrays[0], change.run.motion
    earlier = np.eye(motion.ndim + 1)
    if present.run and change.run.source is present.run.source.arrays:
        earlier = present.run.run.motion.matrices
    alike = (new.shape, new.dtype) == (old.shape, old.dtype)
    return hasattr(new, "dask") and alike and bool((motion.matrices == earlier).all())
