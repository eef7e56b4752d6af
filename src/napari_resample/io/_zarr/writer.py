"""Writing multiscale OME-Zarr."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import LocalStore

from ... import _atomic, _progress
from .. import _carried, _losses
from .._image import Image
from . import (
    arrangement,
    axes,
    labels,
    layout,
    multiscales,
    note,
    ome_xml,
    omero,
    pyramid,
)
from .level import Level
from .replacing import Replaced


class _Stored(NamedTuple):
    """An image as the store will hold it."""

    image: Image
    axes: list[axes.Axis]
    note: Any
    is_colour: bool


def write(path: Path, images: Sequence[Image], replaced: Path | None) -> None:
    """Write each image as a pyramid, with the labels that follow it inside it."""
    old = Replaced(replaced)
    version, families = old.version, layout.families(images)
    places, planned = layout.planned(images, families, old.held)
    stored = [
        _fitted(image, old.arrangements.get(place, {}))
        for image, place in zip(images, places, strict=True)
    ]
    old.check_transformations({p: s.axes for p, s in zip(places, stored, strict=True)})
    pyramids = _pyramids([each.image for each in stored], families)
    groups = {}
    # Zarr writes on a thread of its own, which must be idle before any clean-up.
    with _atomic.uninterrupted():
        for place, held in sorted(planned.items()):
            groups[place] = zarr.create_group(
                LocalStore(path),
                path=place,
                zarr_format=2 if version == "0.4" else 3,
                attributes=layout.attributes(held["ome"], held["foreign"], version),
            )
    for index, (each, place) in enumerate(zip(stored, places, strict=True)):
        _tell_of_transformations(images[index], old, place)
        with _progress.stage(index / len(stored), (index + 1) / len(stored)):
            levels = pyramid.write(
                path, groups[place], each.image, pyramids[index],
                kernel=_kernel(each.image), names=[axis["name"] for axis in each.axes],
                storage=old.storage(place),
            )  # fmt: skip
        ome = planned[place]["ome"] | _look(path, each, levels, planned[place]["ome"])
        ome["multiscales"] = _multiscales(each, pyramids[index], old, place, version)
        noted = planned[place]["foreign"] | {note.KEY: each.note}
        kept = each.image.source_metadata.get(arrangement.ATTRIBUTES, {})
        with _atomic.uninterrupted():
            groups[place].update_attributes(layout.attributes(ome, noted, version))
            for level, attributes in zip(levels, kept.get("levels", ()), strict=False):
                level.update_attributes(attributes)
    old.hand_on(path)
    firsts = {places[first]: stored[first].image for first, *_ in families}
    series, xml = layout.in_series_order(firsts, planned), path / ome_xml.PATH
    if layout.SERIES_KEY in planned[""]["ome"]:
        ome_xml.write(xml, series)
    elif xml.exists() and not ome_xml.update(xml, series):
        _losses.remark(f"{ome_xml.PATH} still describes the old images")
    with _atomic.uninterrupted():
        old.consolidate(path)


def _fitted(image: Image, inherited: dict[str, Any]) -> _Stored:
    """Give an image the axes and dtype of a store; the note tells the way back."""
    if image.data.dtype.kind not in "biufc":
        raise ValueError(f"OME-Zarr holds numbers, not {image.data.dtype}")
    source = inherited | image.source_metadata
    former = source.get(_carried.ZARR_LAYOUT, {}).get("axes", {})
    order, described = axes.planned(image, former)
    stored_axes = axes.letters_of(described)
    letters = "".join(stored_axes[order.index(axis)] for axis in range(len(order)))
    data = image.data
    if not isinstance(data, np.ndarray) and not hasattr(data, "dask"):
        import dask.array as da

        data = da.from_array(data, name=False)
    dtype = np.uint8 if data.dtype == bool else data.dtype.newbyteorder("=")
    same_channels = letters.find("C") == image.axes.find("C")
    source = _carried.relettered(source, image.axes, letters)
    fitted = replace(
        image,
        data=data.transpose(order).astype(dtype, copy=False),
        axes=stored_axes,
        scale=[image.scale[axis] for axis in order],
        units=[image.units[axis] for axis in order],
        translate=[image.translate[axis] for axis in order],
        channel_names=image.channel_names if _keeps_channels(image, letters) else (),
        colormaps=image.colormaps if same_channels else (),
        display_ranges=image.display_ranges if same_channels else (),
        levels=(),
        source_metadata=source | ({} if same_channels else {"channels": []}),
    )
    return _Stored(fitted, described, note.compose(image, letters), "S" in image.axes)


def _keeps_channels(image: Image, letters: str) -> bool:
    count = image.data.shape[letters.index("C")] if "C" in letters else 1
    if image.channel_names and len(image.channel_names) != count:
        _losses.lost(["the channel name of a colour image"])
    return len(image.channel_names) == count


def _pyramids(
    images: list[Image], families: list[list[int]]
) -> dict[int, pyramid.Pyramid]:
    """Plan the levels of each image. Labels must have as many as their image."""
    planned = {}
    for family in families:
        for index in family:
            image, owner = images[index], images[family[0]]
            model = image.source_metadata.get(_carried.ZARR_LAYOUT, {}).get("pyramid")
            own = pyramid.usual(image.axes, image.data.shape)
            if model:
                own = pyramid.like(pyramid.Pyramid(*model), image, may_grow=True)
            planned[index], theirs = own, planned.get(family[0], own)
            same_grid = image.data.shape[-2:] == owner.data.shape[-2:]
            if len(own.paths) != len(theirs.paths) or (same_grid and not model):
                planned[index] = pyramid.like(theirs, image, may_grow=False)
    return planned


def _kernel(image: Image) -> str:
    return "label" if layout.is_labels(image) else "lanczos3"


def _look(
    path: Path, stored: _Stored, levels: list[Any], former: Any
) -> dict[str, Any]:
    """Return the attributes that say how to show an image."""
    image, look = stored.image, {}
    has_look = image.channel_names or image.colormaps or image.display_ranges
    settings = any(omero.KEY in c for c in image.source_metadata.get("channels", ()))
    if has_look or settings or stored.is_colour or omero.KEY in former:
        look[omero.KEY] = omero.compose(image, levels[-1], former.get(omero.KEY, {}))
    if layout.is_labels(image):
        finest = Level(path, levels[0].path)
        look[labels.KEY] = labels.compose(image, finest, former.get(labels.KEY, {}))
    return look


def _multiscales(
    stored: _Stored, levels: pyramid.Pyramid, old: Replaced, place: str, version: str
) -> list[Any]:
    image = stored.image
    model = old.held.multiscale(place) if version.startswith("0.6") else None
    own = multiscales.compose(image, stored.axes, levels, _kernel(image), model)
    kept = image.source_metadata.get(arrangement.ATTRIBUTES, {}).get("multiscale", {})
    others = old.held.groups.get(place, {}).get("ome", {}).get("multiscales", [])[1:]
    return [kept | own, *others]


def _tell_of_transformations(image: Image, old: Replaced, place: str) -> None:
    had = image.source_metadata.get(arrangement.ATTRIBUTES, {}).get("transformations")
    if bool(had) != bool(multiscales.further(old.held.multiscale(place))):
        _losses.remark(
            "the coordinate transformations stayed behind in the store that was read"
            if had
            else "the image takes over the coordinate transformations of the old one"
        )
