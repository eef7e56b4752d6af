"""Warps that data give: a field of displacements, or pairs of landmarks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points
from numpy.typing import DTypeLike

from napari_resample import _record

from ._arguments import as_number
from ._edit import Edit, Outcome, Snapshot
from ._pixels import workable
from ._sampling import Sampling
from ._space import between
from ._state import unwrap
from ._warp_maps import (
    Positions,
    Space,
    Warp,
    last_axes_between,
    mapped,
    require_axes,
    warp_layers,
)


def displace(
    layer: Layer | Iterable[Layer],
    field: Any,
    *,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Move each pixel of a layer by its own amount, in place.

    The result at ``p`` is the layer at ``p - field[:, p]``, so a uniform field does
    what `shift` does. Negate an optical flow of scikit-image's.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `swirl`.
    field : Image or array_like
        Shape (2, Y, X) or (3, Z, Y, X): the displacement along each of the last axes,
        in pixels of the first layer. An array has that layer's size. An Image may have
        any grid: it is read where it lies in the world, linearly between its pixels.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Labels
    >>> from napari_resample import layers
    >>> layer = Labels(np.array([[7, 0, 0], [9, 0, 0]]))
    >>> layers.displace(layer, [np.zeros((2, 3)), [[1, 1, 1], [2, 2, 2]]])
    >>> layer.data
    array([[0, 7, 0],
           [0, 0, 9]])
    """
    plan_displace(
        layer, field=field, kernel=kernel, mode=mode, cval=cval, dtype=dtype
    ).run()


def plan_displace(
    layer: Layer | Iterable[Layer],
    field: Any,
    *,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `displace`, to be computed on any thread."""
    field = unwrap(field)
    if field is None or (isinstance(field, Layer) and not isinstance(field, Image)):
        raise TypeError(
            f"field must be an Image layer or an array of displacements, not {field!r}"
        )
    placed = Snapshot(field) if isinstance(field, Image) else None
    if placed:
        values = workable(placed.arrays[0])
    else:
        from napari_resample.resample._arguments import as_stack  # loads the compiler

        values = as_stack(field, "field")
    ndim = values.ndim - 1
    if ndim not in (2, 3) or len(values) != ndim or (placed and placed.is_rgb):
        raise ValueError(
            f"field must have shape (2, Y, X) or (3, Z, Y, X), not {values.shape}"
        )
    if values.dtype.kind not in "iuf":
        raise TypeError(f"field must hold real numbers, not {values.dtype}")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        lead = layers[0]
        require_axes(lead, ndim)
        to_field = last_axes_between(lead, placed or lead, ndim)
        if not placed and lead.has_pixels and values.shape[1:] != lead.shape[-ndim:]:
            raise ValueError(
                f"field has shape {values.shape}, but {lead.name!r} needs "
                f"{(ndim, *lead.shape[-ndim:])}; give another grid as an Image layer"
            )
        sampler = _field_sampler(values)

        def backward(indices: Positions) -> Positions:
            steps = np.empty(indices.shape)
            sampler.at(np.ascontiguousarray(mapped(to_field, indices)), steps)
            return indices - steps

        sampling = Sampling(kernel, mode, cval)
        name = placed.name if placed else f"array of shape {values.shape}"
        entry = _record.entry("displace", field=name, **vars(sampling))
        return Outcome(warp_layers(layers, Warp(ndim, backward), sampling), entry, None)

    return Edit(layer, work, dtype=dtype)


def _field_sampler(values: Any) -> Any:
    """Return a sampler of a copy of the field, which a lazy result reads later."""
    # These load the compiler.
    from napari_resample.resample._engine.borders import Border
    from napari_resample.resample._engine.dtypes import check_fits
    from napari_resample.resample._engine.point_sampler import PointSampler
    from napari_resample.resample.kernels._polynomial import LINEAR

    check_fits(8 * values.size, f"a field of shape {values.shape}")
    copied = np.array(values, np.float64, order="C")
    if not np.isfinite(copied).all():
        raise ValueError("field has NaN or infinite values; fill them first")
    return PointSampler(copied, LINEAR, Border("edge"))


def warp_landmarks(
    layer: Layer | Iterable[Layer],
    source: Points,
    target: Points,
    *,
    smoothing: float = 0,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Bend a layer, in place, so that what lies under each landmark goes to its partner.

    The map is a thin-plate spline in the world. Landmarks that each lie in one plane
    warp all planes alike; those spread over a volume warp it in 3-D.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `swirl`.
    source, target : Points
        Where features are, and where they should be, paired in order: at least 3
        in a plane or 4 in a volume.
    smoothing : float
        0 meets every landmark; more tends to an affine fit. It has no unit.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> source = Points([[0, 0], [0, 9], [9, 0], [5, 5]])
    >>> target = Points([[0, 0], [0, 9], [9, 0], [6, 7]])
    >>> spot = Points([[5, 5]])
    >>> layers.warp_landmarks(spot, source, target)
    >>> spot.data.round(6)
    array([[6., 7.]])
    """
    plan_warp_landmarks(
        layer,
        source=source,
        target=target,
        smoothing=smoothing,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_warp_landmarks(
    layer: Layer | Iterable[Layer],
    source: Points,
    target: Points,
    *,
    smoothing: float = 0,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `warp_landmarks`, to be computed on any thread."""
    pair = [_landmarks(source, "source"), _landmarks(target, "target")]
    counts = [len(marks.arrays[0]) for marks in pair]
    if counts[0] != counts[1] or counts[0] < 3:
        raise ValueError(
            f"Landmarks come in pairs, at least 3, but {pair[0].name!r} has {counts[0]} "
            f"points and {pair[1].name!r} has {counts[1]}"
        )
    if (stiffness := as_number(smoothing, "smoothing")) < 0:
        raise ValueError(f"smoothing must not be negative, not {smoothing}")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        from scipy.interpolate import RBFInterpolator

        lead = layers[0]
        both = np.array([_on_grid(marks, lead) for marks in pair])
        deep = min(lead.ndim, *(marks.ndim for marks in pair)) > 2
        ndim = 3 if deep and np.ptp(both[:, -3], axis=1).max() > 1e-6 else 2
        space = Space(lead, both[1, -ndim:].mean(axis=1), ndim)
        old, new = (space.lengths(marks[-ndim:]) for marks in both)
        for marks, points in zip(pair, (old, new), strict=True):
            _check_spread(marks.name, points, distinct=not stiffness)
        size = np.sqrt((new**2).sum(axis=0).mean())
        # In three dimensions it is r, not r² log r, that bends least.
        basis = "thin_plate_spline" if ndim == 2 else "linear"
        spline = RBFInterpolator(
            new.T / size, old.T, kernel=basis, degree=1, smoothing=stiffness
        )
        warp = Warp(ndim, space.of_indices(lambda points: spline(points.T / size).T))
        sampling = Sampling(kernel, mode, cval)
        entry = _record.entry(
            "warp_landmarks",
            source=both[0, -ndim:].T,
            target=both[1, -ndim:].T,
            smoothing=stiffness,
            **vars(sampling),
        )
        return Outcome(warp_layers(layers, warp, sampling), entry, None)

    return Edit(layer, work, dtype=dtype)


def _landmarks(layer: Points, name: str) -> Snapshot:
    if not isinstance(unwrap(layer), Points):
        raise TypeError(f"{name} must be a Points layer, not {type(layer).__name__}")
    marks = Snapshot(unwrap(layer))
    if not np.isfinite(marks.arrays[0]).all():
        raise ValueError(f"The landmarks of {marks.name!r} must be finite")
    return marks


def _on_grid(marks: Snapshot, layer: Snapshot) -> Positions:
    """Express landmarks in a layer's indices."""
    matrix = between(marks, layer)
    points = np.zeros((len(matrix) - 1, len(marks.arrays[0])))
    points[-marks.ndim :] = marks.arrays[0].T
    return mapped(matrix, points)[-layer.ndim :]


def _check_spread(name: str, points: Positions, distinct: bool) -> None:
    spread = np.linalg.svd(points.T - points.mean(axis=1), compute_uv=False)
    if spread[len(points) - 1] <= 1e-9 * spread[0]:
        flat = "on one line" if len(points) == 2 else "in one plane"
        raise ValueError(f"The landmarks of {name!r} lie {flat}; add one away from it")
    if distinct and np.unique(points, axis=1).shape != points.shape:
        raise ValueError(
            f"Two landmarks of {name!r} are at the same place; remove one pair"
        )
