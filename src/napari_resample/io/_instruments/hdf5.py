"""HDF5, with the axes and voxel sizes that Fiji, ilastik and others note on a dataset."""

import json
import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _errors, _lazy, _units
from .._header import Header, distinct, listed, number
from .._image import Image
from .._source import Source
from . import planes

# A narrower array is a table, unless the file holds nothing else.
_LEAST_SIDE = 8
_LARGEST_ATTRIBUTE = 4096
_LARGEST_STEP = 100
# Chunks may be left out, so only a vast array with next to nothing behind it is false.
_VAST_BYTES, _BEST_COMPRESSION = 5e11, 1e5
_WORDS = {"time": "T", "channel": "C", "channels": "C"}
_VOXEL_SIZES = ("element_size_um", "resolution", "voxel_size")


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each dataset of numbers that has two or more axes."""
    h5py, source = planes.library("h5py", path), Source(path)
    nodes: list[Any] = []
    links: list[str] = []

    def visit_link(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            links.append(f"/{name}")

    with _errors.reading(path), source.open() as stream, h5py.File(stream) as file:
        if "s00/resolutions" in file:
            raise _errors.Refused(
                f"{path} is BigDataViewer's, whose calibration is not in it; export it "
                "from Fiji as OME-Zarr or TIFF"
            )
        file.visititems(lambda _, node: nodes.append(node))
        file.visititems_links(visit_link)
        datasets = [n for n in nodes if isinstance(n, h5py.Dataset) and n.size]
        arrays = [d for d in datasets if d.ndim > 1 and d.dtype.kind in "biufc"]
        wide = [each for each in arrays if sorted(each.shape)[-2] >= _LEAST_SIDE]
        chosen = {each.name: each for each in wide or arrays}
        found = [_found(h5py, source, dataset) for dataset in chosen.values()]
        others = [each.name for each in datasets if each.name not in chosen]
    for kind, names in (
        ("the datasets that are not images", others),
        ("the links to other files", links),
    ):
        if found and names:
            found[0].header.leave_out(path.name, f"{kind} ({listed(names)})")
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
        # Another process has not loaded the plugins yet.
        _require_filters(h5py, source.path, file[name])
        return np.asarray(file[name][index], dtype)


def _require_filters(h5py: Any, path: Path, dataset: Any) -> None:
    """Load the compression plugins that a dataset needs, or name the missing one."""
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        code, _, _, name = settings.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(code):
            named = f" ({name.decode(errors='replace')})" * bool(name)
            raise _errors.Refused(
                f"{path}: {dataset.name} is compressed with the HDF5 filter {code}"
                f"{named}, which is not installed; 'pip install hdf5plugin' adds the "
                "common ones"
            )


def _found(h5py: Any, source: Source, dataset: Any) -> planes.Found:
    _require_filters(h5py, source.path, dataset)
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
    header = Header(name=dataset.name.strip("/"))
    key = next((k for k in _VOXEL_SIZES if _is_voxel_size(dataset, attributes, k)), "")
    steps = attributes[key] if key else []
    axes = _axes(dataset, attributes, is_volume=len(steps) >= 3)
    if key == "element_size_um":
        for axis, step in zip("XYZ", reversed(steps), strict=False):
            header.set_step(axis, step, "µm")
    elif key:
        _calibrate(header, source.path, axes, attributes, key)
    if isinstance(names := attributes.get("channel_names"), list):
        header.channel_names = list(map(str, names))
    header.keep("hdf5", attributes)
    selection = tuple(map(range, dataset.shape))
    return planes.Found(_Dataset(source, dataset), selection, axes, header)


def _is_voxel_size(dataset: Any, attributes: dict[str, Any], key: str) -> bool:
    steps = attributes.get(key)
    if not isinstance(steps, list) or key == "element_size_um":
        return isinstance(steps, list)
    if len(steps) < 2 or not all(isinstance(each, int | float) for each in steps):
        return False
    # Cameras call the size of their frames a resolution.
    return not all(each in dataset.shape and each > _LARGEST_STEP for each in steps)


def _calibrate(
    header: Header, path: Path, axes: str, attributes: dict[str, Any], key: str
) -> None:
    """Apply steps and offsets that are listed in the order of the dataset's axes."""

    def by_axis(values: Any) -> dict[str, Any]:
        if not isinstance(values, list):
            return dict.fromkeys(axes, values)
        own = [a for a in axes if a in "ZYX" or len(values) == len(axes)]
        return dict(zip(reversed(own), reversed(values), strict=False))

    stated = attributes.get("units") or attributes.get("unit")
    if not stated:
        warnings.warn(
            f"{path.name}: the attribute {key!r} has no unit; taken as nm", stacklevel=2
        )
    units, offsets = by_axis(stated or "nm"), by_axis(attributes.get("offset"))
    for axis, step in by_axis(attributes[key]).items():
        unit = _units.symbol(units.get(axis))
        if axis in "ZYX" or (axis == "T" and unit in _units.DURATIONS):
            header.set_step(axis, step, unit)
            if isinstance(attributes.get("offset"), list):
                header.place(axis, number(offsets.get(axis)) or 0)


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
        return distinct(
            [each if re.fullmatch("[A-Z]", each) else "" for each in letters]
        )
    is_colour = (
        dataset.ndim > 2 and dataset.shape[-1] in (3, 4) and dataset.dtype == "u1"
    )
    known = ("Z" * is_volume + "YX" + "S" * is_colour)[-dataset.ndim :]
    return distinct([""] * (dataset.ndim - len(known)) + list(known))
