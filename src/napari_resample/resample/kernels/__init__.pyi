from ._base import Kernel
from ._catalogue import get, names
from ._polynomial import BSpline, Keys, Mitchell, OMoms
from ._sinc import Sinc
from ._wiener import Wiener
from ._windowed import Custom, Gaussian, Kaiser, Lanczos, SlidingSinc

__all__ = [
    "BSpline",
    "Custom",
    "Gaussian",
    "Kaiser",
    "Kernel",
    "Keys",
    "Lanczos",
    "Mitchell",
    "OMoms",
    "Sinc",
    "SlidingSinc",
    "Wiener",
    "get",
    "names",
]
