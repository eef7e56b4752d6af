"""Moving the content of layers, so that consecutive moves are sampled only once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ._edit import Change, Snapshot, layer_stage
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
from ._sampling import Sampling, Storing, sample_pyramid
from ._space import between, grid_owner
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
    lead = snapshots[0]
    least_ndim = 0 if motion.frame_axis is None else lead.ndim - motion.frame_axis
    to_grids = {
        each: between(lead, each) for each in snapshots if each.ndim >= least_ndim
    }
    for layer, to_grid in to_grids.items():
        _check_can_follow(layer, motion, to_grid)
    samplings = {
        layer: replace(sampling, kernel=kernel_for(layer, sampling.kernel))
        for layer in to_grids
    }

    changes: dict[Snapshot, Change] = {}
    starts: dict[Snapshot, Matrix] = {}
    images = [layer for layer in to_grids if layer.has_pixels]
    for index, layer in enumerate(images):
        own_motion = motion.seen_from(to_grids[layer], layer.ndim, layer.shape)
        canvas = Canvas(np.zeros(layer.ndim), layer.shape)
        if grow:
            canvas = Canvas.around(layer.shape, own_motion.matrices[0])
        elif window is not None:
            part = window_on_grid(window, lead.shape, to_grids[layer], layer.shape)
            canvas = Canvas.of(part)
        with layer_stage(index, images):
            changes[layer], starts[layer] = _move_pixels(
                layer, own_motion, samplings[layer], canvas, grow
            )
    for layer, to_grid in to_grids.items():
        if not layer.has_pixels:
            # Coordinates that are an image's indices remain so on its new canvas.
            start = starts.get(grid_owner(layer, images), np.zeros(layer.ndim))
            start = start[-layer.ndim :]
            moved = [motion.move_points(each, to_grid) - start for each in layer.arrays]
            changes[layer] = Change(moved, _starting_at(layer, start))
    return [changes.get(layer) for layer in snapshots]


def _starting_at(layer: Snapshot, start: Matrix) -> dict[str, Matrix]:
    return {"translate": (layer.to_physical @ [*start, 1])[:-1]} if start.any() else {}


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
) -> tuple[Change, Matrix]:
    """Return the change, and the old index at which the new pixels start."""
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

    # The source of a run may be of an earlier dtype than the layer has now.
    dtype = layer.arrays[0].dtype.newbyteorder("=")
    dtype = dtype if layer.wanted is None or holds_ids(layer) else layer.wanted
    storing = Storing(**vars(sampling), dtype=dtype, alpha=layer.has_alpha)
    levels = sample_pyramid(source.arrays, motion, canvas.shape, storing)
    run = Run(source, source_fingerprint, motion, sampling, fingerprint(levels))
    return Change(levels, _starting_at(layer, canvas.start), run), canvas.start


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
