"""Turning a layer into views for two eyes."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record, resample

from ._edit import Edit, Outcome, Snapshot
from ._pixels import replace_pixels, workable
from ._state import as_layers
from ._values import pixels_of, require_image


def stereo_pair(
    layer: Layer,
    depth: Layer | ArrayLike | None = None,
    *,
    disparity: float = 1.0,
    focus: float = 0.0,
    anaglyph: bool = False,
    kernel: Any = "spline3",
    dtype: DTypeLike | None = None,
) -> Image | None:
    """Replace an image or a z-stack by its left and right views, side by side.

    Parameters
    ----------
    layer : Image
        A plane if `depth` is given, and otherwise a z-stack, which keeps one plane.
    depth : Image or array_like, optional
        A value for each pixel; larger is farther.
    disparity, focus, kernel
        As in `resample.stereo_pair`.
    anaglyph : bool
        Leave the layer alone and return a red and cyan one, since napari cannot turn a
        grey layer into a coloured one.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    Image or None
        The anaglyph, if one was asked for.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((6, 20, 30)))
    >>> layers.stereo_pair(layer)
    >>> layer.data.shape
    (1, 20, 60)
    """
    edit = plan_stereo_pair(
        layer,
        depth,
        disparity=disparity,
        focus=focus,
        anaglyph=anaglyph,
        kernel=kernel,
        dtype=dtype,
    )
    made = edit.run()
    return None if made is None else Image(**made)


def plan_stereo_pair(
    layer: Layer,
    depth: Layer | ArrayLike | None = None,
    *,
    disparity: float = 1.0,
    focus: float = 0.0,
    anaglyph: bool = False,
    kernel: Any = "spline3",
    dtype: DTypeLike | None = None,
) -> Edit[dict[str, Any] | None]:
    """Prepare `stereo_pair`. The edit's value is the arguments of an anaglyph's layer."""
    (lead, *_), depths = as_layers(layer), pixels_of(depth)
    require_image(lead, "stereo_pair")
    if lead.ndim != (3 if depth is None else 2):
        raise ValueError(
            f"{lead.name!r} has {lead.ndim} axes; a stereo pair needs a z-stack of 3, or "
            "a plane of 2 and a depth map"
        )
    low, high = lead.contrast_limits
    options: dict[str, Any] = {"disparity": disparity, "focus": focus, "kernel": kernel}

    def side_by_side(image: Any) -> Any:
        pair = np.concatenate(
            list(resample.stereo_pair(image, depths, **options)), axis=1
        )
        return pair[None] if depth is None else pair

    def work(snapshots: list[Snapshot]) -> Outcome[dict[str, Any] | None]:
        first, others = snapshots[0], [None] * (len(snapshots) - 1)
        entry = _record.entry("stereo_pair", anaglyph=anaglyph, **options)
        if not anaglyph:
            return Outcome([replace_pixels(first, side_by_side), *others], entry, None)
        colours = resample.stereo_pair(
            workable(first.arrays[0]),
            depths,
            anaglyph=True,
            dtype=np.float32,
            **options,
        )
        shown = ((colours - low) * (255 / (high - low))).clip(0, 255).round()
        made = {
            name: first.state.geometry[name][-2:]
            for name in ("scale", "translate", "units")
        }
        made |= {
            "data": shown.astype(np.uint8),
            "rgb": True,
            "name": f"{first.name} anaglyph",
        }
        return Outcome(
            [None, *others], entry, made | {"metadata": {_record.KEY: [entry]}}
        )

    return Edit(lead, work, dtype=dtype)
