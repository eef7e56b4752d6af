"""Each layer's undo and redo stacks."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from napari.layers import Layer

from ._state import KeptRun, State, as_layers, capture, restore

_Direction = Literal["undo", "redo"]


class _Step:
    """One edit, shared by the layers that it changed together."""

    def __init__(self, layers: Iterable[Layer]) -> None:
        self.layers = weakref.WeakSet(layers)


@dataclass
class _History:
    # Nothing here may refer to the layer strongly, or it would never be freed.
    stacks: dict[_Direction, dict[_Step, State]] = field(
        default_factory=lambda: {"undo": {}, "redo": {}}
    )
    run: KeptRun | None = None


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
    return _travel(as_layers(layer), "undo", "redo")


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
    return _travel(as_layers(layer), "redo", "undo")


def present_state(layer: Layer) -> State:
    """Capture the layer, with the run of moves that it was last left in."""
    return capture(layer, _history(layer).run)


def push(states: dict[Layer, State]) -> None:
    """Give the layers new states, as one step that can be undone."""
    step = _Step(states)
    for layer, replaced in _exchange(states).items():
        stacks = _history(layer).stacks
        stacks["undo"][step] = replaced
        stacks["redo"].clear()


def forget(layer: Layer) -> None:
    """Free the layer's history, though something may still hold the layer."""
    _histories.pop(layer, None)


def _history(layer: Layer) -> _History:
    return _histories.setdefault(layer, _History())


def _next_step(layer: Layer, direction: _Direction) -> _Step | None:
    return next(reversed(_history(layer).stacks[direction]), None)


def _travel(layers: list[Layer], direction: _Direction, back: _Direction) -> bool:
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
    return bool(steps)


def _exchange(states: dict[Layer, State]) -> dict[Layer, State]:
    """Restore all the states or none of them, and return those that they replace."""
    replaced = {layer: present_state(layer) for layer in states}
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
        history.run = state.run
        replaced[layer].data.count_as_history()
        # A run that starts here shares the history's arrays, so they spill as one.
        if state.run is not None:
            state.run.share_source(replaced[layer].data)
    return replaced
