"""Which layers are the channels of one recording, however they were opened.

Our reader says so. For others it is told from where the pixels came from, and from how
they are shown: channels lie on each other in different colours, and positions do not.
"""

import weakref
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Layer

from napari_resample.io._folder.names import without_channel

from ._state import PIXEL_LAYERS, arrays_of

_BLENDED = ("additive", "minimum")


class _Origin(NamedTuple):
    #: What the layer's first pixels were a part of.
    whole: Hashable
    is_certain: bool = False


_of_arrays: dict[int, _Origin] = {}
_of_layers: weakref.WeakKeyDictionary[Layer, _Origin] = weakref.WeakKeyDictionary()


def mark(arrays: Iterable[Any]) -> None:
    """Say that the layers which will be made of these arrays are one recording."""
    origin = _Origin(object(), is_certain=True)
    for array in arrays:
        _remembered(array, origin)


def inherit(copies: list[Layer], originals: list[Layer]) -> None:
    """Make the copies of a recording's layers a recording of their own."""
    wholes: dict[Layer, object] = {}
    for copy, original in zip(copies, originals, strict=True):
        first = recording(original, originals)[0]
        _of_layers[copy] = _Origin(wholes.setdefault(first, object()), is_certain=True)


def origin_of(layer: Layer) -> _Origin:
    """Return what is known of a layer. Ask before an edit replaces its pixels."""
    if layer not in _of_layers:
        array = whole = arrays_of(layer)[0]
        while isinstance(getattr(whole, "base", None), np.ndarray):
            whole = whole.base
        if (known := _of_arrays.get(id(array))) and known.is_certain:
            _of_layers[layer] = known
        elif parents := getattr(getattr(array, "dask", None), "dependencies", None):
            _of_layers[layer] = _Origin(
                frozenset(parents.get(array.name) or [array.name])
            )
        elif isinstance(whole, np.ndarray):
            shared = _remembered(whole, _Origin(object()))
            _of_layers[layer] = shared._replace(is_certain=False)
        else:
            _of_layers[layer] = _Origin(object())
    return _of_layers[layer]


def recording(lead: Layer, layers: Iterable[Layer]) -> list[Layer]:
    """List the layers that are one recording with `lead`, itself among them."""
    if not isinstance(lead, PIXEL_LAYERS):
        return [lead]
    alike = [
        each
        for each in layers
        if isinstance(each, PIXEL_LAYERS) and each.data.shape == lead.data.shape
    ]
    if origin_of(lead).is_certain:
        return [each for each in alike if origin_of(each) == origin_of(lead)] or [lead]
    images = [
        each
        for each in alike
        if isinstance(each, Image)
        and not origin_of(each).is_certain
        and _lie_on_each_other(each, lead)
    ]
    if lead not in images:
        return [lead]
    if len(named := _named_alike(lead, images)) > 1:
        return named
    return _overlaid(lead, _of_one_source(lead, images))


def _lie_on_each_other(one: Layer, other: Layer) -> bool:
    if one.ndim != other.ndim or not np.allclose(one.scale, other.scale):
        return False
    # Channels may have been nudged against each other. Tiles overlap by far less.
    apart = abs((one.translate - other.translate) / one.scale)
    return bool((apart <= np.divide(one.data.shape[: one.ndim], 4)).all())


def _remembered(array: Any, origin: _Origin) -> _Origin:
    if id(array) not in _of_arrays:
        _of_arrays[id(array)] = origin
        weakref.finalize(array, _of_arrays.pop, id(array), None)
    return _of_arrays[id(array)]


def _named_alike(lead: Image, images: list[Image]) -> list[Layer]:
    rest = without_channel(lead.name)
    return (
        [] if rest is None else [i for i in images if without_channel(i.name) == rest]
    )


def _of_one_source(lead: Image, images: list[Image]) -> list[Image]:
    def sharing(layer: Image) -> list[Image]:
        return [each for each in images if origin_of(each) == origin_of(layer)]

    if lead.source.reader_plugin == "napari-resample":
        return [lead]
    if len(sharing(lead)) > 1:
        return sharing(lead)
    return [
        i for i in images if i.source.path == lead.source.path and not sharing(i)[1:]
    ]


def _overlaid(lead: Image, images: list[Image]) -> list[Layer]:
    """Return the run of layers around `lead` that are blended into one picture."""
    names = [each.colormap.name for each in images]
    opaque = [each for each in images if each.blending not in _BLENDED]
    if len(set(names)) == len(names) and len(opaque) < 2:
        return list(images)
    runs: list[list[Image]] = []
    for image in images:
        first = runs[-1][0] if runs else image
        repeats = image.colormap.name == first.colormap.name
        is_cut = first in opaque and origin_of(first) == origin_of(image)
        if not runs or image in opaque or (repeats and not is_cut):
            runs.append([])
        runs[-1].append(image)
    return list(next(run for run in runs if lead in run))
