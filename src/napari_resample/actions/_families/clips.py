"""Converting interlaced clips."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from napari_resample._wording import option

from .._core import Change, Subject, axes, stage_of
from .._core.pixels import replace_pixels
from .fields import marked_order, order_to_use
from .warps import require_same_grid


def field_order_of(clip: Subject, chosen: str | None) -> str:
    """Return the earlier field. A file that says it has no fields must be overruled."""
    marked = chosen or marked_order(clip.metadata)
    if not clip.on_screen and marked not in ("top", "bottom", None):
        raise ValueError(
            f"{clip.name} is marked as {marked}; if it is interlaced, pass "
            + option("field_order")
        )
    return order_to_use(clip.metadata, chosen)


def convert_clips(
    subjects: list[Subject],
    convert: Callable[[Any], Any],
    speed: float,
    field_order: str,
    field_of: Callable[[Any, Any], Any],
) -> list[Change | None]:
    """Convert each clip to `speed` times the frames a second.

    `field_of` gives the time of a new frame's line, counted in old fields.
    """
    lead = subjects[0]
    if lead.ndim < 3 and lead.on_screen:
        raise ValueError(
            f"{lead} has no time axis; a single frame needs the shape (1, H, W)"
        )
    is_clip = [each.has_pixels and each.ndim >= lead.ndim for each in subjects]
    require_same_grid(
        [lead, *compress(subjects, is_clip)], lead.ndim if lead.on_screen else 2
    )
    time = axes.find(lead, "T", 0)
    count, height = lead.shape[time], lead.shape[-2]
    # These are too slow for the GUI thread, which imports this module.
    import dask.array as da

    from napari_resample.resample._for_actions.engine import first_line

    first = first_line(field_order)
    # Converting nothing checks the options and gives the new size.
    new_count, new_height, _ = convert(da.zeros((count, height, 1))).shape
    zoom = new_height / height
    old_to_new = np.eye(lead.ndim + 1)
    old_to_new[[time, -3, -3], [time, -3, -1]] = speed, zoom, (zoom - 1) / 2

    def copy_nearest(clip: Any) -> Any:
        frame, line = np.indices((new_count, new_height))
        field = np.rint(field_of(frame, line)).clip(0, 2 * count - 1).astype(np.intp)
        start, position = (field + first) % 2, (line + 0.5) / zoom - 0.5
        row = np.floor((position - start + 1) / 2).clip(0, (height - start - 1) // 2)
        picks = field // 2 * height + start + 2 * row.astype(np.intp)
        lines = clip.reshape(-1, *clip.shape[2:])[picks.ravel()]
        return lines.reshape(new_count, new_height, *clip.shape[2:])

    changes: list[Change | None] = [None] * len(subjects)
    for index, each in compress(enumerate(subjects), is_clip):
        own = each.ndim - lead.ndim + time, each.ndim - 2, each.ndim - 1
        function = partial(_as_clip, copy_nearest if each.holds_ids else convert, own)
        with stage_of(index, subjects):
            change = replace_pixels(each, function, old_to_new)
        changes[index] = replace(change, letters=axes.renamed(each, {own[0]: "T"}))
    return changes


def _as_clip(convert: Callable[[Any], Any], axes: tuple[int, ...], image: Any) -> Any:
    """Convert with time, lines and columns first, and all other axes as channels."""
    clip = np.moveaxis(image, axes, (0, 1, 2))
    new = convert(clip.reshape(*clip.shape[:3], -1) if clip.ndim > 4 else clip)
    return np.moveaxis(new.reshape(*new.shape[:3], *clip.shape[3:]), (0, 1, 2), axes)
