"""The motion of each frame of a stack, and what can be done with it."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample import _progress, resample
from napari_resample.align import _files
from napari_resample.align._layout import Layout, as_stack
from napari_resample.resample._engine import threads


class Alignment:
    """One transform for each frame of a stack, taking it onto the reference.

    `estimate` and `Alignment.load` make these. The arrays are read-only.

    Parameters
    ----------
    matrices : (T, d + 1, d + 1) array_like
        Homogeneous translations, in array order, from each frame to the reference.
    scores : (T,) array_like, optional
        How well each frame matched, from 0 to 1. Ones by default.
    flagged : (T,) array_like of bool, optional
        The frames whose motion could not be measured. None of them by default.
    axes : str, optional
        The stack's axis letters; ``"TYX"`` or ``"TZYX"`` by default.
    frame_shape : tuple of int, optional
        The stack's spatial sizes. Without them, frames of any size are accepted.

    Examples
    --------
    >>> alignment = Alignment([np.eye(3), [[1, 0, 0], [0, 1, -1], [0, 0, 1]]])
    >>> alignment.shifts.tolist()
    [[0.0, 0.0], [0.0, -1.0]]
    >>> alignment.apply([[[7, 8, 9]], [[6, 7, 8]]], crop=True).tolist()
    [[[7, 8]], [[7, 8]]]
    """

    def __init__(
        self,
        matrices: ArrayLike,
        *,
        scores: ArrayLike | None = None,
        flagged: ArrayLike | None = None,
        axes: str | None = None,
        frame_shape: Sequence[int] | None = None,
    ) -> None:
        self._matrices = _checked_matrices(matrices)
        count, ndim = self.shifts.shape
        self._scores = _per_frame("scores", scores, np.ones(count))
        self._flagged = _per_frame("flagged", flagged, np.zeros(count, bool))
        self._layout = Layout.parse("T" + "ZYX"[-ndim:] if axes is None else axes)
        if len(self._layout.space) != ndim:
            raise ValueError(f"axes={axes!r} does not fit transforms of {ndim} axes")
        self._frame_shape = (
            None if frame_shape is None else tuple(int(n) for n in frame_shape)
        )
        sizes = self._frame_shape
        if sizes is not None and (len(sizes) != ndim or min(sizes) < 1):
            raise ValueError(f"frame_shape must be {ndim} positive sizes, not {sizes}")

    @property
    def matrices(self) -> NDArray[np.float64]:
        """Homogeneous matrices from each frame to the reference, (T, d + 1, d + 1)."""
        return self._matrices

    @property
    def shifts(self) -> NDArray[np.float64]:
        """What to add to each frame's centre, in pixels and array order, (T, d)."""
        return self._matrices[:, :-1, -1]

    @property
    def scores(self) -> NDArray[np.float64]:
        """Each frame's correlation with the others once aligned, from 0 to 1."""
        return self._scores

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """True for frames that matched nothing and moved as their neighbours did."""
        return self._flagged

    @property
    def axes(self) -> str:
        """The axis letters of the stack that was measured."""
        return self._layout.letters

    @property
    def frame_shape(self) -> tuple[int, ...] | None:
        """The spatial sizes of the stack that was measured, if they are known."""
        return self._frame_shape

    def __len__(self) -> int:
        return len(self._matrices)

    def __repr__(self) -> str:
        largest = np.linalg.norm(self.shifts, axis=1).max()
        return (
            f"<Alignment of {len(self)} frames ({self.axes}): shifts of up to "
            f"{largest:.2f} px, {self.flagged.sum()} flagged>"
        )

    def common_area(self) -> tuple[slice, ...]:
        """Return the part of the aligned frames that ``crop=True`` keeps.

        Returns
        -------
        tuple of slice
            For each spatial axis, the pixels that every frame covers, flagged frames
            aside. If `frame_shape` is unknown, the stops count from the far end.

        Examples
        --------
        >>> moved = [[1, 0, 2.2], [0, 1, -1], [0, 0, 1]]
        >>> Alignment([np.eye(3), moved], frame_shape=(8, 8)).common_area()
        (slice(2, 8, None), slice(0, 7, None))
        """
        return self._common_area(self._frame_shape)

    def apply(
        self,
        stack: Any,
        *,
        kernel: Any = "sinc",
        crop: bool = False,
        axes: str | None = None,
        cval: float = 0,
        workers: int | None = None,
    ) -> Any:
        """Move every frame of a stack onto the reference.

        Parameters
        ----------
        stack : array_like
            The stack that was measured, one channel of it, or any other with as many
            frames of the same size. It is read a frame at a time.
        kernel : str or Kernel, optional
            The interpolation, as in `resample.shift`. Use ``"nearest"`` for labels.
        crop : bool, optional
            Keep only the `common_area`.
        axes : str, optional
            Axis letters, if this stack is laid out unlike the one measured.
        cval : float, optional
            The value where a frame has moved out of view.
        workers : int, optional
            The most threads to use; all cores by default.

        Returns
        -------
        ndarray or dask array
            The aligned stack, of the same dtype. It is lazy if `stack` is.

        Examples
        --------
        >>> alignment = Alignment([[[1, 0, 0], [0, 1, 1], [0, 0, 1]]])
        >>> alignment.apply([[[7, 8, 9]]]).tolist()
        [[[0, 7, 8]]]
        """
        stack = as_stack(stack)
        threads.thread_count(workers)
        layout = self._layout_for(len(stack.shape), axes, "stack")
        self._check_fits(tuple(stack.shape), layout)
        shape, kept = list(stack.shape), [slice(None)] * len(stack.shape)
        if crop:
            area = self._common_area(layout.frame_shape(stack.shape))
            for axis, part in zip(layout.space, area, strict=True):
                shape[axis], kept[axis] = part.stop - part.start, part
        del kept[layout.series]
        frame_axes = tuple(axis - 1 for axis in layout.space)

        def move(frame: Any, index: int) -> Any:
            return resample.shift(
                frame,
                tuple(self.shifts[index]),
                axes=frame_axes,
                kernel=kernel,
                cval=cval,
                workers=workers,
            )

        # A bad kernel or cval is refused here, before the output is allocated.
        with _progress.stage(0, 0):
            dtype = move(np.zeros((1,) * len(kept), stack.dtype), 0).dtype

        def aligned_frame(frame: Any, index: int) -> Any:
            return move(np.asanyarray(frame), index)[tuple(kept)]

        if _is_lazy(stack):
            return _map_lazily(aligned_frame, stack, layout.series, shape, dtype)
        aligned = np.empty(shape, dtype)

        def fill(index: int) -> None:
            where = layout.index(index)
            aligned[where] = aligned_frame(stack[where], index)

        threads.run(fill, len(self), workers)
        return aligned

    def apply_points(
        self, points: ArrayLike, *, crop: bool = False, axes: str | None = None
    ) -> NDArray[np.float64]:
        """Move points with the frames that they lie in.

        Parameters
        ----------
        points : (..., n) array_like
            Coordinates in the stack, such as ``(t, y, x)`` or ``(t, c, y, x)``.
        crop : bool, optional
            Give coordinates in the cropped stack.
        axes : str, optional
            A letter for each coordinate, if they differ from the measured stack's.

        Returns
        -------
        (..., n) ndarray
            The coordinates in the aligned stack.

        Examples
        --------
        >>> alignment = Alignment([np.eye(3), [[1, 0, 0.5], [0, 1, -2], [0, 0, 1]]])
        >>> alignment.apply_points([[0, 10, 10], [1, 10, 10]]).tolist()
        [[0.0, 10.0, 10.0], [1.0, 10.5, 8.0]]
        """
        moved = np.array(points, np.float64, ndmin=1)
        if moved.shape == (0,):
            return moved
        layout = self._layout_for(moved.shape[-1], axes, "each point")
        frames = np.rint(moved[..., layout.series])
        outside = ~((frames >= 0) & (frames < len(self)))
        if outside.any():
            raise ValueError(
                f"points must lie in frames 0 to {len(self) - 1}, but one lies in "
                f"frame {frames[outside].flat[0]:g}"
            )
        origin = [part.start for part in self.common_area()] if crop else 0
        moved[..., layout.space] += self.shifts[frames.astype(np.intp)] - origin
        return moved

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write everything to a ``.json`` file, or a table of shifts to a ``.csv``.

        Parameters
        ----------
        path : str or path-like
            The file; its suffix chooses the format.
        overwrite : bool, optional
            If false, an existing file raises `FileExistsError`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "drift.csv")
        ...     Alignment([np.eye(3)]).save(path)
        ...     path.read_text().splitlines()
        ['frame,shift_y,shift_x,score,flagged', '0,0.0,0.0,1.0,0']
        """
        _files.write(self, path, overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Alignment":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            A ``.json`` or ``.csv`` file.

        Returns
        -------
        Alignment
            A CSV holds neither the frame shape nor the place of the channel axis.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Alignment([np.eye(3)]).save(f"{folder}/drift.json")
        ...     Alignment.load(f"{folder}/drift.json")
        <Alignment of 1 frames (TYX): shifts of up to 0.00 px, 0 flagged>
        """
        return _files.read(cls, path)

    def _layout_for(self, ndim: int, axes: str | None, subject: str) -> Layout:
        if axes is None:
            choices = [self._layout, self._layout.without_channels()]
        else:
            choices = [Layout.parse(axes)]
        for layout in choices:
            if len(layout.letters) == ndim:
                if len(layout.space) != len(self._layout.space):
                    raise ValueError(
                        f"axes={axes!r} has {len(layout.space)} spatial axes, but the "
                        f"alignment ({self.axes}) has {len(self._layout.space)}"
                    )
                return layout
        raise ValueError(
            f"{subject} has {ndim} axes, which does not fit {choices[0].letters!r}; "
            "name them with axes=, such as 'TCYX'"
        )

    def _check_fits(self, shape: tuple[int, ...], layout: Layout) -> None:
        if shape[layout.series] != len(self):
            raise ValueError(
                f"the alignment is for {len(self)} frames, but the stack has "
                f"{shape[layout.series]}"
            )
        if self._frame_shape not in (None, layout.frame_shape(shape)):
            raise ValueError(
                f"the alignment is for frames of shape {self._frame_shape}, but the "
                f"stack's are {layout.frame_shape(shape)}"
            )

    def _common_area(self, shape: tuple[int, ...] | None) -> tuple[slice, ...]:
        shifts = self.shifts if self.flagged.all() else self.shifts[~self.flagged]
        # A frame reaches half a pixel beyond the centres of its outer pixels.
        starts = [max(int(np.floor(s + 0.5)), 0) for s in shifts.max(axis=0)]
        cuts = [max(int(np.floor(0.5 - s)), 0) for s in shifts.min(axis=0)]
        if shape is None:
            return tuple(
                slice(a, -b or None) for a, b in zip(starts, cuts, strict=True)
            )
        area = tuple(
            slice(a, n - b) for a, b, n in zip(starts, cuts, shape, strict=True)
        )
        if any(part.start >= part.stop for part in area):
            raise ValueError(
                "the frames drift so far that no area is common to all of them; "
                "align without cropping"
            )
        return area


def _checked_matrices(matrices: ArrayLike) -> NDArray[np.float64]:
    checked = np.array(matrices, np.float64)
    if checked.shape[1:] not in ((3, 3), (4, 4)) or not len(checked):
        raise ValueError(
            f"matrices must have shape (T, 3, 3) or (T, 4, 4), not {checked.shape}"
        )
    if not np.isfinite(checked).all():
        raise ValueError("matrices must be finite, but hold NaN or infinity")
    if not np.array_equal(checked, _files.translations(checked[:, :-1, -1])):
        raise ValueError("matrices must be translations, but some turn or stretch")
    checked.flags.writeable = False
    return checked


def _per_frame(
    name: str, values: ArrayLike | None, default: NDArray[Any]
) -> NDArray[Any]:
    checked = default if values is None else np.array(values, default.dtype)
    if checked.shape != default.shape or not np.isfinite(checked).all():
        raise ValueError(
            f"{name} must be one finite value for each of {len(default)} frames, "
            f"not {checked}"
        )
    checked.flags.writeable = False
    return checked


def _is_lazy(stack: Any) -> bool:
    # Whoever made a dask array has imported dask; nobody else should pay for that.
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(stack, module.Array)


def _map_lazily(
    function: Any, stack: Any, axis: int, shape: list[int], dtype: np.dtype[Any]
) -> Any:
    """Map ``function(frame, index)`` over a dask array, one frame to a chunk."""

    def on_block(block: Any, block_id: Any = None) -> Any:
        return np.expand_dims(function(block.squeeze(axis), block_id[axis]), axis)

    frames = stack.rechunk([1 if i == axis else -1 for i in range(stack.ndim)])
    chunks = [1 if i == axis else n for i, n in enumerate(shape)]
    meta = np.empty((0,) * stack.ndim, dtype)
    return frames.map_blocks(on_block, chunks=chunks, dtype=dtype, meta=meta)
