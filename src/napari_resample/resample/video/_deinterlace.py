"""From fields to whole frames, and back."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample._runtime import threads

from .._arguments import as_choice
from .._engine import dtypes, lazy, planning
from .._engine.borders import Border
from .._engine.dtypes import Array, DType
from .._engine.grid import Grid
from .._engine.operation import Operation, apply
from .._recipe import KernelLike, Recipe
from ..kernels._base import Kernel
from . import _diamond
from ._adaptive import adaptive_lines
from ._fields import Fields, as_frames, first_line, in_stretches, mirrored

# Each method, and the frames on either side that its result depends on.
REACH = {
    "line": 0,
    "merge": 0,
    "field": 1,
    "line-field": 1,
    "ideal": _diamond.REACH // 2,
    "adaptive": 1,
}


def deinterlace(
    frames: ArrayLike,
    method: str = "adaptive",
    *,
    field_order: str = "top",
    kernel: KernelLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Make a whole frame of each field of an interlaced clip.

    The lines that a field has are kept as they are.

    Parameters
    ----------
    frames : array_like
        Shape (T, H, W) or (T, H, W, C). H may be odd.
    method : {"adaptive", "line", "merge", "field", "line-field", "ideal"}
        What a missing line becomes.

        - ``"adaptive"``: ``"field"`` where the scene is still, a vertical
          interpolation where it moves. It needs at least two frames.
        - ``"line"``: the mean of the lines above and below.
        - ``"merge"``: that line from the frame's other field.
        - ``"field"``: the mean of that line in the fields before and after.
        - ``"line-field"``: the mean of those four.
        - ``"ideal"``: the result of the diamond filter, over 16 frames on either side.
    field_order : {"top", "bottom"}
        Which field is the earlier. The top one has lines 0, 2, 4 and so on.
    kernel : str or Kernel, optional
        For ``"line"``, what interpolates between the lines instead of ``"linear"``.
    dtype : dtype, optional
        The result's dtype, by default the clip's. Integers are rounded and saturated.
    workers : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    ndarray
        Shape (2T, H, W[, C]), in the order of time.

    See Also
    --------
    interlace, convert_standard

    Examples
    --------
    >>> from napari_resample import resample
    >>> frame = [[10], [1], [20], [3]]
    >>> resample.deinterlace([frame], "line")[..., 0]
    array([[10, 15, 20, 20],
           [ 1,  1,  2,  3]])
    """
    array, first = as_frames(frames), first_line(field_order)
    check_method(method, len(array), "method")
    if kernel is not None and method != "line":
        raise ValueError(f"kernel={kernel!r} is for method 'line', not {method!r}")
    chosen = "linear" if kernel is None else kernel
    recipe = Recipe.ours(array, (1,), chosen, "symmetric", 0, dtype, workers)
    sizes = (2 * len(array), array.shape[1])
    return recipe.run(_Deinterlace(sizes, method, first, recipe.kernel))


def interlace(frames: ArrayLike, *, field_order: str = "top") -> Array:
    """Take a field from each frame, and weave each two into one frame.

    Nothing is filtered, so this undoes `deinterlace` exactly.

    Parameters
    ----------
    frames : array_like
        Shape (2T, H, W) or (2T, H, W, C).
    field_order : {"top", "bottom"}
        Which field comes from the earlier frame. The top one has lines 0, 2, 4 and so
        on.

    Returns
    -------
    ndarray
        Shape (T, H, W[, C]), with the same dtype.

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.interlace([[[1], [2], [3]], [[10], [20], [30]]])[..., 0]
    array([[ 1, 20,  3]])
    """
    array, first = as_frames(frames), first_line(field_order)
    if len(array) % 2:
        raise ValueError(
            f"frames must have an even number of frames, one for each field, not "
            f"{len(array)}; drop or repeat the last frame"
        )
    if lazy.is_lazy(array):
        weave = partial(interlace, field_order=field_order)
        shape, dtype = (
            (len(array) // 2, *array.shape[1:]),
            array.dtype.newbyteorder("="),
        )
        return in_stretches(array, shape, dtype, lambda a, b: (2 * a, 2 * b, weave))
    if isinstance(array, np.ma.MaskedArray):
        parts = (array.data, np.ma.getmaskarray(array))
        values, mask = (interlace(part, field_order=field_order) for part in parts)
        return np.ma.MaskedArray(values, mask)
    shape = (len(array) // 2, *array.shape[1:])
    out = dtypes.allocate(shape, array.dtype.newbyteorder("="))
    out[:, first::2] = array[::2, first::2]
    out[:, 1 - first :: 2] = array[1::2, 1 - first :: 2]
    return out


def check_method(method: str, count: int, name: str) -> None:
    """Refuse a way to de-interlace that is unknown, or that `count` frames cannot feed."""
    if as_choice(method, tuple(REACH), name) == "adaptive" and count == 1:
        raise ValueError(
            f"{name} 'adaptive' needs at least 2 frames to see motion, but there is a "
            "single frame; use 'line' for a moving scene or 'merge' for a still one"
        )


@dataclass
class _Deinterlace(Operation):
    sizes: tuple[int, ...]
    method: str
    first: int
    kernel: Kernel
    axes = (0, 1)

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        def localise(first: int, last: int) -> tuple[int, int, lazy.Function]:
            start = max(first // 2 - REACH[self.method], 0)
            stop = min(last // 2 + REACH[self.method], len(image))
            part = replace(self, sizes=(2 * (stop - start), self.sizes[1]))
            kept = slice(first - 2 * start, last - 2 * start)
            return (
                start,
                stop,
                lambda clip: apply(part, clip, border, dtype, workers)[kept],
            )

        return in_stretches(image, self.shape_of(image.shape), dtype, localise)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return self.method == "merge"

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        fields, height = Fields(source, self.first), source.shape[1]

        def fill(number: int) -> None:
            out[number] = source[number // 2]
            if self.method not in ("merge", "field"):
                missing = np.arange(1 - fields.start(number), height, 2)
                out[number, missing] = out[number, mirrored(missing - 1, height)]

        threads.run_apart(fill, len(out), workers)

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        fields = Fields(source, self.first)
        if self.method == "ideal":
            missing, lines = _MissingLines(out, self.first), Grid(source.shape[1])
            _diamond.filter_fields(fields, missing, 1, lines, work, workers)

        def fill(frame: int) -> None:
            @cache
            def working(number: int) -> Array:
                return np.ascontiguousarray(fields[number], work)

            for number in (2 * frame, 2 * frame + 1):
                start = fields.start(number)
                dtypes.store(fields[number], out[number, start::2])
                gaps = out[number, 1 - start :: 2]
                if self.method == "ideal":
                    continue
                if self.method == "line":
                    gaps[...] = self._between(fields, number, out.dtype)
                    continue
                if self.method == "adaptive":
                    five = [working(number + step) for step in range(-2, 3)]
                    values = adaptive_lines(five, start, number in (0, len(out) - 1))
                else:
                    values = 0.5 * working(number - 1) + 0.5 * working(number + 1)
                    if self.method == "line-field":
                        values = 0.5 * values + 0.5 * self._between(
                            fields, number, work
                        )
                # Rounding is several times faster into contiguous memory.
                rounded = np.empty(gaps.shape, out.dtype)
                dtypes.store(values, rounded)
                gaps[...] = rounded

        threads.run_apart(fill, len(source), workers)

    def _between(self, fields: Fields, number: int, dtype: DType) -> Array:
        """Interpolate a field at the lines that it lacks."""
        grid = Grid(len(fields[number + 1]), 0.5 - fields.start(number))
        operation = planning.on_grids({0: grid}, self.kernel)
        return apply(operation, fields[number], Border("symmetric"), dtype, 1)


class _MissingLines(Fields):
    """In each whole frame, the lines that its field does not have."""

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, number: int) -> Array:
        return self.frames[number, self.start(number) :: 2]

    def start(self, number: int) -> int:
        return 1 - super().start(number)
