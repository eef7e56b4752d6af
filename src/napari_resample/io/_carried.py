"""What an image carries besides its pixels and their spacing, and whether it still fits.

`Image.source_metadata` has an entry for each format, and these, which all formats share:

- "planes": lists with an item for each plane, and the "axes" and "shape" that they run
  over in C order.
- "channels": a dict for each channel.
- "regions": the ROIs and overlays, by format, and in "state" what edits did to them.
- "outdated": the names of what an edit took away, for the next write to tell.
- "unread": the names of what the file held and the reader passed over, likewise.
- "absent_axes": the step, unit and origin of axes that the pixels do not have.
- "axes": what the axes other than time, channels and space are; see `_axes`.
- "significant_bits": the sensor's bit depth, if the dtype has more.
- "labels": the "colors" and "properties" of the IDs, as OME-Zarr lists them.
"""

import base64
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _axes, _colours, _losses
from ._image import Image

FIELDS = (
    "time_stamps",
    "colormaps",
    "display_ranges",
    "value_calibration",
    "source_metadata",
)
STAMPS = "the time stamps"
VALUES = "the calibration of the values"
RANGES = "the display ranges"
REGIONS = "the ROIs and overlays"
UNLISTED = "the pages that the OME-XML does not list"
BITS = "significant_bits"
#: The entry for how a store arranged the image, such as the levels of its pyramid.
ZARR_LAYOUT = "zarr_layout"

#: The states of regions: the frames were aligned under them; the picture is another.
UNMOVED, UNFIT = "unmoved", "unfit"

# The share of a step by which stamps may stray from a steady rate.
_JITTER = 0.1


def fields_of(image: Image) -> dict[str, Any]:
    """Return all that an image carries, as keywords for another."""
    return {name: getattr(image, name) for name in FIELDS}


def in_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return what a layer's metadata carries; a user's own entries may have any type."""
    kinds = {"time_stamps": tuple, "value_calibration": tuple, "source_metadata": dict}
    return {
        k: metadata[k] for k, kind in kinds.items() if isinstance(metadata.get(k), kind)
    }


def size(image: Image, letter: str) -> int:
    """Return the length of an axis, or 1 if the image has none."""
    return (
        int(image.data.shape[image.axes.index(letter)]) if letter in image.axes else 1
    )


def packed(data: bytes) -> str:
    """Return bytes as text, which `unpacked` undoes."""
    return base64.b64encode(data).decode()


def unpacked(text: str) -> bytes:
    """Undo `packed`."""
    return base64.b64decode(text)


def is_steady(stamps: Sequence[float]) -> bool:
    """Tell whether one step says about as much as the stamps."""
    if len(stamps) < 3:
        return True
    even, step = np.linspace(stamps[0], stamps[-1], len(stamps), retstep=True)
    return bool(np.abs(stamps - even).max() <= _JITTER * abs(step))


def plane_table(
    axes: str, shape: Sequence[int], **columns: Sequence[Any]
) -> dict[str, Any]:
    """Return the entry "planes" for pixels of these axes and this shape."""
    sizes = _plane_sizes(axes, shape)
    table = {"axes": "".join(sizes), "shape": list(sizes.values())}
    return table | {name: list(column) for name, column in columns.items()}


def plane_column(image: Image, name: str) -> list[Any] | None:
    """Return an item for each plane of an image in its own order, if it has them."""
    table = image.source_metadata.get("planes", {})
    order = _plane_order(image) if name in table else None
    return None if order is None else [table[name][index] for index in order]


def with_plain_planes(image: Image) -> Image:
    """Put the table of planes in the image's own letters, before these are changed."""
    table = image.source_metadata.get("planes")
    if table is None or _plane_order(image) is None:
        return image
    columns: Any = {name: plane_column(image, name) for name in _columns(table)}
    planes = plane_table(image.axes, image.data.shape, **columns)
    return replace(image, source_metadata=image.source_metadata | {"planes": planes})


def relettered(source: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    """Return source metadata that follows a renaming of axes."""
    source, renamed = dict(source), str.maketrans(old, new)
    if table := source.get("planes"):
        source["planes"] = table | {"axes": table["axes"].translate(renamed)}
    said = {a.translate(renamed): each for a, each in source.pop("axes", {}).items()}
    kept = {axis: said[axis] for axis in _axes.extra(new) if axis in said}
    return source | ({"axes": kept} if kept else {})


def significant_bits(image: Image) -> int | None:
    """Return the bit depth to state for an image: one that its integers exceed."""
    bits, dtype = image.source_metadata.get(BITS), image.data.dtype
    return (
        int(bits) if bits and dtype.kind in "iu" and bits < 8 * dtype.itemsize else None
    )


def of_channels(source: dict[str, Any], chosen: Sequence[int]) -> dict[str, Any]:
    """Return source metadata for some of the channels, in the order given."""
    source = dict(source)
    if len(source.get("channels", ())) > max(chosen):
        source["channels"] = [source["channels"][index] for index in chosen]
    table = source.get("planes", {"axes": ""})
    axis = table["axes"].find("C")
    if axis >= 0 and table["shape"][axis] > max(chosen):
        places = np.arange(math.prod(table["shape"])).reshape(table["shape"])
        places = places.take(chosen, axis)
        columns = {n: [table[n][at] for at in places.flat] for n in _columns(table)}
        source["planes"] = plane_table(table["axes"], places.shape, **columns)
    return source


def without(source: dict[str, Any], things: Sequence[str]) -> dict[str, Any]:
    """Return a copy of source metadata that remembers what else was taken away."""
    return source | (
        {"outdated": [*source.get("outdated", ()), *things]} if things else {}
    )


def _is_lazy_masked_array(data: Any) -> bool:
    if not hasattr(data, "dask"):
        return False
    from dask.array.utils import meta_from_array

    return bool(np.ma.isMA(meta_from_array(data)))


def fitting(image: Image) -> Image:
    """Leave out what no longer fits the pixels, and tell the write in progress."""
    changed: dict[str, Any] = {}
    source, channels = dict(image.source_metadata), size(image, "C")
    # Looking into a lazy mask would compute the pixels twice.
    if _is_lazy_masked_array(image.data) or np.ma.is_masked(image.data):
        _losses.lost(["the mask (the values under it are written)"])
    for words in source.pop("outdated", ()):
        _losses.unfit(words)
    for words in source.pop("unread", ()):
        _losses.remark(f"{words} were not read, and are not in the new file")
    for name, count, words in (
        ("time_stamps", size(image, "T"), STAMPS),
        ("colormaps", channels, "the colours"),
        ("display_ranges", channels, RANGES),
    ):
        if len(getattr(image, name)) not in (0, count):
            changed[name] = ()
            _losses.unfit(words)
    if "channels" in source and len(source["channels"]) != channels:
        del source["channels"]
        _losses.unfit("the settings of each channel")
    if "planes" in source and _plane_order(image) is None:
        del source["planes"]
        _losses.unfit("the labels and settings of each plane")
    for axis, said in source.get("axes", {}).items():
        if axis in image.axes and len(said.get("labels", ())) not in (
            0,
            size(image, axis),
        ):
            rest = {key: each for key, each in said.items() if key != "labels"}
            source["axes"] = source["axes"] | {axis: rest}
            _losses.unfit(f"the labels along {_axes.described(image, axis)}")
    regions = dict(source.pop("regions", {}))
    state = regions.pop("state", None)
    if state == UNFIT:
        source["regions_before_edits"] = regions
        _losses.unfit(REGIONS)
    elif regions:
        source["regions"] = regions
        if state == UNMOVED:
            _losses.remark(f"{REGIONS} are kept, but have not moved with the frames")
    return with_plain_planes(replace(image, source_metadata=source, **changed))


def named(image: Image, but: Collection[str] = ()) -> Iterator[str]:
    """Name what an image carries, but for some entries of its source's metadata."""
    if image.time_stamps:
        yield STAMPS
    if set(image.colormaps) - {_colours.GREY}:
        yield "the colours"
    if any(image.display_ranges):
        yield RANGES
    if image.value_calibration:
        yield VALUES
    if "regions" in image.source_metadata:
        yield REGIONS
    if set(image.source_metadata) - {"regions", BITS, ZARR_LAYOUT, *but}:
        yield "the source's own metadata"


def tell_unseen(image: Image, format_key: str, *, stamps: bool, values: bool) -> None:
    """Name what matters to a measurement, and will be in our note alone."""
    source = image.source_metadata
    curve = "cf" in source.get("imagej", {}) and not values
    for words, is_unseen in (
        (STAMPS, not stamps and not is_steady(image.time_stamps)),
        (VALUES, curve or (not values and image.value_calibration)),
        (REGIONS, set(source.get("regions", ())) - {format_key}),
        ("the extended header", "extended" in source.get("mrc", {})),
    ):
        if is_unseen:
            _losses.noted(words)


def _columns(table: dict[str, Any]) -> list[str]:
    return [name for name in table if name not in ("axes", "shape")]


def _plane_sizes(axes: str, shape: Sequence[int]) -> dict[str, int]:
    sizes = zip(axes, shape, strict=True)
    return {axis: int(n) for axis, n in sizes if axis not in "YXS" and n > 1}


def _plane_order(image: Image) -> list[int] | None:
    table = image.source_metadata["planes"]
    theirs = dict(zip(table["axes"], table["shape"], strict=True))
    ours = _plane_sizes(image.axes, image.data.shape)
    places = np.arange(math.prod(table["shape"])).reshape(table["shape"])
    if ours == theirs:
        places = places.transpose([table["axes"].index(axis) for axis in ours])
    elif list(ours.values()) != table["shape"]:
        return None
    return list(places.ravel().tolist())
