"""Making a frame of each field."""

from dataclasses import KW_ONLY
from functools import partial

from napari_resample import resample

from ._core import Action, Outcome, Subject
from ._families import clips

_METHODS = ("adaptive", "line", "merge", "field", "line-field", "ideal")


class Deinterlace(Action[None]):
    """Make a whole frame of each field of an interlaced clip, in place.

    There are then twice the frames at half the time step, and the first keeps its time.

    The first layer is a clip, with time as its first axis and lines as its last but
    one; further clips must share its grid. Labels repeat each field's nearest line.
    Points, Shapes and layers without the time axis are already in the right place, and
    stay as they are.

    Parameters
    ----------
    method : str
        As in `resample.deinterlace`.
    field_order : {"top", "bottom"}, optional
        The earlier field. By default the first layer's ``metadata["field_order"]``,
        which the reader sets, or "top" if that names neither.

    Examples
    --------
    >>> clip = Image(np.zeros((3, 8, 8)), scale=(0.04, 1, 1))
    >>> layers.deinterlace(clip, "line")
    >>> clip.data.shape, clip.scale.tolist()
    ((6, 8, 8), [0.02, 1.0, 1.0])
    """

    method: str = "adaptive"
    _: KW_ONLY
    field_order: str | None = None

    leaves = "pixels"

    def check(self) -> None:
        if self.method not in _METHODS:
            raise ValueError(f"method must be one of {_METHODS}, not {self.method!r}")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        order = clips.field_order_of(subjects[0], self.field_order)
        convert = partial(resample.deinterlace, method=self.method, field_order=order)
        changes = clips.convert_clips(
            subjects, convert, 2, order, lambda frame, line: frame
        )
        return Outcome(changes, None, {"field_order": order})
