"""Moving by a matrix."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.motion import Matrix

from ._core import Axes, Outcome, Subject, axes
from ._core.moving import Moving


class Affine(Moving):
    """Move a layer's content by an affine matrix, in place.

    Parameters
    ----------
    matrix : array_like
        Homogeneous, in indices of the first layer: the content at ``p`` goes to
        ``matrix @ (*p, 1)``. The last row may be left out.
    axes : sequence of int, optional
        The axes that the matrix covers; by default the last ones.
    kernel, mode, cval
        As in `rotate`.

    Examples
    --------
    >>> layer = Points([[2.0, 1.0]])
    >>> layers.affine(layer, [[1, 0, 0], [0.5, 1, 3]])
    >>> layer.data
    array([[2., 5.]])
    """

    matrix: ArrayLike
    _: KW_ONLY
    axes: Axes | None = None

    def check(self) -> None:
        _as_affine(self.matrix)

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, forward = subjects[0], _as_affine(self.matrix)
        count = len(forward) - 1
        along = (
            axes.counted(lead)[-count:]
            if self.axes is None
            else axes.named(lead, self.axes)
        )
        if len(along) != count:
            raise ValueError(
                f"matrix is for {count} axes, not for {len(along)} of {lead}"
            )
        outcome = self.moved(subjects, along, forward)
        outcome.asked["matrix"] = forward
        return outcome


def _as_affine(matrix: ArrayLike) -> Matrix:
    if hasattr(matrix, "params"):
        raise TypeError(
            "matrix is a scikit-image transform, which works in (column, row) order; "
            "give an array in the order of the layer's axes"
        )
    array = as_numbers(matrix, "matrix")
    size = array.shape[-1] if array.ndim == 2 else 0
    if size < 2 or len(array) not in (size - 1, size):
        raise ValueError(
            "matrix must be homogeneous, such as (3, 3) or (2, 3) for two axes, not "
            f"of shape {array.shape}"
        )
    full = np.eye(size)
    if len(array) == size and abs(array[-1] - full[-1]).max() > 1e-12:
        raise ValueError(
            f"matrix must be affine, with the last row {full[-1].tolist()}, not "
            f"{array[-1].tolist()}"
        )
    full[:-1] = array[: size - 1]
    if np.linalg.matrix_rank(full[:-1, :-1]) < size - 1:
        raise ValueError(f"matrix {array.tolist()} is singular: it flattens the layer")
    return full
