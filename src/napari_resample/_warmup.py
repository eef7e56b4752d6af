"""Running common edits on small synthetic images, so that their loops get compiled."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _notices, _progress, io, resample
from .actions._core.action import Action
from .actions._core.subject import Subject
from .actions._recipes.images import subject_of
from .actions.align import Align
from .actions.register import Register
from .actions.rescale import Rescale
from .actions.rotate import Rotate
from .actions.shift import Shift


def drifting_stack(
    dtype: DTypeLike, side: int = 160, frames: int = 10, photons: float = 20
) -> Subject:
    """Make noisy frames that drift, with a hot pixel as cameras have."""
    rng, times = np.random.default_rng(0), np.arange(frames)[:, None]
    down, across, phases = rng.uniform((-0.5, -0.5, 0), (0.5, 0.5, 6.3), (40, 3)).T
    rows, columns = (np.arange(side) + speed * times for speed in (0.4, -0.7))
    # A plane wave is the product of one down the rows and one across the columns.
    waves = np.exp(1j * (rows[..., None] * down + phases)) @ np.exp(
        1j * across[:, None] * columns[:, None]
    )
    pixels = rng.poisson(photons * np.clip(1 + 0.15 * waves.real, 0, None))
    pixels[:, side // 3, side // 3] = 127
    return _subject(pixels.astype(dtype), "TYX")


def run_quietly(action: Action[Any], subject: Subject) -> None:
    """Run an action for its compilation alone, and discard its result and warnings."""
    _notices.within(_notices.silent(), action.run, [subject])


def warm_up(dtypes: Sequence[DTypeLike]) -> None:
    """Compile the common edits for images of these types, and report the progress."""
    steps = [step for dtype in dtypes for step in _steps(np.dtype(dtype))]
    for index, (label, run) in enumerate(steps):
        with _progress.stage(index / len(steps), (index + 1) / len(steps), label):
            _progress.advance(0)
            # The step's own labels would hide which one it is.
            with _progress.watch(lambda *_: None):
                _notices.within(_notices.silent(), run)


def _steps(dtype: np.dtype[Any]) -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield edits of images that differ in the route that they take through the code."""
    stack = drifting_stack(dtype)
    pixels = stack.arrays[0]
    large = drifting_stack(dtype, side=1100, frames=3)
    dim = drifting_stack(dtype, side=64, frames=60, photons=0.2)
    edges = _subject(np.where(pixels > 20, 127, 0).astype(dtype), "TYX")
    volumes = _subject(
        np.stack([pixels[t : t + 8, :64, :64] for t in range(3)]), "TZYX"
    )
    labels = [] if dtype.kind == "f" else [replace(edges, kind="labels")]

    for subject in (stack, large, dim, edges, volumes):
        yield f"Aligning {dtype}", partial(Align().run, [subject])
    for model in ("rigid", "affine", "nonrigid"):
        yield f"Aligning {dtype}, {model}", partial(Align(model=model).run, [stack])
    first, second = (_subject(frame, "YX") for frame in pixels[:2])
    yield f"Registering {dtype}", partial(Register(first).run, [second])
    for subject in (stack, large, edges, *labels):
        yield f"Shifting {dtype}", partial(Shift((0.3, 0.3)).run, [subject])
        yield f"Rotating {dtype}", partial(Rotate(10).run, [subject])
        for factor in (0.5, 0.7, 1.3, 2):
            yield f"Resizing {dtype}", partial(Rescale(factor).run, [subject])
    # The functions have scikit-image's defaults, which differ from the actions'.
    for frame in (pixels[0], large.arrays[0][0]):
        yield f"Rotating {dtype}", partial(resample.rotate, frame, 10)
        for factor in (0.5, 2):
            yield f"Resizing {dtype}", partial(resample.rescale, frame, factor)


def _subject(pixels: NDArray[Any], axes: str) -> Subject:
    return subject_of(io.Image(pixels, axes))
