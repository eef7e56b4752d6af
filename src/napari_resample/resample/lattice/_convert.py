"""Moving an image from one lattice onto another."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample._runtime import threads

from .._arguments import Axes, as_output_shape, as_stack
from .._engine import dtypes
from .._engine.borders import Border
from .._engine.dtypes import BLOCK, Array, DType
from .._engine.operation import Operation
from .._engine.separable import parted
from .._layouts import last_axes
from .._recipe import KernelLike, Recipe
from ..kernels._auto import Auto
from ..kernels._base import FiniteKernel, Kernel
from ..kernels._polynomial import LINEAR, NEAREST
from ..kernels._regions import Area, Label
from ..kernels._sinc import Sinc
from ._ideal import IdealFilter
from ._lattice import Lattice, check_pair
from ._layout import Layout
from ._local import Mesh, transformed

Interpolant = Callable[[Array], Array]

_SLACK = 1e-9


def convert_lattice(
    image: ArrayLike,
    source: Lattice,
    target: Lattice,
    *,
    output_shape: ArrayLike | None = None,
    kernel: KernelLike = "sinc",
    channel_axis: int | None = None,
    cval: complex = 0,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Resample an image from one lattice onto another with the same origin.

    Parameters
    ----------
    image : array_like
        Its last 2 or 3 axes, channels aside, lie at ``source.positions``.
    source, target : Lattice
        Of the same dimension and in the same unit. Their ratio need not be rational.
    output_shape : sequence of int, optional
        The sizes along the lattice's axes. By default they cover the same field.
    kernel : str or Kernel
        "sinc" keeps exactly the frequencies that both lattices can hold. "linear"
        interpolates in the Delaunay cells, "nearest" copies the nearest site and
        "label" takes a vote among a cell's corners. Other kernels run along the
        source's shortest basis vectors. Only "sinc" prevents aliasing, and "auto",
        which takes hot pixels and hard edges linearly.
    channel_axis : int, optional
        An axis that passes through, as the leading ones do.
    cval : scalar
        The value more than half a step beyond the source's outermost sites.
    axes : sequence of int, optional
        The axes that lie on the lattice, if they are not the last ones.
    dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray
        The values at ``target.positions(output_shape)``.

    Examples
    --------
    >>> from napari_resample.resample import Lattice, convert_lattice
    >>> hexagonal, square = Lattice.hexagonal(1), Lattice.rectangular(1, 1)
    >>> y, x = hexagonal.positions((3, 4))
    >>> convert_lattice(10 * y + x + 1, hexagonal, square).round(6)
    array([[ 1.,  2.,  3.,  4.],
           [11., 12., 13., 14.],
           [21., 22., 23., 24.]])
    """
    check_pair(source, target, ("source", "target"))
    array = as_stack(image)
    if array.ndim - (channel_axis is not None) < source.ndim:
        raise ValueError(
            f"image of shape {array.shape} has too few axes for a {source.ndim}-D lattice"
            + ("" if channel_axis is None else " and channels")
        )
    axes = last_axes(array.shape, axes, channel_axis, source.ndim)
    recipe = Recipe.ours(
        array, axes, kernel, "constant", cval, dtype, workers, alpha=None
    )
    chosen = recipe.kernel
    if isinstance(chosen, Area) or not isinstance(chosen, Sinc | FiniteKernel):
        raise ValueError(
            f"kernel {kernel!r} has no meaning between lattices; use 'sinc', 'linear', "
            "'nearest', 'label' or a kernel such as 'spline3'"
        )
    shape = tuple(array.shape[axis] for axis in axes)
    sizes = (
        covering_shape(shape, source, target)
        if output_shape is None
        else as_output_shape(output_shape, array.shape, axes)
    )
    return recipe.run(_Conversion(axes, sizes, chosen, source, target))


def covering_shape(
    shape: tuple[int, ...], source: Lattice, target: Lattice
) -> tuple[int, ...]:
    """Return the shape on `target` that reaches as far as `shape` does on `source`."""
    old, new = source._layout, target._layout
    lengths = _in_order(shape, old)
    change = np.linalg.solve(new.frame, old.frame)
    corners = itertools.product(*zip(*old.field(lengths), strict=True))
    furthest = (np.array(list(corners)) @ change.T).max(axis=0)
    extents = np.abs(change) @ lengths
    sizes: list[int] = []
    for axis in range(len(shape)):
        # The line that is offset most must still end inside the field.
        stagger = new.offsets(np.indices(sizes, sparse=True))[axis].max() if axis else 0
        fitting = math.floor(furthest[axis] - stagger + _SLACK) + 1
        sizes.append(max(min(fitting, math.ceil(extents[axis] - _SLACK)), 1))
    return _in_order(tuple(sizes), new)


def _in_order(shape: tuple[int, ...], layout: Layout) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in layout.order)


class _Conversion(Operation):
    """Evaluates each plane or volume of a stack at the sites of the target."""

    def __init__(
        self,
        axes: tuple[int, ...],
        sizes: tuple[int, ...],
        kernel: Kernel,
        source: Lattice,
        target: Lattice,
    ) -> None:
        self.axes, self.sizes, self.kernel = axes, sizes, kernel
        self.source, self.target = source, target
        self.old, self.new = source._layout, target._layout
        self.change = np.linalg.solve(self.old.frame, self.new.frame)
        self.mesh = Mesh(self.old)

    def for_labels(self) -> Operation:
        return _Conversion(self.axes, self.sizes, Label(), self.source, self.target)

    def linearly(self) -> Operation:
        return _Conversion(self.axes, self.sizes, LINEAR, self.source, self.target)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        if self.kernel == NEAREST or isinstance(self.kernel, Label):
            return True
        # Another layout of the same lattice has sites at the border that this one lacks.
        return (
            self.kernel.interpolating
            and self.old.side == self.new.side
            and np.allclose(self.change, np.eye(len(self.axes)), rtol=0, atol=1e-13)
            and self.source == self.target
            and all(n <= shape[a] for a, n in zip(self.axes, self.sizes, strict=True))
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        def interpolant(values: Array) -> Interpolant:
            if isinstance(self.kernel, Label):
                return partial(self.mesh.voted, values)
            return lambda places: values[tuple(self.old.nearest(places, values.shape))]

        self._fill(interpolant, source, out, border, workers)

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        interpolant: Callable[[Array], Interpolant]
        if isinstance(self.kernel, Auto):
            self._in_parts(source, out, border, work, workers)
            return
        if self.kernel == LINEAR:
            interpolant = self.mesh.linear
        elif isinstance(self.kernel, FiniteKernel):
            interpolant = partial(
                self.mesh.with_kernel, kernel=self.kernel, work=work, workers=workers
            )
        else:
            shape = tuple(source.shape[self.axes[axis]] for axis in self.old.order)
            ideal = IdealFilter(self.source, self.target, shape, work)
            interpolant = partial(ideal, workers=workers)
        self._fill(interpolant, source, out, border, workers)

    def _in_parts(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Convert the smooth part by sinc and the sharp part linearly."""

        def by(kernel: Kernel, values: Array, border: Border) -> Array:
            step = _Conversion(self.axes, self.sizes, kernel, self.source, self.target)
            result = dtypes.allocate(out.shape, work)
            step.interpolate(values, result, border, work, workers)
            return result

        stretches = dict.fromkeys(self.axes, 1.0)
        smooth, sharp = parted(source, stretches, border.extension, work, workers)
        total = by(Sinc(), smooth, border)
        if sharp is not None:
            total += by(LINEAR, sharp, border._replace(cval=0))
        dtypes.convert(total, out, workers)

    def _fill(
        self,
        interpolant: Callable[[Array], Interpolant],
        source: Array,
        out: Array,
        border: Border,
        workers: int | None,
    ) -> None:
        last = range(-len(self.axes), 0)
        source = np.moveaxis(source, _in_order(self.axes, self.old), last)
        out = np.moveaxis(out, _in_order(self.axes, self.new), last)
        field = self._field(source.shape[last[0] :])
        planes = list(np.ndindex(source.shape[: last[0]]))

        def fill_plane(number: int) -> None:
            at = planes[number]
            self._sample(interpolant(source[at]), field, out[at], border, workers)

        threads.run(fill_plane, len(planes), 1)

    def _field(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        low, high = self.old.field(shape)
        if self.new.side < 0:
            # Lines that start before the origin by convention are not left without data.
            low = np.minimum(low, -0.5 * self.change[:, -1])
        return low[:, None] - _SLACK, high[:, None] + _SLACK

    def _sample(
        self,
        evaluate: Interpolant,
        field: tuple[Array, Array],
        out: Array,
        border: Border,
        workers: int | None,
    ) -> None:
        parts = dtypes.blocks(out.shape, BLOCK // 16)
        fill = dtypes.scalar(border.cval, out.dtype)

        def sample_block(number: int) -> None:
            part, block = parts[number], out[parts[number]]
            sides = [*part, *[slice(None)] * (out.ndim - len(part))]
            index = np.ix_(*(np.arange(n)[sides[a]] for a, n in enumerate(out.shape)))
            sites = np.reshape(
                np.broadcast_arrays(*self.new.places(index)), (out.ndim, -1)
            )
            places = transformed(self.change, sites)
            within = places.clip(*field)
            values = evaluate(within).reshape(block.shape)
            if values.dtype == block.dtype:
                block[...] = values
            else:
                dtypes.store(values, block)
            block[(within != places).any(axis=0).reshape(block.shape)] = fill

        threads.run(sample_block, len(parts), workers)
