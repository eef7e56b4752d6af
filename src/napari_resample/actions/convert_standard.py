"""Converting between television standards."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Any

from napari_resample import resample

from ._core import Action, Outcome, Subject
from ._families import clips


class ConvertStandard(Action[None]):
    """Give an interlaced clip another number of lines and field rate, in place.

    The picture keeps its place in the world, and the first field its time. The layers
    are as in `deinterlace`. Labels take the nearest line of the nearest field.

    Parameters
    ----------
    source, target, method, deinterlacer, kernel, deblur
        As in `resample.convert_standard`.
    field_order : {"top", "bottom"}, optional
        As in `deinterlace`.

    Examples
    --------
    >>> clip = Image(np.zeros((5, 576, 8)))
    >>> layers.convert_standard(clip, "pal", "ntsc")
    >>> clip.data.shape, clip.scale.round(3).tolist()
    ((6, 480, 8), [0.833, 1.2, 1.0])
    """

    source: str | tuple[int, float]
    target: str | tuple[int, float]
    _: KW_ONLY
    method: str = "direct"
    field_order: str | None = None
    deinterlacer: str | None = None
    kernel: Any = None
    deblur: bool = False

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        from napari_resample.resample._for_actions.engine import (
            first_line,
            lines_and_rate,
        )

        order = clips.field_order_of(subjects[0], self.field_order)
        _, rate = lines_and_rate(self.source, "source", stored=False)
        _, new_rate = lines_and_rate(self.target, "target", stored=False)

        def field_of(frame: Any, line: Any) -> Any:
            return (2 * frame + (line + first_line(order)) % 2) * rate / new_rate

        options: dict[str, Any] = self.parameters | {
            "field_order": order,
            "dtype": None,
        }
        convert = partial(resample.convert_standard, **options)
        changes = clips.convert_clips(
            subjects, convert, new_rate / rate, order, field_of
        )
        return Outcome(changes, None, {"field_order": order})
