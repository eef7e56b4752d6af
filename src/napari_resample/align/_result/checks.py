"""What an `Alignment` is made from, checked and made read-only."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample.align._result.motion import Floats, are_translations

MODELS = ("translation", "rigid", "similarity", "affine", "nonrigid")
NO_REASON = "no reason was recorded"


def matrices(values: ArrayLike) -> Floats:
    """Return invertible affine matrices of two or three axes."""
    checked = np.array(values, np.float64)
    if checked.shape[1:] not in ((3, 3), (4, 4)) or not len(checked):
        raise ValueError(
            f"matrices must have shape (T, 3, 3) or (T, 4, 4), not {checked.shape}"
        )
    if not np.isfinite(checked).all():
        raise ValueError("matrices must be finite, but hold NaN or infinity")
    last_row = np.eye(checked.shape[1])[-1]
    if not np.allclose(checked[:, -1], last_row, rtol=0, atol=1e-12):
        raise ValueError(f"matrices must be affine, with {last_row} as their last row")
    checked[:, -1] = last_row
    flat = np.linalg.matrix_rank(checked[:, :-1, :-1]) < len(last_row) - 1
    if flat.any():
        raise ValueError(
            f"matrices must be invertible, but that of frame {flat.argmax()} is singular"
        )
    return read_only(checked)


def per_frame(
    name: str, values: ArrayLike | None, default: NDArray[Any]
) -> NDArray[Any]:
    """Return one finite value for each frame."""
    checked = default if values is None else np.array(values, default.dtype)
    if checked.shape != default.shape or not np.isfinite(checked).all():
        raise ValueError(
            f"{name} must be one finite value for each of {len(default)} frames, "
            f"not {checked}"
        )
    return read_only(checked)


def sentences(name: str, values: Sequence[str]) -> tuple[str, ...]:
    """Return a sequence of strings."""
    if isinstance(values, str) or not all(isinstance(v, str) for v in values):
        raise TypeError(f"{name} must be a sequence of strings, not {values!r}")
    return tuple(map(str, values))


def reasons(values: Sequence[str] | None, flagged: NDArray[Any]) -> tuple[str, ...]:
    """Return a string for each frame, which is not empty if that is flagged."""
    given = ("",) * len(flagged) if values is None else sentences("reasons", values)
    if len(given) != len(flagged):
        raise ValueError(
            f"reasons must be one for each of {len(flagged)} frames, not {len(given)}"
        )
    pairs = zip(given, flagged.tolist(), strict=True)
    return tuple(reason or NO_REASON * flag for reason, flag in pairs)


def uncertainty(values: ArrayLike | None, count: int, ndim: int) -> Floats:
    """Return a standard error, or NaN, for each frame and axis."""
    shape = count, ndim
    checked = np.full(shape, np.nan) if values is None else np.array(values, np.float64)
    if checked.shape != shape:
        raise ValueError(f"uncertainty must have shape {shape}, not {checked.shape}")
    if (checked < 0).any() or np.isinf(checked).any():
        raise ValueError("uncertainty must be finite and not negative, or NaN")
    return read_only(checked)


def shape(name: str, sizes: Sequence[int] | None, ndim: int) -> tuple[int, ...] | None:
    """Return `ndim` positive sizes."""
    if sizes is None:
        return None
    checked = tuple(int(n) for n in sizes)
    if len(checked) != ndim or min(checked) < 1:
        raise ValueError(f"{name} must be {ndim} positive sizes, not {checked}")
    return checked


def local_shifts(values: ArrayLike | None, count: int, ndim: int) -> Floats | None:
    """Return a grid of finite shifts for each frame."""
    if values is None:
        return None
    checked = np.array(values, np.float64)
    if (
        checked.ndim != ndim + 2
        or checked.shape[:2] != (count, ndim)
        or not checked.size
    ):
        sides = ", ".join(["planes", "rows", "columns"][-ndim:])
        raise ValueError(
            f"local_shifts must have shape ({count}, {ndim}, {sides}), "
            f"not {checked.shape}"
        )
    if not np.isfinite(checked).all():
        raise ValueError("local_shifts must be finite, but hold NaN or infinity")
    return read_only(checked)


def place(name: str, values: ArrayLike | None, ndim: int) -> Floats | None:
    """Return one point."""
    if values is None:
        return None
    checked = np.array(values, np.float64)
    if checked.shape != (ndim,) or not np.isfinite(checked).all():
        raise ValueError(f"{name} must be {ndim} finite numbers, not {values!r}")
    return read_only(checked)


def check_model(name: str) -> None:
    """Refuse a kind of motion that there is not."""
    if name not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, not {name!r}")


def model(name: str | None, matrices: Floats, local: Floats | None) -> str:
    """Return the model's name; by default the narrowest that fits."""
    if name is None:
        return "nonrigid" if local is not None else _narrowest_model(matrices)
    check_model(name)
    if name == "translation" and not are_translations(matrices):
        raise ValueError("model is 'translation', but some matrices turn or stretch")
    if name != "nonrigid" and local is not None:
        raise ValueError(f"local_shifts need model='nonrigid', not {name!r}")
    return name


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that nobody else holds."""
    array.flags.writeable = False
    return array


def _narrowest_model(matrices: Floats) -> str:
    if are_translations(matrices):
        return "translation"
    linear = matrices[:, :-1, :-1]
    stretches = np.linalg.svd(linear, compute_uv=False)
    if (np.linalg.det(linear) < 0).any() or not np.allclose(
        stretches, stretches[:, :1], rtol=1e-9, atol=0
    ):
        return "affine"
    return "rigid" if np.allclose(stretches, 1, rtol=1e-9, atol=0) else "similarity"


def checked_spacing(
    name: str, spacing: ArrayLike | None, ndim: int
) -> NDArray[np.float64]:
    """Return a pixel size for each axis; 1 if none is given."""
    problem = (
        f"{name} must be a positive size, or one for each of {ndim} axes, "
        f"not {spacing!r}"
    )
    try:
        sizes = np.full(ndim, 1 if spacing is None else spacing, np.float64)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(problem)
    return sizes
