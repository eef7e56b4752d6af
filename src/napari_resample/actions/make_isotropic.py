"""Making voxels cubes."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample._wording import option
from napari_resample.resample._for_actions.arguments import as_length

from ._core import Action, Outcome, Subject, axes
from ._core.space import lacks_calibration, require_one_unit, spacing_of, unit_ratio
from ._families import zooms


class MakeIsotropic(Action[None]):
    """Resample a layer to the same spacing along its spatial axes, in place.

    These are the last three, at most, that are measured in the same kind of unit. The
    spacing is exact and the specimen stays in place, so an edge of the canvas may move by
    a quarter of a new pixel. All the layers get the same spacing.

    Parameters
    ----------
    pixel_size : float, optional
        In the unit of the first layer's last axis. By default its finest spacing.
    kernel : str or Kernel
        As in `rescale`.

    Examples
    --------
    >>> layer = Image(np.ones((5, 8, 8)), scale=(2, 0.5, 0.5))
    >>> layers.make_isotropic(layer)
    >>> layer.data.shape, layer.scale
    ((20, 8, 8), array([0.5, 0.5, 0.5]))
    """

    _: KW_ONLY
    pixel_size: float | None = None
    kernel: Any = "auto"

    def check(self) -> None:
        as_length(self.pixel_size, "pixel_size")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, space = subjects[0], axes.spatial(subjects[0])
        size = self.pixel_size or min(_spacings(lead).values())
        require_one_unit(lead, space)
        if lacks_calibration(lead, space):
            raise ValueError(
                f"{lead.name} has no pixel size; resize it by a {option('factor')}"
            )

        def factors(subject: Subject) -> zooms.PerAxis:
            ratio = unit_ratio(
                subject.geometry["units"][-1], lead.geometry["units"][-1]
            )
            return {a: step * ratio / size for a, step in _spacings(subject).items()}

        return Outcome(
            zooms.zoom(subjects, factors, self.kernel, exact=True),
            None,
            {"pixel_size": size},
        )


def _spacings(subject: Subject) -> zooms.PerAxis:
    space, units = axes.spatial(subject), subject.geometry["units"]
    if not space:
        raise ValueError(f"{subject} has no spatial axis")
    alike = [a for a in space if units[a].kind == units[space[-1]].kind]
    spacing = spacing_of(subject)
    return {axis - subject.ndim: float(spacing[axis]) for axis in alike[-3:]}
