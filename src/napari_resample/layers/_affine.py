"""Moving layers by a matrix."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record

from ._arguments import as_axes, as_numbers
from ._edit import Edit, Outcome, Snapshot
from ._motion import Matrix, Motion
from ._move import move
from ._sampling import Sampling


def affine(
    layer: Layer | Iterable[Layer],
    matrix: ArrayLike,
    *,
    axes: Sequence[int] | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Move a layer's content by an affine matrix, in place.

    Consecutive moves are composed and sampled once, so blur does not pile up.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `shift`.
    matrix : array_like
        Homogeneous, in indices of the first layer: the content at ``p`` goes to
        ``matrix @ (*p, 1)``. The last row may be left out.
    axes : sequence of int, optional
        The axes that the matrix covers; by default the last ones.
    kernel, mode, cval
        As in `rotate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> layer = Points([[2.0, 1.0]])
    >>> layers.affine(layer, [[1, 0, 0], [0.5, 1, 3]])
    >>> layer.data
    array([[2., 5.]])
    """
    plan_affine(
        layer, matrix, axes=axes, kernel=kernel, mode=mode, cval=cval, dtype=dtype
    ).run()


def plan_affine(
    layer: Layer | Iterable[Layer],
    matrix: ArrayLike,
    *,
    axes: Sequence[int] | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `affine`, to be computed on any thread."""
    forward = _as_affine(matrix)
    count = len(forward) - 1

    def work(layers: list[Snapshot]) -> Outcome[None]:
        lead = layers[0]
        along = as_axes(range(lead.ndim)[-count:] if axes is None else axes, lead)
        if len(along) != count:
            raise ValueError(
                f"matrix is for {count} axes, not for {len(along)} of {lead.name!r}"
            )
        entry = _record.entry(
            "affine", matrix=forward, axes=along, kernel=kernel, mode=mode, cval=cval
        )
        motion = Motion.along(along, forward, lead.ndim)
        return Outcome(move(layers, motion, Sampling(kernel, mode, cval)), entry, None)

    return Edit(layer, work, dtype=dtype)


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
