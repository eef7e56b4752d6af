"""Moving each pixel by its own amount."""

from typing import Any

import numpy as np

from napari_resample.resample._for_actions.maps import Positions, mapped

from ._core import Outcome, Subject
from ._families import values
from ._families.warps import Warp, Warping, last_axes_between, require_axes


class Displace(Warping):
    """Move each pixel of a layer by its own amount, in place.

    The result at ``p`` is the layer at ``p - field[:, p]``, so a uniform field does
    what `shift` does. Negate an optical flow of scikit-image's.

    Parameters
    ----------
    field : Image or array_like
        Shape (2, Y, X) or (3, Z, Y, X): the displacement along each of the last axes,
        in pixels of the first layer. An array has that layer's size. An Image may have
        any grid: it is read where it lies in the world, linearly between its pixels.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> layer = Labels(np.array([[7, 0, 0], [9, 0, 0]]))
    >>> layers.displace(layer, [np.zeros((2, 3)), [[1, 1, 1], [2, 2, 2]]])
    >>> layer.data
    array([[0, 7, 0],
           [0, 0, 9]])
    """

    field: Any

    def check(self) -> None:
        field = self.field
        if field is None or (isinstance(field, Subject) and field.kind != "image"):
            raise TypeError(
                f"field must be an Image layer or an array of displacements, not {field}"
            )
        steps = self._steps
        coloured = isinstance(field, Subject) and field.colours
        if steps.ndim not in (3, 4) or len(steps) != steps.ndim - 1 or coloured:
            raise ValueError(
                f"field must have shape (2, Y, X) or (3, Z, Y, X), not {steps.shape}"
            )
        if steps.dtype.kind not in "iuf":
            raise TypeError(f"field must hold real numbers, not {steps.dtype}")

    @property
    def _steps(self) -> Any:
        steps = values.pixels_of(self.field)
        return steps if hasattr(steps, "shape") else np.asarray(steps)

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, steps = subjects[0], self._steps
        ndim, has_grid = len(steps), isinstance(self.field, Subject)
        require_axes(lead, ndim)
        to_field = last_axes_between(lead, self.field if has_grid else lead, ndim)
        if not has_grid and lead.has_pixels and steps.shape[1:] != lead.shape[-ndim:]:
            raise ValueError(
                f"field has shape {steps.shape}, but {lead} needs "
                f"{(ndim, *lead.shape[-ndim:])}; give another grid as an Image layer"
            )
        from napari_resample.resample._for_actions.engine import field_sampler

        sampler = field_sampler(steps)

        def backward(indices: Positions) -> Positions:
            moved = np.empty(indices.shape)
            sampler.at(np.ascontiguousarray(mapped(to_field, indices)), moved)
            return indices - moved

        return self.warped(subjects, Warp(ndim, backward))
