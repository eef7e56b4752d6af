"""Measuring the motion of a series."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any

from numpy.typing import ArrayLike

from napari_resample import align
from napari_resample._wording import option
from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.sampling import workable

from .._core import Action, Subject, axes
from .._core.space import steps_of
from . import alignments, regions
from .alignments import Series


class Measuring(Action["align.Alignment"]):
    """An action that begins with `align.estimate`, and has its options."""

    _: KW_ONLY
    axes: str | None = None
    model: str = "translation"
    channel: int | str | None = None
    reference: Any = 0
    max_shift: ArrayLike | None = None
    mask: Any = None
    follow: str = "auto"
    spacing: ArrayLike | None = None
    workers: int | None = None
    measured_on: str | None = None

    finds = alignments.FINDS
    recorded_only = ("measured_on", "spacing", "workers")
    counts_frames = True

    def check(self) -> None:
        alignments.check_output(self.axes)
        as_numbers(0 if self.max_shift is None else self.max_shift, "max_shift")

    def among(self, images: list[Subject]) -> list[bool]:
        return alignments.stacks_among(images, self.axes)

    def channel_of(self, image: Subject, letters: str) -> int | None:
        """Return the index of the channel to measure on, if one was chosen."""
        axis = letters.find("C" if "C" in letters else "S")
        if self.channel is None and self.measured_on and not image.on_screen:
            return axes.channel_called(image, self.measured_on)
        if self.channel is None or (
            image.on_screen and not isinstance(self.channel, str)
        ):
            return self.channel
        count, name = image.arrays[0].shape[axis] if axis >= 0 else 1, str(self.channel)
        if name.isdecimal() and int(name) < count:
            index = int(name)
        elif name in image.channel_names:
            index = image.channel_names.index(name)
        else:
            names = ", ".join(
                [*map(str, range(count)), *filter(None, image.channel_names)]
            )
            raise ValueError(
                f"{image.name} has no channel {name!r}; choose from {names}"
            )
        return index if axis >= 0 else None

    def spacing_of(self, lead: Subject, series: Series) -> Any:
        """Return the steps along the axes that move, if they can be compared."""
        kinds = {lead.geometry["units"][axis].kind for axis in series.space}
        if self.spacing is not None or (len(kinds) > 1 and not lead.on_screen):
            return self.spacing
        return steps_of(lead)[series.space]

    def measure(self, lead: Subject, series: Series, reference: Any) -> align.Alignment:
        """Estimate the motion of the frames."""
        alignments.require_pixels(lead)
        letters = series.spelled(lead)
        channel = self.channel_of(lead, letters)
        if channel is not None and series.counts_channels:
            if reference not in (0, channel):
                raise ValueError(
                    f"{option('channel')} and {option('reference')} both choose the "
                    f"channel of {lead.name} that stays put; give one"
                )
            reference, channel = channel, None
        return align.estimate(
            workable(lead.arrays[0]), axes=letters, model=self.model, channel=channel,
            reference=reference, max_shift=self.max_shift, follow=self.follow,
            mask=regions.region_in(lead, self.mask), workers=self.workers,
            spacing=self.spacing_of(lead, series),
        )  # fmt: skip

    def asked(self, subjects: list[Subject]) -> dict[str, Any]:
        """Return the parameters that take another form in the record."""
        asked: dict[str, Any] = {}
        if sum(each.kind == "image" for each in subjects) > 1:
            asked["measured_on"] = subjects[0].name
        if isinstance(self.mask, Subject) and self.mask.has_pixels:
            mask = regions.mask_of(self.mask)
            asked["mask"] = self.mask.along(
                range(self.mask.ndim - mask.ndim, self.mask.ndim), mask
            )
        return asked
