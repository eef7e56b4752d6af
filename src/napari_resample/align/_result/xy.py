"""StackReg's matrices, which run from the reference to a frame and count (x, y)."""

import io
import math
import tokenize
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from napari_resample.align._result import checks
from napari_resample.align._result.motion import Floats, are_translations
from napari_resample.align._result.table import FARTHEST

_SWAP = np.eye(3)[[1, 0, 2]]


def to_xy(matrices: Floats) -> Floats:
    """Turn our (T, 3, 3) matrices into theirs, which also turns theirs into ours."""
    return np.asarray(_SWAP @ np.linalg.inv(matrices) @ _SWAP)


def from_xy(matrices: ArrayLike) -> Floats:
    """Check their matrices, and turn them into ours."""
    theirs = np.array(matrices, np.float64, ndmin=3)
    if theirs.shape[1:] != (3, 3):
        cause = "; pystackreg's bilinear model has no counterpart here"
        raise ValueError(
            f"matrices must have shape (T, 3, 3), not {np.shape(matrices)}"
            + cause * (theirs.shape[1:] == (4, 4))
        )
    theirs = checks.matrices(theirs)
    ours = to_xy(theirs)
    if not (np.abs([theirs, ours]) <= FARTHEST).all():
        raise ValueError("the matrices move a frame further than any image reaches")
    return ours


def read_npy(data: bytes) -> dict[str, Any]:
    """Return the arguments of the alignment that pystackreg's saved matrices make."""
    matrices = from_xy(_array(data))
    centre = None if are_translations(matrices) else (0, 0)
    return {"matrices": matrices, "centre": centre}


def _array(data: bytes) -> Floats:
    """Read the header first, since `np.load` allocates whatever that claims."""
    if not data.startswith(npy.MAGIC_PREFIX):
        raise ValueError("it is not an array that numpy.save wrote")
    file = io.BytesIO(data)
    try:
        old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, _, dtype = header(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError("its header is damaged or cut short") from error
    if dtype.kind not in "iuf":
        what = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
        raise ValueError(f"it holds {what}, not real numbers")
    due, found = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if due != found:
        raise ValueError(
            f"it has {found} bytes of values, where its shape {shape} needs {due}"
        )
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))
