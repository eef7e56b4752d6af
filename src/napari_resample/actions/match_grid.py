"""Resampling onto another subject's grid."""

from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from napari_resample.resample._for_actions.motion import TOLERANCE, Matrix

from ._core import Action, Outcome, Subject
from ._core.subject import shear_of
from ._families.grids import Grid, regrid


class MatchGrid(Action[None]):
    """Resample a layer onto the pixels of another, in place.

    The layer takes the target's shape, transform and units, and holds what the screen
    showed there, so the two arrays can be compared pixel by pixel. Where it did not
    reach, it holds 0.

    Points and shapes get their coordinates in the target's indices.

    Parameters
    ----------
    target : Image or Labels
        It is not changed. Axes are matched from the last, as napari shows them, and
        those that only `layer` has are kept.
    kernel : str or Kernel
        As in `rotate`.

    Examples
    --------
    >>> fine = Image(np.ones((40, 40)), scale=(100, 100), units="nm")
    >>> coarse = Image(np.zeros((8, 6)), scale=(0.5, 0.5), units="um")
    >>> layers.match_grid(fine, coarse)
    >>> fine.data.shape, fine.scale
    ((8, 6), array([0.5, 0.5]))
    """

    target: Any
    _: KW_ONLY
    kernel: Any = "auto"

    fixed = "target"

    def check(self) -> None:
        if not (isinstance(self.target, Subject) and self.target.has_pixels):
            kind = getattr(self.target, "kind", type(self.target).__name__).title()
            raise TypeError(f"target must be an Image or Labels layer, not {kind}")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        target = self.target
        # A link may bring the target into the edit.
        changes = regrid(
            subjects,
            lambda each: None if each.is_also(target) else _grid(each, target),
            self.kernel,
        )
        return Outcome(
            changes,
            None,
            asked={"target": replace(target, details={"only_grid": True})},
        )


def _grid(subject: Subject, target: Subject) -> Grid:
    """Join the layer's own leading axes to the target's last ones."""
    shared = min(subject.ndim, target.ndim)
    own, skipped = subject.ndim - shared, target.ndim - shared
    if (abs(target.to_world[skipped:, :skipped]) > TOLERANCE).any():
        raise ValueError(
            f"The planes of {target} do not lie on one grid, which "
            f"{subject} would need with only {subject.ndim} axes"
        )
    if not subject.on_screen and any(
        a in "CS" and a != b
        for a, b in zip(subject.letters[::-1], target.letters[::-1], strict=False)
    ):
        raise ValueError(f"{subject} has channels where {target} has another axis")
    ours, theirs = subject.geometry, target.geometry

    def joined(first: Matrix, last: Matrix) -> Matrix:
        from scipy.linalg import block_diag

        return np.asarray(block_diag(first[:own, :own], last[skipped:, skipped:]))

    geometry: dict[str, Any] = {
        name: np.r_[ours[name][:own], theirs[name][skipped:]]
        for name in ("scale", "translate")
    }
    geometry["units"] = (*ours["units"][:own], *theirs["units"][skipped:])
    geometry["rotate"] = joined(np.eye(own), theirs["rotate"])
    geometry["shear"] = joined(np.eye(own), shear_of(theirs))
    geometry["affine"] = joined(ours["affine"], theirs["affine"])
    geometry["affine"][:own, -1] = ours["affine"][:own, -1]
    leading = subject.shape[:own] if subject.has_pixels else ()
    return Grid(geometry, leading + target.shape[skipped:])
