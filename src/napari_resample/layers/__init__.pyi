from ._align import align
from ._history import redo, undo
from ._shift import shift

__all__ = ["align", "redo", "shift", "undo"]
