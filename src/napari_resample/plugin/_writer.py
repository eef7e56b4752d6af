"""Saving layers with their calibration."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from .. import _record, io
from ..actions._core.subject import BARE, Unit
from ..actions._families.fields import marked_order
from ..io import _carried, _colours, _formats, _jobs, _units
from ..layers._subjects import letters_from
from . import _labels
from ._reader import CHANNEL, LayerData


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save image and labels layers in one file, as OME-TIFF unless its name says.

    Image layers that differ only in name and pixel values become the channels of
    one image. Every other layer is a series of its own.
    """
    return _for_napari(".ome.tif", path, layers)


def write_zarr(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Do as `write_layers`, as OME-Zarr."""
    return _for_napari(".ome.zarr", path, layers)


def write_mrc(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Do as `write_layers`, as MRC."""
    return _for_napari(".mrc", path, layers)


def write_y4m(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Do as `write_layers`, as Y4M."""
    return _for_napari(".y4m", path, layers)


def with_ending(path: str, ending: str) -> str:
    """Add an ending to a name that has none which we write."""
    writable = tuple(
        s for each in _formats.FORMATS if each.writer for s in each.suffixes
    )
    return path if path.lower().endswith(writable) else path + ending


def images_of(
    path: str, layers: Sequence[LayerData], recordings: Sequence[object] | None = None
) -> list[io.Image]:
    """Return what a file would hold. Only layers of one of `recordings` are channels."""
    groups: list[tuple[object, list[io.Image]]] = []
    # Every layer is shown somehow, which is no news worth a warning from other formats.
    with_look = _formats.format_to_write(Path(path)).module in ("_tiff", "_zarr")
    for index, (data, state, kind) in enumerate(layers):
        image, own = _image(data, state, kind), recordings and recordings[index]
        if with_look and kind == "image":
            image = _with_look(image, state)
        if recordings:
            homes = [g for key, g in groups if key == own]
        else:
            homes = [
                g
                for _, g in groups[-1:]
                if all("only" not in e for e in _record_of([*g, image]))
            ]
        if home := next((g for g in homes if _are_channels(g[0], image)), None):
            home.append(image)
        else:
            groups.append((own, [image]))
    return [_merged(group) for _, group in groups]


def write(path: str, images: list[io.Image], *, overwrite: bool = True) -> None:
    """Write images, unless they would take the place of more."""
    _jobs.check_holds_no_more(Path(path), len(images))
    io.write(path, images, overwrite=overwrite)


def not_saved(names: Sequence[str]) -> str:
    """Say which layers an image file cannot hold."""
    return (
        f"Not saved: {', '.join(names)}. An image file holds only images and labels; "
        "save the others by themselves with File > Save Selected Layers."
    )


def _for_napari(ending: str, path: str, layers: Sequence[LayerData]) -> list[str]:
    pixels = [each for each in layers if each[2] in ("image", "labels")]
    others = [
        each[1].get("name", "") for each in layers if each[2] not in ("image", "labels")
    ]
    named = with_ending(str(path), ending)
    try:
        if not pixels:
            raise ValueError(not_saved(others))
        # napari has asked about replacing only the name that it was given.
        write(named, images_of(named, pixels), overwrite=named == str(path))
    except ValueError as error:
        # `layers.save` takes this error for the lack of a writer, and hides its words.
        show_warning(f"{named} was not saved: {error}")
        raise
    if others:
        show_warning(not_saved(others))
    return [named]


def _record_of(channels: Sequence[io.Image]) -> list[Any]:
    return _record.merged([(c.name, c.metadata.get(_record.KEY)) for c in channels])


def _image(data: Any, state: dict[str, Any], kind: str) -> io.Image:
    data = data[0] if state.get("multiscale") else data
    colour = int(bool(state.get("rgb")))
    ndim = len(data.shape) - colour
    units = [_units.symbol(unit) for unit in state.get("units") or [None] * ndim]
    scale, translate = _placement(state, ndim)
    metadata = {"layer_type": kind} if kind == "labels" else {}
    own = state.get("metadata", {})
    if record := own.get(_record.KEY):
        metadata[_record.KEY] = record
    if order := marked_order(own):
        metadata["field_order"] = order
    metadata |= {
        key: own[key] for key in ("color_range", "palette", CHANNEL) if key in own
    }
    carried = _carried.in_metadata(own)
    source = carried["source_metadata"] = dict(carried.get("source_metadata", {}))
    if kind == "labels" and (
        lists := _labels.lists_of(state, source.pop("labels", {}))
    ):
        source["labels"] = lists
    labels = state.get("axis_labels") or [""] * ndim
    return io.Image(
        data,
        _axes(labels, units, own) + "S" * colour,
        scale=scale + [1.0] * colour,
        units=units + [_units.PIXEL] * colour,
        translate=translate + [0.0] * colour,
        name=state.get("name", ""),
        metadata=metadata,
        **carried,
    )


def _with_look(image: io.Image, state: dict[str, Any]) -> io.Image:
    """Give an image the colours and the contrast that its layer is shown with."""
    from napari.utils.colormaps import ensure_colormap

    if "palette" in image.metadata:
        return image
    ends = state.get("contrast_limits")
    ranges = [] if ends is None or not np.isfinite(ends).all() else [tuple(ends)]
    if "S" in image.axes or state.get("colormap") is None:
        return replace(image, display_ranges=ranges)
    stops = ensure_colormap(state["colormap"]).map(np.linspace(0, 1, 256))[:, :3]
    return replace(image, display_ranges=ranges, colormaps=[stops.clip(0, 1)])


def _placement(state: dict[str, Any], ndim: int) -> tuple[list[float], list[float]]:
    """Reduce a layer's transforms to a step and an origin for each axis."""
    from napari.utils.transforms import Affine, CompositeAffine

    parts = ("scale", "translate", "rotate", "shear")
    given = {part: state[part] for part in parts if state.get(part) is not None}
    matrix = CompositeAffine(**{"scale": [1] * ndim} | given, ndim=ndim).affine_matrix
    if (affine := state.get("affine")) is not None:
        matrix = (
            affine.affine_matrix if isinstance(affine, Affine) else affine
        ) @ matrix
    linear = matrix[:-1, :-1]
    steps = np.diag(linear)
    if np.any(np.abs(linear - np.diag(steps)) > 1e-9 * np.abs(steps)):
        raise ValueError(
            f"Layer {state.get('name', '')!r} is shown rotated or sheared, which a "
            "file cannot record. Reset its rotate, shear and affine before saving; "
            "Resample's Rotate turns the pixels themselves."
        )
    return steps.tolist(), matrix[:-1, -1].tolist()


def _axes(labels: Sequence[str], units: Sequence[str], metadata: dict[str, Any]) -> str:
    """Name the axes as every action would, and any that are left by their position."""
    letters = letters_from(labels, list(map(Unit.of, units)), metadata)
    usual = "XYZCTQIRP" if len(letters) > 4 else "XYZTC"
    spare = (letter for letter in usual if letter not in letters)
    return "".join([next(spare) if a == BARE else a for a in reversed(letters)][::-1])


def _are_channels(first: io.Image, other: io.Image) -> bool:
    own = (CHANNEL, _record.KEY)

    def layout(image: io.Image) -> tuple[object, ...]:
        geometry = image.axes, image.scale, image.units, image.translate
        carried = image.time_stamps, image.value_calibration
        metadata = repr([item for item in image.metadata.items() if item[0] not in own])
        return image.data.shape, image.data.dtype, geometry, carried, metadata

    has_room = len(first.axes) < 5 and not {"C", "S"} & set(first.axes)
    is_image = "layer_type" not in first.metadata
    return has_room and is_image and layout(first) == layout(other)


def _merged(channels: list[io.Image]) -> io.Image:
    first = replace(channels[0], source_metadata=_source_of(channels))
    if len(channels) == 1 and first.colormaps == (_colours.GREY,):
        return replace(first, colormaps=())
    if len(channels) == 1:
        return first
    at, record = int(first.axes.startswith("T")), _record_of(channels)

    def inserted(values: Sequence[Any], value: object) -> tuple[Any, ...]:
        return (*values[:at], value, *values[at:])

    return replace(
        first,
        data=np.stack([channel.data for channel in channels], axis=at),
        axes="".join(inserted(first.axes, "C")),
        scale=inserted(first.scale, 1),
        units=inserted(first.units, _units.PIXEL),
        translate=inserted(first.translate, 0),
        name="",
        metadata=first.metadata | ({_record.KEY: record} if record else {}),
        channel_names=[channel.name for channel in channels],
        colormaps=[each for channel in channels for each in channel.colormaps],
        display_ranges=[(*channel.display_ranges, None)[0] for channel in channels],
    )


def _source_of(channels: list[io.Image]) -> dict[str, Any]:
    """Return what the first layer's file said, of the channels that are being saved."""
    source = channels[0].source_metadata
    same = {"regions": None}  # registering one channel marks its regions alone
    if any(each.source_metadata | same != source | same for each in channels):
        own = ["channels", "planes"]
        if len({each.source_metadata.get(_carried.BITS) for each in channels}) > 1:
            own.append(_carried.BITS)
        source = {k: v for k, v in source.items() if k not in own}
        return _carried.without(source, ["the metadata of each channel's own file"])
    numbers = [each.metadata.get(CHANNEL, 0) for each in channels]
    return _carried.of_channels(source, numbers)
