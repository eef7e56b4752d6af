"""Making views for two eyes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import numpy as np

from napari_resample import resample
from napari_resample.resample._for_actions.sampling import workable

from ._core import Action, Change, Outcome, Subject, axes
from ._core.pixels import replace_pixels
from ._core.subject import upright
from ._families import values


class StereoPair(Action[Subject | None]):
    """Replace an image or a z-stack by its left and right views, side by side.

    The layer is a plane if `depth` is given, or else a z-stack, which keeps one plane.

    Parameters
    ----------
    depth : Image or array_like, optional
        A value for each pixel; larger is farther.
    disparity, focus, kernel
        As in `resample.stereo_pair`.
    anaglyph : bool
        Leave the layer alone and return a red and cyan one, since napari cannot turn a
        grey layer into a coloured one.

    Returns
    -------
    Image or None
        The anaglyph, if one was asked for.

    Examples
    --------
    >>> layer = Image(np.ones((6, 20, 30)))
    >>> layers.stereo_pair(layer)
    >>> layer.data.shape
    (1, 20, 60)
    """

    depth: Any = None
    _: KW_ONLY
    disparity: float = 1.0
    focus: float = 0.0
    anaglyph: bool = False
    kernel: Any = "spline3"
    contrast_limits: Sequence[float] | None = None

    recorded_only = ("contrast_limits",)

    def work(self, subjects: list[Subject]) -> Outcome[Subject | None]:
        lead, depths = subjects[0], values.pixels_of(self.depth)
        values.require_intensities(lead, self.name)
        if not lead.ndim == len(axes.counted(lead)) == (3 if depths is None else 2):
            raise ValueError(
                f"{lead} has {lead.ndim} axes; a stereo pair needs a z-stack of 3, or a "
                "plane of 2 and a depth map"
            )
        options = {n: getattr(self, n) for n in ("disparity", "focus", "kernel")}
        views: Any = partial(resample.stereo_pair, depth=depths, **options)
        changes: list[Change | None] = [None] * len(subjects)

        def side_by_side(image: Any) -> Any:
            pair = np.concatenate(list(views(image)), axis=1)
            return pair[None] if depths is None else pair

        if not self.anaglyph:
            changes[0] = replace_pixels(lead, side_by_side)
            return Outcome(changes, None, asked={"depth": depths})
        image = workable(lead.arrays[0])
        limits = self.contrast_limits or lead.details.get("contrast_limits")
        low, high = limits or (float(np.nanmin(image)), float(np.nanmax(image)))
        colours = views(image, anaglyph=True, dtype=np.float32) - low
        shown = (colours * (255 / (high - low or 1))).clip(0, 255).round()
        plane = upright(
            *(lead.geometry[n][-2:] for n in ("scale", "translate", "units"))
        )
        name, asked = (
            f"{lead.name} anaglyph",
            {"depth": depths, "contrast_limits": (low, high)},
        )
        made = Subject(name, "image", [shown.astype(np.uint8)], "YX", plane, "S")
        return Outcome(changes, made, asked=asked)
