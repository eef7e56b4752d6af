"""Edits that change an image's values and leave its geometry alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record, resample

from ._arguments import Axes, as_axes
from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._pixels import holds_ids, replace_pixels, workable
from ._state import PIXEL_LAYERS, as_layers, unwrap


def fill_missing(
    layer: Layer | Iterable[Layer],
    mask: Layer | ArrayLike | None = None,
    *,
    value: float | None = None,
    band: float | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Recover dead pixels, dropped lines and lost frames, in place.

    Parameters
    ----------
    layer : Image or iterable of Layer
        Labels, points and shapes among them stay as they are.
    mask : Labels or array_like, optional
        Not zero where pixels are missing. It is matched to the image by its last axes.
        NaN is always missing.
    value : float, optional
        Pixels with this value are missing too.
    band, axes
        As in `resample.fill_missing`. The colours of an RGB layer are not an axis.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.array([[5, 5, 5], [5, 0, 5]], np.uint8))
    >>> layers.fill_missing(layer, value=0)
    >>> layer.data[1]
    array([5, 5, 5], dtype=uint8)
    """
    plan_fill_missing(layer, mask, value=value, band=band, axes=axes, dtype=dtype).run()


def plan_fill_missing(
    layer: Layer | Iterable[Layer],
    mask: Layer | ArrayLike | None = None,
    *,
    value: float | None = None,
    band: float | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `fill_missing`, to be computed on any thread."""
    marks = pixels_of(mask)

    def fill(each: Snapshot, image: Any) -> Any:
        lost = None if marks is None else np.asarray(marks) != 0
        if value is not None:
            image = _masked_where_equal(image, value)
        along = range(each.ndim) if axes is None else as_axes(axes, each)
        colours = -1 if each.is_rgb else None
        return resample.fill_missing(
            image, lost, band=band, axes=along, channel_axis=colours
        )

    return _plan(
        "fill_missing",
        layer,
        fill,
        masked=mask is not None,
        value=value,
        band=band,
        axes=axes,
        dtype=dtype,
    )


def differentiate(
    layer: Layer | Iterable[Layer],
    *,
    axis: int = -1,
    order: int = 1,
    dtype: DTypeLike | None = None,
) -> None:
    """Replace an image by its derivative, for each unit of its `scale`.

    Parameters
    ----------
    layer : Image or iterable of Layer
        Labels, points and shapes among them stay as they are.
    axis, order
        As in `resample.differentiate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.indices((2, 101))[1], scale=(1, 0.5))
    >>> layers.differentiate(layer)
    >>> float(layer.data[0, 50].round(3))
    2.0
    """
    plan_differentiate(layer, axis=axis, order=order, dtype=dtype).run()


def plan_differentiate(
    layer: Layer | Iterable[Layer],
    *,
    axis: int = -1,
    order: int = 1,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `differentiate`, to be computed on any thread."""

    def derive(each: Snapshot, image: Any) -> Any:
        return resample.differentiate(image, order=order, **_along(axis, each))

    return _plan("differentiate", layer, derive, axis=axis, order=order, dtype=dtype)


def integrate(
    layer: Layer | Iterable[Layer], *, axis: int = -1, dtype: DTypeLike | None = None
) -> None:
    """Replace an image by its integral from the first pixel, in the units of its `scale`.

    Parameters
    ----------
    layer : Image or iterable of Layer
        Labels, points and shapes among them stay as they are.
    axis : int
        As in `resample.integrate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((1, 4)), scale=(1, 0.5))
    >>> layers.integrate(layer)
    >>> layer.data
    array([[0. , 0.5, 1. , 1.5]])
    """
    plan_integrate(layer, axis=axis, dtype=dtype).run()


def plan_integrate(
    layer: Layer | Iterable[Layer], *, axis: int = -1, dtype: DTypeLike | None = None
) -> Edit[None]:
    """Prepare `integrate`, to be computed on any thread."""

    def accumulate(each: Snapshot, image: Any) -> Any:
        return resample.integrate(image, **_along(axis, each))

    return _plan("integrate", layer, accumulate, axis=axis, dtype=dtype)


def filter_local(
    layer: Layer | Iterable[Layer],
    cutoff: Layer | ArrayLike | None = None,
    *,
    noise: float | None = None,
    window: int | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Filter each plane of an image in the sliding DCT window, in place.

    Parameters
    ----------
    layer : Image or iterable of Layer
        Labels, points and shapes among them stay as they are.
    cutoff : float, array_like or Image, optional
        In cycles per pixel: one number, or one for each pixel of a plane.
    noise, window
        As in `resample.filter_local`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.tile(np.uint8([0, 200]), (4, 40)))
    >>> layers.filter_local(layer, 0.2)
    >>> layer.data[0, 38:42]
    array([100, 100, 100, 100], dtype=uint8)
    """
    plan_filter_local(layer, cutoff, noise=noise, window=window, dtype=dtype).run()


def plan_filter_local(
    layer: Layer | Iterable[Layer],
    cutoff: Layer | ArrayLike | None = None,
    *,
    noise: float | None = None,
    window: int | None = None,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `filter_local`, to be computed on any thread."""
    limits = pixels_of(cutoff)

    def smooth(each: Snapshot, image: Any) -> Any:
        return resample.filter_local(
            image, limits, noise=noise, window=window, axes=as_axes((-2, -1), each)
        )

    recorded = "an image" if np.ndim(limits) else limits
    return _plan(
        "filter_local",
        layer,
        smooth,
        cutoff=recorded,
        noise=noise,
        window=window,
        dtype=dtype,
    )


def pixels_of(given: Any) -> Any:
    """Return the finest pixels of a layer, unread; anything else as it is."""
    given = unwrap(given)
    if not isinstance(given, Layer):
        return given
    if not isinstance(given, PIXEL_LAYERS):
        raise TypeError(f"{given.name!r} has no pixels; choose an image or labels")
    return workable(given.data[0] if given.multiscale else given.data)


def require_image(layer: Layer, action: str) -> None:
    """Refuse a first layer whose values are not intensities."""
    if not isinstance(layer, Image) or layer.data.dtype == bool:
        raise TypeError(
            f"{action} needs an image of intensities, and {layer.name!r} is not one"
        )


def _plan(
    name: str,
    layer: Layer | Iterable[Layer],
    function: Callable[[Snapshot, Any], Any],
    dtype: DTypeLike | None,
    **parameters: Any,
) -> Edit[None]:
    layers = as_layers(layer)
    require_image(layers[0], name)

    def change(each: Snapshot) -> Change | None:
        if not each.has_pixels or holds_ids(each):
            return None
        return replace_pixels(each, lambda image: function(each, image))

    def work(snapshots: list[Snapshot]) -> Outcome[None]:
        changes = []
        for index, each in enumerate(snapshots):
            with layer_stage(index, snapshots):
                changes.append(change(each))
        return Outcome(changes, _record.entry(name, **parameters), None)

    return Edit(layers, work, dtype)


def _along(axis: int, layer: Snapshot) -> dict[str, Any]:
    (number,) = as_axes(axis, layer)
    return {"axis": number, "spacing": layer.state.geometry["scale"][number]}


def _masked_where_equal(image: Any, value: float) -> Any:
    if isinstance(image, np.ndarray):
        return np.ma.MaskedArray(image, image == value)
    return image.map_blocks(_masked_where_equal, value, dtype=image.dtype)
