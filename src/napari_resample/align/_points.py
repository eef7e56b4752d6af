"""The transform that lays some points on others."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.align._result import checks
from napari_resample.align._result.alignment import Alignment
from napari_resample.align._result.motion import Floats
from napari_resample.align._result.nodes import node_places

# Points that are thinner than this share of their length lie on a line, or in a plane.
_FLAT = 1e-6
# One point is out of place if without it the others fit this many times better.
_STRAY = 8.0
_NODES = {2: 49, 3: 21}


def fit_points(
    reference_points: ArrayLike,
    moving_points: ArrayLike,
    *,
    model: str = "rigid",
    frame_shape: Sequence[int] | None = None,
    reference_shape: Sequence[int] | None = None,
    spacing: ArrayLike | None = None,
) -> Alignment:
    """Find the transform that takes points to their partners, by least squares.

    Parameters
    ----------
    reference_points, moving_points : (N, d) array_like
        The same places in two images or two volumes, as indices in array order.
    model : {"rigid", "translation", "similarity", "affine", "nonrigid"}, optional
        The kind of motion. None mirrors but ``"affine"``. ``"nonrigid"`` is the
        thin-plate spline through the points, and needs `frame_shape`.
    frame_shape : tuple of int, optional
        The moving image's sizes. Without them the result fits any size, and its
        ``shifts`` tell how the points' centre moves.
    reference_shape : tuple of int, optional
        The reference's sizes, if they are not `frame_shape`.
    spacing : sequence of float, optional
        The size of a pixel of both along each axis, so that a rotation is one in space.

    Returns
    -------
    Alignment
        One frame, which `register` takes as its ``initial``. Its notes tell how far
        the points are left apart. It is flagged if one pair disagrees with all others.

    Examples
    --------
    >>> moving = [[0, 0], [0, 10], [5, 0]]
    >>> alignment = fit_points([[2, 3], [12, 3], [2, -2]], moving)
    >>> alignment.apply_points([[5, 10]]).round(6).tolist()
    [[12.0, -2.0]]
    """
    fixed = _checked("reference_points", reference_points)
    moving = _checked("moving_points", moving_points)
    if fixed.shape != moving.shape:
        raise ValueError(
            f"the points must come in pairs, but their shapes are {fixed.shape} and "
            f"{moving.shape}"
        )
    checks.check_model(model)
    ndim, bends = fixed.shape[1], model == "nonrigid"
    if frame_shape is None and (bends or reference_shape is not None):
        needing = "model='nonrigid'" if bends else "reference_shape"
        raise ValueError(f"{needing} needs frame_shape, the moving image's sizes")
    pixel = checks.checked_spacing("spacing", spacing, ndim)
    kind, ours, theirs = "affine" if bends else model, moving * pixel, fixed * pixel
    for name, points in ("reference_points", theirs), ("moving_points", ours):
        if problem := _lack(points, kind):
            raise ValueError(f"model={model!r} needs {problem}, unlike {name}")
    scale = np.diag([*pixel, 1.0])
    matrix = np.linalg.solve(scale, _fitted(ours, theirs, kind) @ scale)
    misses = _misses(moving, fixed, matrix)
    local, notes, reason = None, [], ""
    if bends:
        sizes = frame_shape if reference_shape is None else reference_shape
        shape = checks.shape("reference_shape", sizes, ndim)
        assert shape is not None
        local = _thin_plate(fixed, misses, shape, pixel)[None]
    else:
        apart = np.linalg.norm(misses, axis=1)
        notes = [f"The points are left {np.sqrt(np.mean(apart**2)):.2g} px apart, RMS."]
        reason = _stray(ours, theirs, kind, apart)
    spare = len(fixed) - _needed(kind, ndim)
    errors = np.sqrt(np.square(misses).sum(axis=0) / max(spare, 1) / len(fixed))
    return Alignment(
        matrix[None],
        local_shifts=local,
        frame_shape=frame_shape,
        reference_shape=reference_shape,
        centre=None if frame_shape is not None else moving.mean(axis=0),
        uncertainty=errors[None] if spare > 0 and not bends else None,
        reasons=[reason],
        notes=notes,
    )


def _checked(name: str, points: ArrayLike) -> Floats:
    try:
        array = np.array(points, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be rows of two or three numbers") from None
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array):
        raise ValueError(f"{name} must have shape (N, 2) or (N, 3), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but hold NaN or infinity")
    return array


def _needed(model: str, ndim: int) -> int:
    return {"translation": 1, "affine": ndim + 1}.get(model, ndim)


def _lack(points: Floats, model: str) -> str:
    """Say what points must be to fix a model, if they are not."""
    spans = _needed(model, points.shape[1]) - 1
    lengths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if np.count_nonzero(lengths > _FLAT * max(lengths[0], 1)) >= spans:
        return ""
    kinds = ["that differ", "that are not on one line", "that are not in one plane"]
    return f"{spans + 1} points {kinds[spans - 1]}"


def _fitted(moving: Floats, fixed: Floats, model: str) -> Floats:
    ours, theirs = moving - moving.mean(axis=0), fixed - fixed.mean(axis=0)
    matrix = np.eye(moving.shape[1] + 1)
    if model == "affine":
        matrix[:-1, :-1] = np.linalg.lstsq(ours, theirs)[0].T
    elif model != "translation":
        left, strengths, right = np.linalg.svd(theirs.T @ ours)
        signs = np.r_[np.ones(len(left) - 1), np.sign(np.linalg.det(left @ right))]
        size = strengths @ signs / np.square(ours).sum() if model == "similarity" else 1
        matrix[:-1, :-1] = left * signs @ right * size
    matrix[:-1, -1] = fixed.mean(axis=0) - matrix[:-1, :-1] @ moving.mean(axis=0)
    return matrix


def _misses(moving: Floats, fixed: Floats, matrix: Floats) -> Floats:
    return np.asarray(fixed - moving @ matrix[:-1, :-1].T - matrix[:-1, -1])


def _stray(moving: Floats, fixed: Floats, model: str, apart: Floats) -> str:
    """Name the pair that the others plainly contradict, if there is one."""
    if len(moving) < _needed(model, moving.shape[1]) + 3 or apart.max() < 2:
        return ""

    def left(ours: Floats, theirs: Floats) -> float:
        return float(
            np.square(_misses(ours, theirs, _fitted(ours, theirs, model))).sum()
        )

    before = left(moving, fixed)
    for index in np.argsort(-apart)[:8].tolist():
        ours, theirs = np.delete(moving, index, 0), np.delete(fixed, index, 0)
        if not _lack(ours, model):
            after = left(ours, theirs)
            if before > _STRAY**2 * after / len(ours) + after:
                return f"pair {index} of its points disagrees with all the others"
    return ""


def _thin_plate(
    points: Floats, values: Floats, shape: tuple[int, ...], pixel: Floats
) -> Floats:
    from scipy.interpolate import RBFInterpolator

    if len(np.unique(points, axis=0)) < len(points):
        raise ValueError("model='nonrigid' needs reference_points that all differ")
    # In three dimensions it is the distance itself that bends least.
    kernel = "thin_plate_spline" if len(shape) == 2 else "linear"
    spline = RBFInterpolator(points * pixel, values, kernel=kernel, degree=1)
    places = node_places(shape, np.minimum(_NODES[len(shape)], shape).tolist())
    at_nodes = spline(places.reshape(len(shape), -1).T * pixel)
    return np.asarray(at_nodes.T.reshape(places.shape))
