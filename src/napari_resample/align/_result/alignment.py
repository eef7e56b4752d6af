"""The motion of each frame of a stack, and what can be done with it."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from napari_resample._runtime import threads
from napari_resample.align._layout import Layout, as_stack, layout_for
from napari_resample.align._result import areas, checks, dropped, files, joining, xy
from napari_resample.align._result.applying import move_frames
from napari_resample.align._result.motion import Box, are_translations, whole_box
from napari_resample.align._result.parts import Parts
from napari_resample.align._result.verdict import verdict


class Alignment:
    """One transform for each frame of a stack, taking it onto the reference.

    `estimate`, `register` and `Alignment.load` make these. The arrays are read-only.

    Parameters
    ----------
    matrices : (T, d + 1, d + 1) array_like
        Affine matrices, homogeneous and in array order, from frame to reference.
    scores : (T,) array_like, optional
        How well each frame matched, from 0 to 1. Ones by default.
    flagged : (T,) array_like of bool, optional
        The frames that cannot be trusted. None of them by default.
    axes : str, optional
        The stack's axis letters; ``"TYX"`` or ``"TZYX"`` by default.
    frame_shape : tuple of int, optional
        The stack's spatial sizes. Translations can do without, and then fit any size.
    reference_shape : tuple of int, optional
        The spatial sizes of the aligned frames, if they are not `frame_shape`.
    local_shifts : (T, d, *nodes) array_like, optional
        How much further than by its matrix each frame's content moves, at nodes spread
        evenly from the reference's first pixel to its last. A cubic spline joins them.
    model : str, optional
        The kind of motion that was measured; by default the narrowest that fits.
    uncertainty : (T, d) array_like, optional
        The standard error of each shift, in pixels. Unknown by default.
    reasons : sequence of str, optional
        Why each frame is flagged; empty for the others. A frame with one is flagged.
        One with ``"it was dropped"`` is left out of the aligned stack.
    notes : sequence of str, optional
        Sentences on what was decided for the stack as a whole.
    centre : (d,) array_like, optional
        The point whose motion `shifts` tells, for matrices that fit frames of any size.
        It takes the place of `frame_shape`.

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
        reference_shape: Sequence[int] | None = None,
        local_shifts: ArrayLike | None = None,
        model: str | None = None,
        uncertainty: ArrayLike | None = None,
        reasons: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        centre: ArrayLike | None = None,
    ) -> None:
        self._matrices = checks.matrices(matrices)
        count, ndim = len(self._matrices), self._matrices.shape[1] - 1
        self._scores = checks.per_frame("scores", scores, np.ones(count))
        marked = checks.per_frame("flagged", flagged, np.zeros(count, bool))
        self._reasons = checks.reasons(reasons, marked)
        if not dropped.kept(self._reasons):
            raise ValueError("every frame is dropped")
        self._flagged = checks.read_only(np.array(list(map(bool, self._reasons))))
        self._uncertainty = checks.uncertainty(uncertainty, count, ndim)
        self._notes = checks.sentences("notes", notes)
        self._local = checks.local_shifts(local_shifts, count, ndim)
        self._model = checks.model(model, self._matrices, self._local)
        self._layout = Layout.parse("T" + "ZYX"[-ndim:] if axes is None else axes)
        if len(self._layout.space) != ndim:
            raise ValueError(f"axes={axes!r} does not fit transforms of {ndim} axes")
        self._frame_shape = checks.shape("frame_shape", frame_shape, ndim)
        self._reference_shape = (
            checks.shape("reference_shape", reference_shape, ndim) or self._frame_shape
        )
        self._centre = checks.place("centre", centre, ndim)
        if centre is not None and (self._reference_shape or self._local is not None):
            raise ValueError("centre is for matrices alone, and for frames of any size")
        if frame_shape is None and centre is None and not files.fits_a_table(self):
            raise ValueError(
                "frame_shape is needed for anything but translations between frames "
                "of one size"
            )
        middle = (np.array(self._frame_shape or (1,) * ndim) - 1) / 2
        middle = middle if self._centre is None else self._centre
        turned = (self._matrices[:, :-1, :-1] - np.eye(ndim)) @ middle
        self._shifts = checks.read_only(self._matrices[:, :-1, -1] + turned)
        self._parts = Parts(*(getattr(self, name) for name in Parts._fields))
        self._boxes: dict[tuple[bool, tuple[int, ...]], Box] = {}

    @property
    def model(self) -> str:
        """The kind of motion: translation, rigid, similarity, affine or nonrigid."""
        return self._model

    @property
    def matrices(self) -> NDArray[np.float64]:
        """Homogeneous matrices from each frame to the reference, (T, d + 1, d + 1)."""
        return self._matrices

    @property
    def shifts(self) -> NDArray[np.float64]:
        """What to add to each frame's centre, in pixels and array order, (T, d)."""
        return self._shifts

    @property
    def local_shifts(self) -> NDArray[np.float64] | None:
        """Non-rigid motion on a coarse grid, (T, d, *nodes); see `displacement`."""
        return self._local

    @property
    def scores(self) -> NDArray[np.float64]:
        """Each frame's correlation with the others once aligned, from 0 to 1."""
        return self._scores

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """True for the frames that cannot be trusted; see `reasons`."""
        return self._flagged

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why each frame is flagged, in plain words; empty for the others."""
        return self._reasons

    @property
    def uncertainty(self) -> NDArray[np.float64]:
        """The standard error of each of `shifts`, in pixels, (T, d); NaN if unknown."""
        return self._uncertainty

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided for the stack as a whole, such as which layer to follow."""
        return self._notes

    @property
    def verdict(self) -> str:
        """How far to trust the whole, in a sentence or a few."""
        noun = "channel" if self._layout.is_of_channels else "frame"
        return verdict(self._reasons, self._uncertainty, self._notes, noun)

    @property
    def axes(self) -> str:
        """The axis letters of the stack that was measured."""
        return self._layout.letters

    @property
    def frame_shape(self) -> tuple[int, ...] | None:
        """The spatial sizes of the stack that was measured, if they are known."""
        return self._frame_shape

    @property
    def reference_shape(self) -> tuple[int, ...] | None:
        """The spatial sizes of the aligned frames, if they are known."""
        return self._reference_shape

    @property
    def centre(self) -> NDArray[np.float64] | None:
        """The point that `shifts` are for, if that is not the middle of a frame."""
        return self._centre

    def __len__(self) -> int:
        return len(self._matrices)

    def __repr__(self) -> str:
        largest = np.linalg.norm(self.shifts, axis=1).max()
        kind = "" if self.model == "translation" else f", {self.model}"
        return (
            f"<Alignment of {len(self)} frames ({self.axes}{kind}): shifts of up to "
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
        return self.output_area(crop=True)

    def output_area(self, *, crop: bool = False, grow: bool = False) -> Box:
        """Return the box that `apply` fills, in the reference's indices.

        Parameters
        ----------
        crop, grow : bool, optional
            As in `apply`.

        Returns
        -------
        tuple of slice
            One for each spatial axis. A grown box may start below zero. If
            `frame_shape` is unknown, the stops count from the far end.

        Examples
        --------
        >>> moved = [[1, 0, 2.2], [0, 1, -1], [0, 0, 1]]
        >>> Alignment([np.eye(3), moved], frame_shape=(8, 8)).output_area(grow=True)
        (slice(0, 10, None), slice(-1, 8, None))
        """
        if self._frame_shape is not None:
            return self._box(self._frame_shape, crop, grow)
        sizes = self._ample_shape(crop)
        box = self._box(sizes, crop, grow)
        if grow:
            raise ValueError("the grown area depends on frame_shape, which is unknown")
        return tuple(slice(side.start, side.stop - sizes[0] or None) for side in box)

    def displacement(self, frame: int) -> NDArray[np.float64]:
        """Return how far one frame's content moves, at every pixel of the reference.

        Parameters
        ----------
        frame : int
            The frame's index.

        Returns
        -------
        (d, ...) ndarray
            The whole motion, global and local, in array order: the aligned frame's
            pixel ``p`` shows what the frame has at ``p - displacement[:, *p]``.

        Examples
        --------
        >>> bend = [[[[0, 0]], [[0, 1]]]]
        >>> alignment = Alignment([np.eye(3)], frame_shape=(1, 3), local_shifts=bend)
        >>> alignment.displacement(0)[1].tolist()
        [[0.0, 0.5, 1.0]]
        """
        if self._reference_shape is None:
            raise ValueError("a displacement needs frame_shape, which is unknown")
        if not -len(self) <= frame < len(self):
            raise ValueError(f"frame must be from 0 to {len(self) - 1}, not {frame}")
        box = whole_box(self._reference_shape)
        sources = self._parts.motion(frame, self._reference_shape).sources(box)
        return np.asarray(np.mgrid[box] - sources)

    def apply(
        self,
        stack: Any,
        *,
        kernel: Any = "auto",
        crop: bool = False,
        grow: bool = False,
        axes: str | None = None,
        cval: float = 0,
        alpha: bool | None = None,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
    ) -> Any:
        """Move every frame of a stack onto the reference.

        Parameters
        ----------
        stack : array_like
            The stack that was measured, one channel of it, or any other with as many
            frames of the same size. It is read a frame at a time. An alignment of one
            frame also takes that frame alone.
        kernel : str or Kernel, optional
            The interpolation, as in `resample.shift`. The default keeps every frame's
            light. Labels need ``"label"`` or ``"nearest"``.
        crop : bool, optional
            Keep only the largest box that every frame covers, flagged frames aside.
        grow : bool, optional
            Enlarge the output until no frame loses anything.
        axes : str, optional
            Axis letters, if this stack is laid out unlike the one measured.
        cval : float, optional
            The value where a frame has moved out of view.
        alpha : bool, optional
            Whether the last of four colours is an opacity, as in `resample.shift`.
        dtype : dtype, optional
            The result's, by default the stack's. Floats keep fractions and undershoot.
        workers : int, optional
            The most threads to use; by default all that the job may.

        Returns
        -------
        ndarray or dask array
            The aligned stack. It is lazy if `stack` is. Frames that were dropped by
            hand are left out.

        Examples
        --------
        >>> alignment = Alignment([[[1, 0, 0], [0, 1, 1], [0, 0, 1]]])
        >>> alignment.apply([[[7, 8, 9]]]).tolist()
        [[[0, 7, 8]]]
        """
        stack = as_stack(stack)
        threads.thread_count(workers)
        shape = tuple(stack.shape)
        layout, bare = layout_for(
            self._layout, len(self), len(shape), axes, "stack", shape
        )
        if bare:
            stack = (stack if hasattr(stack, "reshape") else np.asarray(stack))[None]
        self._check_fits(tuple(stack.shape), layout)
        sizes = layout.frame_shape(stack.shape)
        box = self._box(sizes, crop, grow)
        motions = [self._parts.motion(index, sizes) for index in range(len(self))]
        aligned = move_frames(
            stack,
            layout,
            motions,
            box,
            kernel=kernel,
            cval=cval,
            alpha=alpha,
            dtype=dtype,
            workers=workers,
        )
        if dropped.frames(self._reasons):
            aligned = np.take(aligned, dropped.kept(self._reasons), layout.series)
        return aligned[0] if bare else aligned

    def apply_points(
        self,
        points: ArrayLike,
        *,
        crop: bool = False,
        grow: bool = False,
        axes: str | None = None,
    ) -> NDArray[np.float64]:
        """Move points with the frames that they lie in.

        Parameters
        ----------
        points : (..., n) array_like
            Coordinates in the stack, such as ``(t, y, x)`` or ``(t, c, y, x)``. An
            alignment of one frame also takes them without ``t``.
        crop, grow : bool, optional
            Give coordinates in the stack that `apply` returns with the same options.
        axes : str, optional
            A letter for each coordinate, if they differ from the measured stack's.

        Returns
        -------
        (..., n) ndarray
            The coordinates in the aligned stack; NaN for a point of a dropped frame.

        Examples
        --------
        >>> alignment = Alignment([np.eye(3), [[1, 0, 0.5], [0, 1, -2], [0, 0, 1]]])
        >>> alignment.apply_points([[0, 10, 10], [1, 10, 10]]).tolist()
        [[0.0, 10.0, 10.0], [1.0, 10.5, 8.0]]
        """
        moved = np.array(points, np.float64, ndmin=1)
        if moved.shape == (0,):
            return moved
        layout, bare = layout_for(
            self._layout, len(self), moved.shape[-1], axes, "each point"
        )
        rows = moved.reshape(-1, moved.shape[-1])
        space = [axis - bare for axis in layout.space]
        frames = np.zeros(len(rows)) if bare else np.rint(rows[:, layout.series])
        outside = ~((frames >= 0) & (frames < len(self)))
        if outside.any():
            raise ValueError(
                f"points must lie in frames 0 to {len(self) - 1}, but one lies in "
                f"frame {frames[outside].flat[0]:g}"
            )
        sizes = self._frame_shape or self._ample_shape(crop or grow)
        origin = [side.start for side in self._box(sizes, crop, grow)]
        order = np.argsort(frames, kind="stable")
        present, firsts = np.unique(frames[order], return_index=True)
        for frame, members in zip(present, np.split(order, firsts)[1:], strict=True):
            where = members[:, None], space
            rows[where] = (
                self._parts.motion(int(frame), sizes).forward(rows[where]) - origin
            )
        if gone := dropped.frames(self._reasons):
            rows[:, layout.series] -= np.searchsorted(gone, frames)
            rows[np.isin(frames, gone)] = np.nan
        return rows.reshape(moved.shape)

    def inverse(self) -> "Alignment":
        """Return the alignment that takes the reference back onto each frame.

        Returns
        -------
        Alignment
            With the same scores and flags, and without dropped frames. Local shifts
            are inverted on finer nodes.

        Examples
        --------
        >>> Alignment([[[1, 0, 2], [0, 1, -5], [0, 0, 1]]]).inverse().shifts.tolist()
        [[-2.0, 5.0]]
        """
        parts = joining.inverted(dropped.left_out(self._parts))
        return Alignment(**parts._asdict(), model=self._model)

    def then(self, other: "Alignment") -> "Alignment":
        """Join two steps into one, so that the pixels are sampled once.

        Parameters
        ----------
        other : Alignment
            The step for what this one returns, uncropped. If either has a single frame,
            that moves every frame of the other.

        Returns
        -------
        Alignment
            A frame has the lower score of the two, and is flagged if either flags it.

        Examples
        --------
        >>> drift = Alignment([np.eye(3), [[1, 0, 2], [0, 1, 0], [0, 0, 1]]])
        >>> onto = Alignment([[[1, 0, 0], [0, 1, -5], [0, 0, 1]]])
        >>> drift.then(onto).shifts.tolist()
        [[0.0, -5.0], [2.0, -5.0]]
        """
        if not isinstance(other, Alignment):
            raise TypeError(f"other must be an Alignment, not {other!r}")
        second = dropped.lined_up(self._parts, other._parts)
        parts = joining.joined(self._parts, second)
        gone = dropped.frames(self._reasons) + dropped.frames(second.reasons)
        parts = parts._replace(reasons=dropped.marked(parts.reasons, gone))
        return Alignment(**parts._asdict())

    def to_pystackreg(self) -> NDArray[np.float64]:
        """Return the matrices as ``StackReg.transform_stack`` takes them.

        Returns
        -------
        (T, 3, 3) ndarray
            In (x, y) order, from the reference to each frame.

        Examples
        --------
        >>> Alignment([[[1, 0, 2], [0, 1, -5], [0, 0, 1]]]).to_pystackreg()[0, :2, 2]
        array([ 5., -2.])
        """
        if self._matrices.shape[1] != 3:
            raise ValueError("pystackreg's matrices are 2-D, but this alignment is 3-D")
        if self._local is not None:
            raise ValueError("pystackreg's matrices cannot hold non-rigid motion")
        return xy.to_xy(self._matrices)

    @classmethod
    def from_pystackreg(
        cls, matrices: ArrayLike, *, frame_shape: Sequence[int] | None = None
    ) -> "Alignment":
        """Take over the matrices that pystackreg measured.

        Parameters
        ----------
        matrices : (T, 3, 3) or (3, 3) array_like
            What ``StackReg.register_stack`` or ``StackReg.register`` returned.
        frame_shape : tuple of int, optional
            The frames' rows and columns. Only translations can do without.

        Returns
        -------
        Alignment

        Examples
        --------
        >>> Alignment.from_pystackreg([[1, 0, 5], [0, 1, -2], [0, 0, 1]]).shifts
        array([[ 2., -5.]])
        """
        return cls(xy.from_xy(matrices), frame_shape=frame_shape)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the alignment to a file.

        Parameters
        ----------
        path : str or path-like
            A ``.json`` file holds everything, a ``.csv`` or ``.tsv`` a table of shifts,
            and a ``.txt`` 2-D matrices for MultiStackReg. Motion that the format
            cannot hold is refused.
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
        files.write(self, path, overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Alignment":
        """Read a file that `save` or another tool wrote.

        Parameters
        ----------
        path : str or path-like
            Our ``.json``; our table as ``.csv``, ``.tsv`` or ``.txt``; MultiStackReg's
            ``.txt``; Fast4DReg's or NanoJ's drift table, as ``.njt`` or exported;
            Fast4DReg's ``_settings.csv``; or pystackreg's matrices as ``.npy``.

        Returns
        -------
        Alignment
            Only JSON holds the frame shape and the place of the channel axis.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Alignment([np.eye(3)]).save(f"{folder}/drift.json")
        ...     Alignment.load(f"{folder}/drift.json")
        <Alignment of 1 frames (TYX): shifts of up to 0.00 px, 0 flagged>
        """
        return files.read(cls, path)

    def _to_fields(self) -> dict[str, Any]:
        return files.to_fields(self)

    @classmethod
    def _from_fields(cls, fields: Any) -> "Alignment":
        return cls(**files.from_fields(fields))

    def _ample_shape(self, matters: bool) -> tuple[int, ...]:
        """Stand in for an unknown shape: translations cut the same margins from any."""
        if matters and not are_translations(self._matrices):
            raise ValueError("the area depends on frame_shape, which is unknown")
        return (2 * int(np.abs(self.shifts).max()) + 4,) * len(self._layout.space)

    def _box(self, frame_shape: tuple[int, ...], crop: bool, grow: bool) -> Box:
        if crop and grow:
            raise ValueError("crop and grow exclude each other; choose one")
        if not (crop or grow):
            return whole_box(self._reference_shape or frame_shape)
        key = bool(crop), frame_shape
        if key not in self._boxes:
            counted = ~self.flagged | (grow or self.flagged.all())
            motions = [
                self._parts.motion(int(i), frame_shape) for i in np.flatnonzero(counted)
            ]
            find = areas.common_box if crop else areas.enclosing_box
            self._boxes[key] = find(motions, frame_shape)
        return self._boxes[key]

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
