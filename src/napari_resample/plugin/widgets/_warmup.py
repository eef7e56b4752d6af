"""Compiling an action in the background, before its button is first pressed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_resample import _warmup
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.subject import Subject

from ._job import Job

MakeAction = Callable[[Subject], Action[Any]]

_done: set[tuple[object, ...]] = set()


def warm_up(owner: Any, name: str, make: MakeAction, dtype: np.dtype[Any]) -> None:
    """Start in the background, unless this process has been through it."""
    if (key := (name, dtype)) in _done or dtype.kind not in "iuf":
        return

    def run() -> None:
        stack = _warmup.drifting_stack(dtype)
        _warmup.run_quietly(make(stack), stack)

    def finish(future: Any) -> None:
        if future.exception():  # cancelled with its widget
            _done.discard(key)

    _done.add(key)
    Job(owner, run, lambda *_: None, finish)
