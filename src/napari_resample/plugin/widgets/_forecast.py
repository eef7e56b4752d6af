"""What an edit would give, found without doing it.

The edit's work runs on lazy stand-ins for the pixels. That yields the shapes at once,
and one plane for little more than the price of that plane.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import NDArray

from napari_resample import _notices, _progress
from napari_resample.actions._core.subject import Change, Subject, to_physical
from napari_resample.layers import _napari
from napari_resample.layers._edit import Edit

# A graph takes time to build in proportion to its chunks.
_MOST_CHUNKS = 512
_LONGEST_SIDE = 4096


@dataclass(frozen=True)
class View:
    """The plane of a layer that is on screen: its two axes, and an index on it."""

    axes: tuple[int, ...]
    point: tuple[float, ...]

    @classmethod
    def of(cls, layer: Layer) -> "View":
        """Read the view on the main thread. In 3-D, it is the middle plane."""
        displayed, point = _napari.slice_of(layer)
        return cls(tuple(displayed[-2:]), tuple(np.array(point, np.float64)))


@dataclass(frozen=True)
class Plane:
    """Pixels, with any colours last, and the height and width of one in the world."""

    pixels: NDArray[Any]
    spacing: tuple[float, ...]
    #: Whether this is only the middle of a plane too large to preview.
    cropped: bool


class Forecast:
    """The result of an edit for its first layer. Make it on any thread."""

    def __init__(self, edit: Edit[Any], view: View) -> None:
        self._view = view
        stand_ins = [_stand_in(each.resumed(), view) for each in edit.snapshots]
        changes = _notices.within(
            _notices.unheard(), edit.action.run, stand_ins
        ).changes
        self._before = stand_ins[0]
        self._change = changes[0] or Change(self._before.arrays)
        self._geometry = self._before.geometry | self._change.geometry
        #: The bytes of all the new arrays, of every layer.
        self.nbytes = sum(
            int(array.nbytes) for change in changes if change for array in change.arrays
        )

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The new shape without an RGB axis, or None for points and shapes."""
        if not self._before.has_pixels:
            return None
        shape = self._change.arrays[0].shape
        return tuple(shape[: len(shape) - len(self._before.colours)])

    @property
    def scale(self) -> NDArray[np.float64]:
        """The new size of a pixel, in `units`."""
        return np.abs(np.asarray(self._geometry["scale"], np.float64))

    @property
    def units(self) -> tuple[Any, ...]:
        """The new unit of each axis."""
        return tuple(unit.origin or unit.symbol for unit in self._geometry["units"])

    def plane(self) -> Plane | None:
        """Compute the plane that would be on screen, if the layer has pixels."""
        shape, axes = self.shape, self._view.axes
        if shape is None or len(shape) != self._before.ndim or len(axes) != 2:
            return None
        levels = self._change.arrays
        level = next(
            (a for a in levels if max(a.shape[i] for i in axes) <= _LONGEST_SIDE),
            levels[-1],
        )
        lengths = np.array(level.shape[: len(shape)])
        zoom = lengths / shape
        nearest = np.floor((self._new_point() + 0.5) * zoom).clip(0, lengths - 1)
        index: list[Any] = nearest.astype(int).tolist()
        for axis in axes:
            start = max(int(lengths[axis]) - _LONGEST_SIDE, 0) // 2
            index[axis] = slice(start, start + _LONGEST_SIDE)
        pixels = level[tuple(index)]
        if hasattr(pixels, "compute"):
            # On this thread, where progress is watched and so Cancel acts.
            pixels = pixels.compute(scheduler="synchronous")
        pixels = np.asarray(pixels)
        return Plane(
            pixels if axes[0] < axes[1] else pixels.swapaxes(0, 1),
            tuple((self.scale / zoom)[list(axes)]),
            bool(lengths[list(axes)].max() > _LONGEST_SIDE),
        )

    def _new_point(self) -> NDArray[np.float64]:
        """Find the new index of the place in the world that is being looked at."""
        middle = (np.array(self._before.shape) - 1) / 2
        point = np.where(np.isnan(self._view.point), middle, self._view.point)
        if not self._change.geometry:
            return point
        to_world = self._geometry["affine"] @ to_physical(self._geometry)
        world = self._before.to_world @ [*point, 1]
        return np.asarray(np.linalg.solve(to_world, world)[:-1], np.float64)


class _Unread:
    """An array without a ``copy`` method, which dask would call on all of it."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape, self.dtype = tuple(array.shape), array.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, index: Any) -> Any:
        _progress.advance(0)
        return np.asanyarray(self._array[index])


def _stand_in(subject: Subject, view: View) -> Subject:
    if not subject.has_pixels:
        return subject
    # Layers are matched by their last axes.
    shown = [axis + subject.ndim - len(view.point) for axis in view.axes]
    across = [axis for axis in range(subject.ndim) if axis not in shown]
    if run := subject.run:
        # A move would join this run, and bring back what has left the image.
        run = run._replace(source=[_lazy(array, across) for array in run.source])
    return replace(subject, arrays=[_lazy(a, across) for a in subject.arrays], run=run)


def _lazy(array: Any, across: list[int]) -> Any:
    """Wrap an array in dask, cut as finely along the axes `across` as is cheap."""
    import dask.array as da  # too slow for the GUI thread, which imports this module

    if isinstance(array, da.Array):
        return array
    chunks, room = list(array.shape), _MOST_CHUNKS
    for axis in across:
        chunks[axis] = max(math.ceil(array.shape[axis] / room), 1)
        room = max(room // max(array.shape[axis], 1), 1)
    return da.from_array(
        _Unread(array),
        chunks=tuple(chunks),
        name=False,
        asarray=False,
        meta=np.empty((0,) * len(chunks), array.dtype),
    )
