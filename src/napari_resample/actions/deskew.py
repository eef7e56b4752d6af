"""Straightening light-sheet stacks."""

from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any

import numpy as np

from napari_resample import resample
from napari_resample._wording import option
from napari_resample.resample._for_actions.arguments import as_length, as_number
from napari_resample.resample._for_actions.motion import Matrix, Motion, padded

from ._core import Action, Change, Outcome, Subject, axes, stage_of
from ._core.pixels import kernel_for, placed, replace_pixels
from ._core.space import (
    between,
    lacks_calibration,
    reindexed,
    require_one_unit,
    spacing_of,
    unit_ratio,
)


class Deskew(Action[None]):
    """Undo the skew of a stage-scanned light-sheet stack, in place.

    The layer's `scale` gives the stage's step and the pixel size, and afterwards
    the true voxel size. The first voxel stays where it is in the world.

    The planes are along Z, or else the third axis from the end.

    Parameters
    ----------
    angle : float
        Between the sheet and the direction of the scan, in degrees. A negative angle
        moves the planes the other way.
    axis : {-1, -2}
        The axis of the camera along which the specimen moves.
    coverslip : bool
        Also turn the result, so that its planes lie along the scan.
    step : float, optional
        The stage's step in the unit of the last axis, if `scale` does not give it.
    kernel : str or Kernel
        As in `rotate`.

    Examples
    --------
    >>> layer = Image(np.ones((3, 5, 6)), scale=(2, 1, 1))
    >>> layers.deskew(layer, 60)
    >>> layer.data.shape, layer.scale.round(2)
    ((3, 5, 8), array([1.73, 1.  , 1.  ]))
    """

    angle: float
    _: KW_ONLY
    axis: int = -1
    coverslip: bool = False
    step: float | None = None
    kernel: Any = "spline3"

    finds = ("spacing",)

    def check(self) -> None:
        as_number(self.angle, "angle")
        as_length(self.step, "step")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        for each in subjects:
            if each.ndim < 3 and each.on_screen:
                raise ValueError(
                    f"{each} has {each.ndim} axes; deskewing needs planes, rows and columns"
                )
        subjects = [self._stepped(each) for each in subjects]
        ndim = subjects[0].ndim
        side = self.axis - ndim if self.axis in range(ndim) else self.axis
        lead = next((each for each in subjects if each.has_pixels), subjects[0])
        matrix, regridding = self._matrices(lead, side)
        motion = np.linalg.solve(regridding, matrix).astype(float)

        changes: list[Change | None] = []
        for index, each in enumerate(subjects):
            to_grid, last = between(lead, each), slice(-each.ndim - 1, None)
            own = to_grid @ padded(motion, len(to_grid) - 1) @ np.linalg.inv(to_grid)
            own = own[last, last]
            if each.has_pixels:
                new_grid = self._matrices(each, side)[0] @ np.linalg.inv(own)
                if not np.allclose(new_grid[:-1, :-1], np.diag(np.diag(new_grid)[:-1])):
                    raise ValueError(
                        f"{each} is turned against {lead}, so they cannot be deskewed "
                        "together; match their grids first"
                    )
                with stage_of(index, subjects):
                    change = replace_pixels(
                        each, partial(self._straight, each, side), new_grid
                    )
            else:
                new_grid = padded(regridding, len(to_grid) - 1)[last, last]
                change = reindexed(each, new_grid @ own, placed(each, new_grid))
            geometry = change.geometry | {"units": each.geometry["units"]}
            letters = axes.renamed(each, {_volume(each)[0]: "Z"})
            changes.append(replace(change, geometry=geometry, letters=letters))
        return Outcome(
            changes, None, {"spacing": spacing_of(lead)[_volume(lead)]}, {"axis": side}
        )

    def _stepped(self, subject: Subject) -> Subject:
        """Put the stage's step in the place of the subject's own, if one was given."""
        z, _, x = volume = _volume(subject)
        if self.step is None:
            if lacks_calibration(subject, [z]):
                raise ValueError(
                    f"{subject.name} does not give the stage's step; pass {option('step')}"
                )
            require_one_unit(subject, volume)
            return subject
        scale, origin = (np.array(subject.geometry[n]) for n in ("scale", "translate"))
        units = list(subject.geometry["units"])
        origin[z] *= unit_ratio(units[z], units[x]) * (units[z].kind == units[x].kind)
        scale[z], units[z] = self.step, units[x]
        new = {"scale": scale, "translate": origin, "units": tuple(units)}
        return replace(subject, geometry=subject.geometry | new)

    def _matrices(self, subject: Subject, side: int) -> tuple[Matrix, Matrix]:
        """Return where the voxels go, and the part of that which is only a new grid."""
        from napari_resample.resample._for_actions.engine import deskewing

        volume = _volume(subject)
        spacing = spacing_of(subject)[volume]
        shape = tuple(subject.shape[a] if subject.has_pixels else 1 for a in volume)
        matrix, _, new_spacing = deskewing(
            shape, self.angle, spacing, side, self.coverslip
        )
        regridding = np.diag([*(spacing / new_spacing), 1])
        regridding[:, -1] = matrix[:, -1]
        both = Motion.along(volume, [matrix, regridding], subject.ndim).matrices
        return both[0], both[1]

    def _straight(self, subject: Subject, side: int, image: Any) -> Any:
        volume, last = _volume(subject), range(subject.ndim - 3, subject.ndim)
        straight = resample.deskew(
            np.moveaxis(image, volume, last), self.angle, spacing_of(subject)[volume],
            axis=side, coverslip=self.coverslip, kernel=kernel_for(subject, self.kernel),
            channel_axis=-1 if subject.colours else None, alpha=subject.has_alpha,
        )  # fmt: skip
        return np.moveaxis(straight, last, volume)


def _volume(subject: Subject) -> list[int]:
    """List the axes of planes, rows and columns."""
    planes = axes.find(subject, "Z", -3)
    return [planes, *[axis for axis in axes.counted(subject) if axis != planes][-2:]]
