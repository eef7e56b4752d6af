"""The parts of the engine that `align` builds on."""

from ._alpha import is_opacity
from ._engine.dtypes import aligned
from ._engine.lazy import is_lazy, pieces_of
from ._engine.line_loops import LANES, all_within, frozen
from ._engine.line_pass import Table, line_pass
from ._frames import frame_by_frame
from ._interpolant import Interpolant, shifted_by_sinc, shifted_quickly

__all__ = [
    "LANES",
    "Interpolant",
    "Table",
    "aligned",
    "all_within",
    "frame_by_frame",
    "frozen",
    "is_lazy",
    "is_opacity",
    "line_pass",
    "pieces_of",
    "shifted_by_sinc",
    "shifted_quickly",
]
