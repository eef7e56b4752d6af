from ._alignment import Alignment
from ._estimate import estimate

__all__ = ["Alignment", "estimate"]
