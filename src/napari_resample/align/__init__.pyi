from ._estimate import estimate
from ._register import register
from ._result.alignment import Alignment

__all__ = ["Alignment", "estimate", "register"]
