"""Each layer's undo and redo stacks."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from napari.layers import Layer
from napari.utils.events import EventEmitter

from napari_resample._runtime.store import fingerprint

from ._state import (
    PIXEL_LAYERS,
    Aligned,
    KeptRun,
    State,
    arrays_of,
    as_layers,
    capture,
    carried_over,
    restore,
)

Direction = Literal["undo", "redo"]

#: Tells of the ``layers`` that have been edited, undone, redone or flipped.
changed = EventEmitter(type_name="history")

_clock = itertools.count()


class _Step:
    """One edit, shared by the layers that it changed together."""

    def __init__(self, layers: Iterable[Layer]) -> None:
        self.layers = weakref.WeakSet(layers)
        self.touched = next(_clock)


@dataclass
class _History:
    # Nothing here may refer to the layer strongly, or it would never be freed.
    stacks: dict[Direction, dict[_Step, State]] = field(
        default_factory=lambda: {"undo": {}, "redo": {}}
    )
    run: KeptRun | None = None
    aligned: Aligned | None = None
    #: While the layer is flipped: its true state, and the one that is shown for it.
    flipped: tuple[State, State] | None = None
    shown: list[int] = field(default_factory=list)


_histories: weakref.WeakKeyDictionary[Layer, _History] = weakref.WeakKeyDictionary()


def undo(layer: Layer | Iterable[Layer]) -> bool:
    """Take back a layer's last edit, bit for bit.

    Data, geometry and the record in ``layer.metadata["resample"]`` return to what
    they were just before the edit, on every layer that it changed. Whatever was
    painted since then comes back with `redo`.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Of several layers, each goes back by one edit.

    Returns
    -------
    bool
        Whether there was anything to undo.

    Raises
    ------
    ValueError
        If the edit also changed another layer, which has been edited since.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> layer = Points([[1.0, 2.0]])
    >>> layers.shift(layer, (3, 3))
    >>> layers.undo(layer), layer.data
    (True, array([[1., 2.]]))
    """
    return bool(travel(as_layers(layer), "undo"))


def redo(layer: Layer | Iterable[Layer]) -> bool:
    """Bring back what the last `undo` took away.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Of several layers, each goes forward by one edit.

    Returns
    -------
    bool
        Whether there was anything to redo. After a new edit there is not.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> layer = Points([[1.0, 2.0]])
    >>> layers.shift(layer, (3, 3))
    >>> layers.undo(layer), layers.redo(layer), layer.data
    (True, True, array([[4., 5.]]))
    """
    return bool(travel(as_layers(layer), "redo"))


def present_state(layer: Layer) -> State:
    """Capture the layer, as it was last left. A flip is only a way to look at it."""
    history, seen = _history(layer), capture(layer)
    if not is_flipped(layer) or history.flipped is None:
        return replace(seen, run=history.run, aligned=history.aligned)
    true, shown = history.flipped
    geometry = carried_over(seen.geometry, shown.geometry, true.geometry)
    return replace(true, geometry=geometry)


def aligned(layer: Layer) -> Aligned | None:
    """Return the alignment that was the layer's last edit."""
    return _history(layer).aligned


def aligned_with(one: Aligned | None, layers: Iterable[Layer]) -> list[Layer]:
    """List those of the layers whose last edit was this alignment, its leader first."""
    pairs = ((each, aligned(each)) for each in layers)
    found = {a: own.leads for a, own in pairs if one and own and own.entry is one.entry}
    return sorted(found, key=lambda each: not found[each])


def adopt(layer: Layer, state: State) -> None:
    """Give a new layer a state, with nothing to undo."""
    restore(layer, state)
    _history(layer).aligned = state.aligned
    _settle(layer)


def is_flipped(layer: Layer) -> bool:
    """Tell whether the layer shows its pixels from before they were aligned."""
    history = _history(layer)
    if history.flipped and history.shown != list(map(id, arrays_of(layer))):
        history.flipped = history.aligned = None  # it has been given other data since
    return history.flipped is not None


def flip(layers: Iterable[Layer], *, to_before: bool) -> None:
    """Show aligned layers as they were before, or as they are. No step is added."""
    turning = [a for a in layers if is_flipped(a) != to_before and aligned(a)]
    for layer in turning:
        history, true = _history(layer), present_state(layer)
        shown = true.aligned.start(true) if to_before and true.aligned else true
        history.flipped = None
        restore(layer, shown)
        history.flipped = (true, shown) if to_before else None
        history.shown = list(map(id, arrays_of(layer)))
    if turning:
        changed(layers=turning)


def waiting(layer: Layer, direction: Direction) -> list[State]:
    """List the states that undoing or redoing would bring, the next first."""
    return list(reversed(_history(layer).stacks[direction].values()))


def latest(layers: Iterable[Layer], direction: Direction) -> list[Layer]:
    """Return a layer of the step that was made, or undone, last of all; or none."""
    steps = {a: step.touched for a in layers if (step := _next_step(a, direction))}
    return sorted(steps, key=steps.__getitem__)[-1:]


def push(*steps: dict[Layer, State]) -> None:
    """Give layers new states, all or none. Each group is undone by itself."""
    replaced = _exchange({layer: s for states in steps for layer, s in states.items()})
    for states in steps:
        step = _Step(states)
        for layer in states:
            stacks = _history(layer).stacks
            stacks["undo"][step] = replaced[layer]
            stacks["redo"].clear()
            _settle(layer)
    changed(layers=list(replaced))


def forget(layer: Layer) -> None:
    """Free the layer's history, though something may still hold the layer."""
    _histories.pop(layer, None)


def _history(layer: Layer) -> _History:
    return _histories.setdefault(layer, _History())


def _settle(layer: Layer) -> None:
    """Note the coordinates as napari has rounded them, or they would seem changed."""
    if (own := aligned(layer)) and not isinstance(layer, PIXEL_LAYERS):
        own.fingerprints = fingerprint(arrays_of(layer)), own.fingerprints[1]
        own.columns = capture(layer).columns


def _next_step(layer: Layer, direction: Direction) -> _Step | None:
    return next(reversed(_history(layer).stacks[direction]), None)


def travel(layers: list[Layer], direction: Direction) -> list[Layer]:
    """Undo or redo a step of each layer, and return all that this changed."""
    back: Direction = "redo" if direction == "undo" else "undo"
    steps: dict[Layer, _Step] = {}
    for layer in layers:
        if (step := _next_step(layer, direction)) is None:
            continue
        for member in step.layers:
            if _next_step(member, direction) is step:
                steps[member] = step
            elif step in _history(member).stacks[direction]:
                raise ValueError(
                    f"This edit of {layer.name!r} also changed {member.name!r}, "
                    f"which has another edit to {direction} first"
                )
    states = {
        layer: _history(layer).stacks[direction][step] for layer, step in steps.items()
    }
    for layer, replaced in _exchange(states).items():
        stacks = _history(layer).stacks
        del stacks[direction][steps[layer]]
        stacks[back][steps[layer]] = replaced
        steps[layer].touched = next(_clock)
    changed(layers=list(steps))
    return list(steps)


def _exchange(states: dict[Layer, State]) -> dict[Layer, State]:
    """Restore all the states or none of them, and return those that they replace."""
    replaced = {layer: present_state(layer) for layer in states}
    for layer in states:
        _history(layer).flipped = None
    touched = []
    try:
        for layer, state in states.items():
            touched.append(layer)
            restore(layer, state)
    except BaseException:
        for layer in touched:
            restore(layer, replaced[layer])
        raise
    for layer, state in states.items():
        history = _history(layer)
        history.run, history.aligned = state.run, state.aligned
        replaced[layer].data.count_as_history()
        # A run that starts here shares the history's arrays, so they spill as one.
        if state.run is not None:
            state.run.share_source(replaced[layer].data)
        if state.aligned and state.aligned.before.data.is_also(replaced[layer].data):
            before = replace(state.aligned.before, data=replaced[layer].data)
            state.aligned.before = before
    return replaced
