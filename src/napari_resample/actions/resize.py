"""Resizing to a shape or a pixel size."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.motion import Matrix

from ._core import Action, Axes, Outcome, Subject
from ._core.space import require_one_unit, unit_ratio
from ._core.subject import Unit
from ._families import zooms


class Resize(Action[None]):
    """Give a layer another shape or pixel size, in place.

    Its corners stay where they are in the world.

    Parameters
    ----------
    shape : int or sequence of int, optional
        The first layer's new sizes, without an RGB axis. Other layers change by the
        same factors.
    pixel_size : float or sequence of float, optional
        Instead of `shape`: the new `scale` of every layer, in the first one's units.
        It is met as nearly as a whole number of pixels allows.
    unit : str, optional
        That of `pixel_size`, such as ``"nm"``, if it is another.
    axes, kernel, preserve_sum
        As in `rescale`.

    Examples
    --------
    >>> layer = Image(np.ones((8, 6)), scale=(0.5, 0.5), units="um")
    >>> layers.resize(layer, pixel_size=0.25)
    >>> layer.data.shape
    (16, 12)
    """

    shape: ArrayLike | None = None
    _: KW_ONLY
    pixel_size: ArrayLike | None = None
    unit: str | None = None
    axes: Axes | None = None
    kernel: Any = "auto"
    preserve_sum: bool = False

    def check(self) -> None:
        if (self.shape is None) == (self.pixel_size is None):
            raise ValueError("Give either shape or pixel_size")
        if (self._sizes % 1).any() and self.shape is not None:
            raise ValueError(f"shape must be whole numbers, not {self.shape!r}")

    @property
    def _by(self) -> str:
        return "pixel_size" if self.shape is None else "shape"

    @property
    def _sizes(self) -> Matrix:
        return as_numbers(getattr(self, self._by), self._by, positive=True)

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, unit = subjects[0], Unit.of(self.unit) if self.unit else None
        wanted = zooms.per_axis(self._sizes, self._by, self.axes, lead)
        units = (
            dict.fromkeys(wanted, unit)
            if unit
            else {a: lead.geometry["units"][a] for a in wanted}
        )
        if self.shape is None:
            require_one_unit(lead, [axis + lead.ndim for axis in wanted], unit)
            units = (
                units if lead.on_screen else dict.fromkeys(wanted, units[max(wanted)])
            )
        factors = (
            partial(_for_pixel_size, wanted, units)
            if self.shape is None
            else partial(_for_shape, wanted, lead)
        )
        changes = zooms.zoom(
            subjects, factors, self.kernel, preserve_sum=self.preserve_sum
        )
        return Outcome(changes, None, *zooms.noted(lead, wanted, self._by, self.axes))


def _for_shape(sizes: zooms.PerAxis, lead: Subject, subject: Subject) -> zooms.PerAxis:
    if not lead.has_pixels:
        raise TypeError(
            f"{lead} has no pixels, so no shape; put an image first, or rescale"
        )
    return {axis: size / lead.shape[axis] for axis, size in sizes.items()}


def _for_pixel_size(
    sizes: zooms.PerAxis, units: dict[int, Unit], subject: Subject
) -> zooms.PerAxis:
    own = subject.geometry
    return {
        axis: abs(own["scale"][axis])
        * unit_ratio(own["units"][axis], units[axis])
        / size
        for axis, size in sizes.items()
        if axis >= -subject.ndim
    }
