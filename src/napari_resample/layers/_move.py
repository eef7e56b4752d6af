"""Moving the content of layers, so that consecutive moves are sampled only once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from napari_resample import _progress

from ._edit import Change, Snapshot
from ._motion import Matrix, Motion, Window, padded, translation, window_on_grid
from ._sampling import Sampling, sample_pyramid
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
) -> list[Change | None]:
    """Move all the layers alike in the world, and cut their pixels to `window`.

    `motion` and `window` are in the indices of the first layer. A layer without the
    motion's frame axis, such as one outline for all frames, does not change.
    """
    changes: list[Change | None] = []
    lead = snapshots[0]
    for index, layer in enumerate(snapshots):
        to_grid = _between(lead, layer)
        if motion.frame_axis is not None and layer.ndim < lead.ndim - motion.frame_axis:
            changes.append(None)
        elif not layer.has_pixels:
            changes.append(
                Change([motion.move_points(array, to_grid) for array in layer.arrays])
            )
        else:
            own_motion = motion.seen_from(to_grid, layer.ndim, layer.shape)
            own_window = tuple(slice(0, n) for n in layer.shape)
            if window is not None:
                own_window = window_on_grid(window, lead.shape, to_grid, layer.shape)
            with _progress.stage(index / len(snapshots), (index + 1) / len(snapshots)):
                changes.append(_move_pixels(layer, own_motion, sampling, own_window))
    return changes


def _between(source: Snapshot, target: Snapshot) -> Matrix:
    """Make the matrix from one layer's indices to another's, converting units."""
    ndim = max(source.ndim, target.ndim)
    convert = np.eye(ndim + 1)
    ours, theirs = source.state.geometry["units"], target.state.geometry["units"]
    for axis in range(-min(source.ndim, target.ndim), 0):
        # Where units cannot be converted napari draws the bare numbers, as here.
        if ours[axis].is_compatible_with(theirs[axis]):
            convert[axis - 1, axis - 1] = (1 * ours[axis]).m_as(theirs[axis])
    start, end = convert @ padded(source.to_world, ndim), padded(target.to_world, ndim)
    if np.array_equal(start, end):
        return np.eye(ndim + 1)
    return np.asarray(np.linalg.solve(end, start), np.float64)


def _move_pixels(
    layer: Snapshot, motion: Motion, sampling: Sampling, window: Window
) -> Change:
    start = [part.start for part in window]
    shape = tuple(part.stop - part.start for part in window)
    if 0 in shape:
        raise ValueError(f"Nothing of {layer.name!r} would be left")
    if layer.is_labels or layer.arrays[0].dtype == bool:
        sampling = sampling.for_labels()
    motion = Motion(
        translation(np.negative(start)) @ motion.matrices, motion.frame_axis
    )

    source, source_fingerprint = layer.state.data, layer.fingerprint
    run = _open_run(layer, sampling)
    if run is not None and (whole := run.motion.then(motion)) is not None:
        source, source_fingerprint, motion = run.source, run.source_fingerprint, whole

    levels = sample_pyramid(source.arrays, motion, shape, sampling)
    geometry = {}
    if any(start):
        geometry["translate"] = (layer.to_physical @ [*start, 1])[:-1]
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
