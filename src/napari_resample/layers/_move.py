"""Moving the content of layers, so that consecutive moves are sampled only once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from napari_resample import _progress

from ._edit import Change, Snapshot
from ._motion import (
    TOLERANCE,
    Canvas,
    Matrix,
    Motion,
    Window,
    padded,
    translation,
    window_on_grid,
)
from ._pixels import holds_ids, kernel_for
from ._sampling import Sampling, sample_pyramid
from ._space import between
from ._store import Stored, fingerprint


@dataclass
class Run:
    """Consecutive moves: the pixels before the first, and all the motion since."""

    source: Stored
    source_fingerprint: Hashable
    motion: Motion
    sampling: Sampling
    result_fingerprint: Hashable

    def share_source(self, stored: Stored) -> None:
        """Read the source through `stored` from now on, if it has the same arrays."""
        if list(map(id, stored.arrays)) == list(map(id, self.source.arrays)):
            self.source = stored


def move(
    snapshots: list[Snapshot],
    motion: Motion,
    sampling: Sampling,
    window: Window | None = None,
    *,
    grow: bool = False,
) -> list[Change | None]:
    """Move all the layers alike in the world, and cut their pixels to `window`.

    `motion` and `window` are in the indices of the first layer. A layer without the
    motion's frame axis, such as one outline for all frames, does not change. With
    `grow`, each layer gets the canvas that holds all of its moved pixels.
    """
    changes: list[Change | None] = []
    lead = snapshots[0]
    for index, layer in enumerate(snapshots):
        to_grid = between(lead, layer)
        own_sampling = replace(sampling, kernel=kernel_for(layer, sampling.kernel))
        if motion.frame_axis is not None and layer.ndim < lead.ndim - motion.frame_axis:
            changes.append(None)
            continue
        _check_can_follow(layer, motion, to_grid)
        if not layer.has_pixels:
            changes.append(
                Change([motion.move_points(array, to_grid) for array in layer.arrays])
            )
            continue
        own_motion = motion.seen_from(to_grid, layer.ndim, layer.shape)
        canvas = Canvas(np.zeros(layer.ndim), layer.shape)
        if grow:
            canvas = Canvas.around(layer.shape, own_motion.matrices[0])
        elif window is not None:
            canvas = Canvas.of(window_on_grid(window, lead.shape, to_grid, layer.shape))
        with _progress.stage(index / len(snapshots), (index + 1) / len(snapshots)):
            changes.append(_move_pixels(layer, own_motion, own_sampling, canvas, grow))
    return changes


def _check_can_follow(layer: Snapshot, motion: Motion, to_grid: Matrix) -> None:
    size = len(to_grid) - 1
    missing = size - layer.ndim
    if missing:
        matrices = to_grid @ padded(motion.matrices, size) @ np.linalg.inv(to_grid)
        if abs(matrices[:, missing:, :missing]).max() > TOLERANCE:
            raise ValueError(
                f"{layer.name!r} has only {layer.ndim} axes, so it cannot follow a "
                "move out of their plane; leave it out, or unlink it"
            )


def _move_pixels(
    layer: Snapshot, motion: Motion, sampling: Sampling, canvas: Canvas, grow: bool
) -> Change:
    if 0 in canvas.shape:
        raise ValueError(f"Nothing of {layer.name!r} would be left")
    if holds_ids(layer):
        sampling = replace(sampling, cval=0)

    source, source_fingerprint = layer.state.data, layer.fingerprint
    run = _open_run(layer, sampling)
    if run is not None and (whole := run.motion.then(motion)) is not None:
        source, source_fingerprint, motion = run.source, run.source_fingerprint, whole
        if grow and whole.frame_axis is None:
            # The empty corners that earlier turns added need no room of their own.
            shape = source.arrays[0].shape[: layer.ndim]
            snug = Canvas.around(shape, whole.matrices[0])
            canvas = snug if canvas.holds(snug) else canvas
    motion = Motion(translation(-canvas.start) @ motion.matrices, motion.frame_axis)
    if holds_ids(layer) and motion.only_shifts:
        # A vote would round the corners of outlines that need only be copied.
        sampling = replace(sampling, kernel="nearest")

    levels = sample_pyramid(source.arrays, motion, canvas.shape, sampling)
    geometry = {}
    if canvas.start.any():
        geometry["translate"] = (layer.to_physical @ [*canvas.start, 1])[:-1]
    run = Run(source, source_fingerprint, motion, sampling, fingerprint(levels))
    return Change(levels, geometry, run)


def _open_run(layer: Snapshot, sampling: Sampling) -> Run | None:
    """Return the layer's run, unless a foreign change or a new border has ended it."""
    run = layer.state.run
    if (
        run is not None
        and run.sampling.mode == sampling.mode
        and np.array_equal(run.sampling.cval, sampling.cval, equal_nan=True)
        and run.result_fingerprint == layer.fingerprint
        and run.source_fingerprint == fingerprint(run.source.arrays)
    ):
        return run
    return None
