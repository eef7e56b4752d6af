from ._base import Kernel
from ._catalogue import get, names
from ._polynomial import BSpline, Keys, Mitchell, OMoms
from ._sinc import Sinc

__all__ = ["BSpline", "Kernel", "Keys", "Mitchell", "OMoms", "Sinc", "get", "names"]
