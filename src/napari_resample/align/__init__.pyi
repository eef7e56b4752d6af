from ._alignment import Alignment
from ._estimate import estimate
from ._register import register

__all__ = ["Alignment", "estimate", "register"]
