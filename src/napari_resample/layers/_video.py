"""De-interlacing layers, and converting them between television standards."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike

from napari_resample import _record, resample

from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._field_order import order_to_use
from ._pixels import holds_ids, replace_pixels
from ._state import as_layers
from ._warp_maps import require_same_grid

if TYPE_CHECKING:
    from napari_resample.resample.video._standards import Standard


def deinterlace(
    layer: Layer | Iterable[Layer],
    method: str = "adaptive",
    *,
    field_order: str | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Make a whole frame of each field of an interlaced clip, in place.

    There are then twice the frames at half the time step, and the first keeps its time.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        First an Image or Labels layer, with time as its first axis and lines as its
        last but one; further clips must share its grid. Labels repeat each field's
        nearest line. Points, Shapes and layers without the time axis are already in the
        right place, and stay as they are.
    method : str
        As in `resample.deinterlace`.
    field_order : {"top", "bottom"}, optional
        The earlier field. By default the first layer's ``metadata["field_order"]``,
        which the reader sets, or "top" if that names neither.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> clip = Image(np.zeros((3, 8, 8)), scale=(0.04, 1, 1))
    >>> layers.deinterlace(clip, "line")
    >>> clip.data.shape, clip.scale.tolist()
    ((6, 8, 8), [0.02, 1.0, 1.0])
    """
    plan_deinterlace(layer, method, field_order=field_order, dtype=dtype).run()


def plan_deinterlace(
    layer: Layer | Iterable[Layer],
    method: str = "adaptive",
    *,
    field_order: str | None = None,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `deinterlace`, to be computed on any thread."""
    given = as_layers(layer)
    order = order_to_use(given[0].metadata, field_order)
    entry = _record.entry("deinterlace", method=method, field_order=order)

    def work(layers: list[Snapshot]) -> Outcome[None]:
        convert = partial(resample.deinterlace, method=method, field_order=order)
        changes = _convert_clips(layers, convert, 2, order, lambda frame, line: frame)
        return Outcome(changes, entry, None)

    return Edit(given, work, dtype=dtype)


def convert_standard(
    layer: Layer | Iterable[Layer],
    source: Standard,
    target: Standard,
    *,
    method: str = "direct",
    field_order: str | None = None,
    deinterlacer: str | None = None,
    kernel: Any = None,
    deblur: bool = False,
    dtype: DTypeLike | None = None,
) -> None:
    """Give an interlaced clip another number of lines and field rate, in place.

    The picture keeps its place in the world, and the first field its time.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `deinterlace`. Labels take the nearest line of the nearest field.
    source, target, method, deinterlacer, kernel, deblur
        As in `resample.convert_standard`.
    field_order : {"top", "bottom"}, optional
        As in `deinterlace`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> clip = Image(np.zeros((5, 576, 8)))
    >>> layers.convert_standard(clip, "pal", "ntsc")
    >>> clip.data.shape, clip.scale.round(3).tolist()
    ((6, 480, 8), [0.833, 1.2, 1.0])
    """
    plan_convert_standard(
        layer,
        source,
        target,
        method=method,
        field_order=field_order,
        deinterlacer=deinterlacer,
        kernel=kernel,
        deblur=deblur,
        dtype=dtype,
    ).run()


def plan_convert_standard(
    layer: Layer | Iterable[Layer],
    source: Standard,
    target: Standard,
    *,
    method: str = "direct",
    field_order: str | None = None,
    deinterlacer: str | None = None,
    kernel: Any = None,
    deblur: bool = False,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `convert_standard`, to be computed on any thread."""
    given = as_layers(layer)
    order = order_to_use(given[0].metadata, field_order)
    options: dict[str, Any] = {
        "source": source,
        "target": target,
        "method": method,
        "field_order": order,
        "deinterlacer": deinterlacer,
        "kernel": kernel,
        "deblur": deblur,
    }

    def work(layers: list[Snapshot]) -> Outcome[None]:
        # These load the compiler.
        from napari_resample.resample.video._fields import first_line
        from napari_resample.resample.video._standards import _lines_and_rate

        first = first_line(order)
        _, rate = _lines_and_rate(source, "source", stored=False)
        _, new_rate = _lines_and_rate(target, "target", stored=False)

        def field_of(frame: Any, line: Any) -> Any:
            return (2 * frame + (line + first) % 2) * rate / new_rate

        convert = partial(resample.convert_standard, **options)
        changes = _convert_clips(layers, convert, new_rate / rate, order, field_of)
        return Outcome(changes, _record.entry("convert_standard", **options), None)

    return Edit(given, work, dtype=dtype)


def _convert_clips(
    layers: list[Snapshot],
    convert: Callable[[Any], Any],
    speed: float,
    field_order: str,
    field_of: Callable[[Any, Any], Any],
) -> list[Change | None]:
    """Convert each clip to `speed` times the frames a second.

    `field_of` gives the time of a new frame's line, counted in old fields.
    """
    lead = layers[0]
    if lead.ndim < 3:
        raise ValueError(
            f"{lead.name!r} has no time axis; a single frame needs the shape (1, H, W)"
        )
    is_clip = [each.has_pixels and each.ndim >= lead.ndim for each in layers]
    require_same_grid([lead, *compress(layers, is_clip)], lead.ndim)
    count, height = lead.shape[0], lead.shape[-2]
    # These are too slow for the GUI thread, which imports this module.
    import dask.array as da

    from napari_resample.resample.video._fields import first_line

    first = first_line(field_order)
    # Converting nothing checks the options and gives the new size.
    new_count, new_height, _ = convert(da.zeros((count, height, 1))).shape
    zoom = new_height / height
    old_to_new = np.diag([speed, *[1] * (lead.ndim - 3), zoom, 1, 1])
    old_to_new[-3, -1] = (zoom - 1) / 2

    def copy_nearest(clip: Any) -> Any:
        frame, line = np.indices((new_count, new_height))
        field = np.rint(field_of(frame, line)).clip(0, 2 * count - 1).astype(np.intp)
        start, position = (field + first) % 2, (line + 0.5) / zoom - 0.5
        row = np.floor((position - start + 1) / 2).clip(0, (height - start - 1) // 2)
        picks = field // 2 * height + start + 2 * row.astype(np.intp)
        lines = clip.reshape(-1, *clip.shape[2:])[picks.ravel()]
        return lines.reshape(new_count, new_height, *clip.shape[2:])

    changes: list[Change | None] = [None] * len(layers)
    for index, each in compress(enumerate(layers), is_clip):
        axes = each.ndim - lead.ndim, each.ndim - 2, each.ndim - 1
        function = partial(_as_clip, copy_nearest if holds_ids(each) else convert, axes)
        with layer_stage(index, layers):
            changes[index] = replace_pixels(each, function, old_to_new)
    return changes


def _as_clip(convert: Callable[[Any], Any], axes: tuple[int, ...], image: Any) -> Any:
    """Convert with time, lines and columns first, and all other axes as channels."""
    clip = np.moveaxis(image, axes, (0, 1, 2))
    new = convert(clip.reshape(*clip.shape[:3], -1) if clip.ndim > 4 else clip)
    return np.moveaxis(new.reshape(*new.shape[:3], *clip.shape[3:]), (0, 1, 2), axes)
