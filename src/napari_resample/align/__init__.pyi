from ._estimate import estimate
from ._points import fit_points
from ._register import register
from ._result.alignment import Alignment

__all__ = ["Alignment", "estimate", "fit_points", "register"]
