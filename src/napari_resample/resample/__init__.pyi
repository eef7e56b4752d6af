from . import kernels
from ._shift import shift

__all__ = ["kernels", "shift"]
