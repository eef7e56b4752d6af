"""Running an action on a small made-up stack, so that its loops are compiled in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_resample import _notices, io
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.subject import Subject
from napari_resample.actions._recipes.images import subject_of

from ._job import Job

Rehearsal = Callable[[Subject], Action[Any]]

_SIDE, _FRAMES = 160, 10
_done: set[tuple[object, ...]] = set()


def rehearse(owner: Any, name: str, make: Rehearsal, dtype: np.dtype[Any]) -> None:
    """Start in the background, unless this process has been through it."""
    if (key := (name, dtype)) in _done or dtype.kind not in "iuf":
        return

    def run() -> None:
        stack = _stack(dtype)
        _notices.within(_notices.silent(), make(stack).run, [stack])

    def finish(future: Any) -> None:
        if future.exception():  # cancelled with its widget
            _done.discard(key)

    _done.add(key)
    Job(owner, run, lambda *_: None, finish)


def _stack(dtype: np.dtype[Any]) -> Subject:
    """Make noisy frames that drift, with a hot pixel as cameras have."""
    rng, (rows, columns) = np.random.default_rng(0), np.ogrid[:_SIDE, :_SIDE]
    waves = rng.uniform((-0.5, -0.5, 0), (0.5, 0.5, 6.3), (40, 3))
    frames = [
        sum(
            np.cos(y * (rows + 0.4 * t) + x * (columns - 0.7 * t) + p)
            for y, x, p in waves
        )
        for t in range(_FRAMES)
    ]
    pixels = rng.poisson(np.clip(20 + 3 * np.array(frames), 0, None))
    pixels[:, 50, 50] = 127
    return subject_of(io.Image(pixels.astype(dtype), "TYX"))
