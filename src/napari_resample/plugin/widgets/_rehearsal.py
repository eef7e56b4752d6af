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
    rng, times = np.random.default_rng(0), np.arange(_FRAMES)[:, None]
    down, across, phases = rng.uniform((-0.5, -0.5, 0), (0.5, 0.5, 6.3), (40, 3)).T
    rows, columns = (np.arange(_SIDE) + speed * times for speed in (0.4, -0.7))
    # A plane wave is the product of one down the rows and one across the columns.
    waves = np.exp(1j * (rows[..., None] * down + phases)) @ np.exp(
        1j * across[:, None] * columns[:, None]
    )
    pixels = rng.poisson(np.clip(20 + 3 * waves.real, 0, None))
    pixels[:, 50, 50] = 127
    return subject_of(io.Image(pixels.astype(dtype), "TYX"))
