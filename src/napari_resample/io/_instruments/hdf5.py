"""HDF5, with the axes and voxel sizes that Fiji, ilastik and others note on a dataset."""

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _errors, _lazy
from .._header import Header, distinct
from .._image import Image
from .._source import Source
from . import planes

# A narrower array is a table, unless the file holds nothing else.
_LEAST_SIDE = 8
_LARGEST_ATTRIBUTE = 4096
# Chunks may be left out, so only a vast array with next to nothing behind it is false.
_VAST_BYTES, _BEST_COMPRESSION = 5e11, 1e5
_WORDS = {"time": "T", "channel": "C", "channels": "C"}


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each dataset of numbers that has two or more axes."""
    h5py, source = planes.library("h5py", path), Source(path)
    datasets: list[Any] = []

    def visit(_: str, node: Any) -> None:
        is_array = isinstance(node, h5py.Dataset) and node.ndim > 1 and node.size
        if is_array and node.dtype.kind in "biufc":
            datasets.append(node)

    with _errors.reading(path), source.open() as stream, h5py.File(stream) as file:
        if "s00/resolutions" in file:
            raise _errors.Refused(
                f"{path} is BigDataViewer's, whose calibration is not in it; export it "
                "from Fiji as OME-Zarr or TIFF"
            )
        file.visititems(visit)
        wide = [each for each in datasets if sorted(each.shape)[-2] >= _LEAST_SIDE]
        found = [_found(source, dataset) for dataset in wide or datasets]
    if len(found) == 1:
        found[0].header.name = ""
    return planes.images(path, found, lazy)


class _Dataset:
    def __init__(self, source: Source, dataset: Any) -> None:
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype = dataset.dtype.newbyteorder("=")
        self._read = partial(_read, source, dataset.name, self.dtype)
        block = list(dataset.chunks or (1,) * dataset.ndim)
        _lazy.check_fits(math.prod(block) * self.dtype.itemsize)
        for axis in reversed(range(dataset.ndim)):
            room = planes.BLOCK_BYTES // (math.prod(block) * self.dtype.itemsize)
            block[axis] = min(block[axis] * max(room, 1), self.shape[axis])
        self.block = tuple(block)

    def reader(self, box: Sequence[range]) -> Callable[[], NDArray[Any]]:
        return partial(self._read, planes.slices(box))


def _read(source: Source, name: str, dtype: Any, index: Any) -> NDArray[Any]:
    h5py = planes.library("h5py", source.path)
    with (
        _errors.reading(source.path),
        source.open() as stream,
        h5py.File(stream) as file,
    ):
        return np.asarray(file[name][index], dtype)


def _found(source: Source, dataset: Any) -> planes.Found:
    parts = dataset.virtual_sources() if dataset.is_virtual else ()
    if dataset.external or any(each.file_name != "." for each in parts):
        raise _errors.Refused(
            f"{source.path}: the pixels of {dataset.name} are in other files; open those"
        )
    if dataset.nbytes > max(_VAST_BYTES, source.size * _BEST_COMPRESSION):
        raise ValueError(
            f"it declares {dataset.nbytes / 1e9:,.0f} GB and holds next to nothing"
        )
    attributes = {
        name: _plain(value)
        for holder in (dataset.file, dataset.parent, dataset)
        for name, value in holder.attrs.items()
        if 0 < (np.size(value) or 0) <= _LARGEST_ATTRIBUTE and name != "DIMENSION_LIST"
    }
    header, steps = (
        Header(name=dataset.name.strip("/")),
        attributes.get("element_size_um"),
    )
    steps = steps if isinstance(steps, list) else []
    axes = _axes(dataset, attributes, is_volume=len(steps) == 3)
    for axis, step in zip("XYZ", reversed(steps), strict=False):
        header.set_step(axis, step, "µm")
    if isinstance(names := attributes.get("channel_names"), list):
        header.channel_names = list(map(str, names))
    header.keep("hdf5", attributes)
    selection = tuple(map(range, dataset.shape))
    return planes.Found(_Dataset(source, dataset), selection, axes, header)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _axes(dataset: Any, attributes: dict[str, Any], *, is_volume: bool) -> str:
    labels = attributes.get("DIMENSION_LABELS") or attributes.get("axes") or ()
    if "axistags" in attributes:
        labels = [each["key"] for each in json.loads(attributes["axistags"])["axes"]]
    labels = labels if isinstance(labels, str | list) else ()
    letters = [_WORDS.get(str(each).lower(), str(each).upper()) for each in labels]
    if len(letters) == dataset.ndim and {"Y", "X"} <= set(letters):
        return distinct([each if each in tuple("TCZYXS") else "" for each in letters])
    is_colour = (
        dataset.ndim > 2 and dataset.shape[-1] in (3, 4) and dataset.dtype == "u1"
    )
    known = ("Z" * is_volume + "YX" + "S" * is_colour)[-dataset.ndim :]
    return distinct([""] * (dataset.ndim - len(known)) + list(known))
