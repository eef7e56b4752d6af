"""Making views for two eyes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import numpy as np

from napari_resample import resample

from ._core import axes as naming
from ._core.action import Action, Outcome
from ._core.pixels import replace_pixels
from ._core.sampling import workable
from ._core.subject import Subject, upright
from ._families import values


class StereoPair(Action[Subject | None]):
    """Replace an image or a z-stack by its left and right views, side by side.

    A plane if `depth` is given, and otherwise a z-stack, which keeps one plane.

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
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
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
        lead, depths, others = (
            subjects[0],
            values.pixels_of(self.depth),
            [None] * (len(subjects) - 1),
        )
        values.require_intensities(lead, self.name)
        if lead.ndim != (3 if depths is None else 2) or lead.ndim > len(
            naming.counted(lead)
        ):
            raise ValueError(
                f"{lead} has {lead.ndim} axes; a stereo pair needs a z-stack of 3, or a "
                "plane of 2 and a depth map"
            )
        views = partial(
            resample.stereo_pair,
            depth=depths,
            disparity=self.disparity,
            focus=self.focus,
            kernel=self.kernel,
        )

        def side_by_side(image: Any) -> Any:
            pair = np.concatenate(list(views(image)), axis=1)
            return pair[None] if depths is None else pair

        if not self.anaglyph:
            return Outcome(
                [replace_pixels(lead, side_by_side), *others],
                None,
                asked={"depth": depths},
            )
        image = workable(lead.arrays[0])
        limits = self.contrast_limits or lead.details.get("contrast_limits")
        low, high = limits or (float(np.nanmin(image)), float(np.nanmax(image)))
        colours = views(image, anaglyph=True, dtype=np.float32)
        shown = (
            ((colours - low) * (255 / (high - low or 1)))
            .clip(0, 255)
            .round()
            .astype(np.uint8)
        )
        plane = upright(
            *(lead.geometry[n][-2:] for n in ("scale", "translate", "units"))
        )
        made = Subject(f"{lead.name} anaglyph", "image", [shown], "YX", plane, "S")
        return Outcome(
            [None, *others],
            made,
            asked={"depth": depths, "contrast_limits": (low, high)},
        )
