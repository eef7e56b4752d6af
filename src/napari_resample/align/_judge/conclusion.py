"""From measured poses to an `Alignment`."""

import numpy as np

from napari_resample.align._fit.scenes import Fitted
from napari_resample.align._judge import reasons as why
from napari_resample.align._models.model import Floats
from napari_resample.align._models.poses import are_known, bridged
from napari_resample.align._prepare.pictures import Grid, Matrix, Vector

# An RMS in pixels below which a field may be no more than interpolation error.
_LEAST_FIELD = 0.02
# Far finer than any measurement, and it halves a saved file.
_DECIMALS = 4


def flag_beyond(
    fitted: Fitted, reasons: list[str], reach: Vector, pixel: Vector
) -> None:
    """Throw out the frames that have moved further than `reach`."""
    for index in np.flatnonzero(fitted.placed).tolist():
        if (
            np.abs(np.linalg.inv(fitted.poses[index])[:-1, -1]) > reach + pixel / 2
        ).any():
            fitted.poses[index], reasons[index] = np.nan, why.TOO_FAR


def matrices_of(poses: Matrix, frame: Grid, reference: Grid, reach: Vector) -> Matrix:
    """Return matrices from frame to reference, bridging the frames with no pose."""
    known, unit = are_known(poses), np.eye(poses.shape[1])
    forward = poses.copy()
    forward[known] = np.linalg.inv(poses[known])
    forward = bridged(forward)
    forward[:, :-1, -1] = np.clip(forward[:, :-1, -1], -reach, reach)
    matrices = reference.to_index @ forward @ frame.to_space
    # Rounding must not make a frame that stays where it is need interpolating.
    close = np.abs(matrices - np.rint(matrices)) < 1e-9
    matrices[close] = np.rint(matrices[close]) + 0.0
    matrices[:, -1] = unit[-1]
    return np.asarray(matrices)


def uncertainty_of(fitted: Fitted, reference: Grid) -> Floats:
    """Return each shift's standard error in pixels.

    A frame that was not measured may lie anywhere that the others have been.
    """
    known = fitted.placed
    errors = np.sqrt(fitted.findings.variance + fitted.chained) / reference.spacing
    places = fitted.poses[known, :-1, -1] / reference.spacing
    errors[known] = np.hypot(errors[known], fitted.scale_doubt * places)
    anywhere = places.std(axis=0) if known.sum() > 1 else np.array(reference.shape) / 4
    errors[~known] = np.maximum(anywhere, np.max(errors[known], axis=0, initial=1))
    return np.asarray(errors)


def local_shifts_of(fields: Floats, reference: Grid) -> Floats:
    """Return fields as an `Alignment` holds them."""
    axes = tuple(range(1, fields.ndim))
    local = -fields / reference.spacing.reshape(-1, *(1,) * (fields.ndim - 2))
    local[np.sqrt((local**2).mean(axis=axes)) < _LEAST_FIELD] = 0
    return np.asarray(local.round(_DECIMALS) + 0.0)
