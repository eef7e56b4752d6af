"""A matplotlib plot in the colours of napari's theme."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer, Signal  # type: ignore[attr-defined]
from qtpy.QtWidgets import QVBoxLayout, QWidget

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Import these in the background first: they take longer than a window may freeze.
MODULES = ("matplotlib.figure", "matplotlib.backends.backend_qtagg")

# napari repaints its canvas first, so that the two pauses do not add up.
_REVEAL_MS = 80

# From Okabe and Ito's colour-blind-safe set; all three read on dark and on light.
_LINE_COLOURS = ("#3d9bd9", "#e69f00", "#009e73")


@cache
def warm_up() -> None:
    """Load matplotlib and its fonts, on any thread, so that a first plot is quick."""
    for module in MODULES:
        importlib.import_module(module)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2, 2), layout="constrained")
    axes = figure.add_subplot()
    axes.plot([0, 1], label="line")
    axes.legend()
    figure.draw_without_rendering()


class Plot(QWidget):
    """Hidden until there is something to draw; drawn again when the theme changes."""

    #: Carries the horizontal position of a click, in the units of the data.
    clicked = Signal(float)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._draw: Callable[[Axes], None] | None = None
        self._below = 0
        self._mark: Any = None
        self.canvas: Any = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setFixedHeight(230)
        self.hide()
        self._reveal = QTimer(self)
        self._reveal.setSingleShot(True)
        self._reveal.timeout.connect(self.show)
        viewer.events.theme.connect(self._redraw)

    def display(self, draw: Callable[[Axes], None], below: int = 0) -> None:
        """Show what `draw` puts on a pair of empty axes, and on so many below them."""
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        if self.canvas is None:
            make_canvas: Any = FigureCanvasQTAgg
            self.canvas = make_canvas(Figure(figsize=(2, 2), layout="constrained"))
            self._layout.addWidget(self.canvas)
            self.canvas.mpl_connect("button_press_event", self._on_press)
        self._draw, self._below = draw, below
        self._redraw()
        if self.isHidden():
            self._reveal.start(_REVEAL_MS)

    def clear(self) -> None:
        """Show nothing."""
        self._draw = self._mark = None
        self._reveal.stop()
        self.hide()
        if self.canvas is not None:
            self.canvas.figure.clear()

    def mark(self, place: float) -> None:
        """Shade one unit of the horizontal axis."""
        if self._mark is not None and self._mark.get_x() != place - 0.5:
            self._mark.set(x=place - 0.5, visible=True)
            self.canvas.draw_idle()

    def _on_press(self, event: Any) -> None:
        if event.inaxes is not None:
            self.clicked.emit(float(event.xdata))

    def _redraw(self) -> None:
        from matplotlib import rc_context
        from matplotlib.patches import Rectangle

        if self._draw is None:
            return
        theme = get_theme(self._viewer.theme)
        text, faint = theme.text.as_hex(), theme.primary.as_hex()
        style: Any = {
            "axes.edgecolor": faint,
            "axes.facecolor": "none",
            "axes.labelcolor": text,
            "axes.spines.right": False,
            "axes.spines.top": False,
            "font.size": 8,
            "legend.frameon": False,
            "lines.linewidth": 1.4,
            "lines.markersize": 4,
            "text.color": text,
        }
        figure = self.canvas.figure
        figure.clear()
        figure.set_facecolor(theme.background.as_hex())
        with rc_context(style):
            rows = figure.subplots(
                1 + self._below,
                sharex=True,
                squeeze=False,
                height_ratios=[2, *[1] * self._below],
            )[:, 0]
            for axes in rows:
                axes.set_prop_cycle(color=_LINE_COLOURS)
                axes.tick_params(color=faint, labelcolor=text, labelsize=8)
                axes.grid(color=faint, alpha=0.4, linewidth=0.5)
            self._draw(rows[0])
        across = rows[0].get_xaxis_transform()
        self._mark = Rectangle(
            (np.nan, 0), 1, 1, transform=across, color=text, alpha=0.25, visible=False
        )
        rows[0].add_artist(self._mark)
        if not self.isHidden():  # showing it draws it
            self.canvas.draw_idle()
