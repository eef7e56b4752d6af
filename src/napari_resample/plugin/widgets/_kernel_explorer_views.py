"""The kernel explorer's two pages: pictures and curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QFlowLayout

from ._kernel_explorer_trials import SIDE, Array, Card, Responses
from ._plot import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#3d9bd9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#8c8c8c")
_STYLES = list(product(("-", "--", ":", "-.", (0, (6, 3))), _COLOURS))
_GAP = 6
_STAGGER_MS = 120


class Gallery(QScrollArea):
    """Titled pictures, each above its spectrum, as many in a row as fit."""

    def __init__(self) -> None:
        super().__init__()
        self.cards: list[Card] = []
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumSize(3 * (SIDE + _GAP) + 24, 2 * SIDE + 40)

    def display(self, cards: Sequence[Card]) -> None:
        """Replace what is shown, and stay scrolled to the same place."""
        self.cards = list(cards)
        page = QWidget()
        flow = QFlowLayout(page)
        flow.setContentsMargins(0, _GAP, 0, 0)
        flow.setHorizontalSpacing(_GAP)
        flow.setVerticalSpacing(_GAP)
        for card in cards:
            flow.addWidget(_card_view(card))
        bar: Any = self.verticalScrollBar()
        position = bar.value()
        self.setWidget(page)
        bar.setValue(position)


def _card_view(card: Card) -> QWidget:
    view = QWidget()
    view.setFixedWidth(SIDE)
    column = QVBoxLayout(view)
    column.setContentsMargins(0, 0, 0, 0)
    column.setSpacing(2)
    column.addWidget(QLabel(f"<b>{card.name}</b> {card.score}"))
    rows, columns = card.values.shape[:2]
    column.addWidget(_tile(card.picture, f"{card.name}: {rows} by {columns} pixels"))
    column.addWidget(
        _tile(card.spectrum, "Its spectrum: coarse detail in the middle, fine outside")
    )
    return view


def _tile(rgb: Array, tooltip: str) -> QLabel:
    rows, columns, _ = rgb.shape
    pixels = rgb.tobytes()  # QImage only borrows them
    image = QImage(pixels, columns, rows, 3 * columns, QImage.Format.Format_RGB888)
    # Whole blocks of screen pixels, or Qt's own resampling would be what is compared.
    zoom = max(SIDE // max(rows, columns), 1)
    tile = QLabel()
    tile.setPixmap(QPixmap.fromImage(image.copy()).scaled(zoom * columns, zoom * rows))
    tile.setFixedSize(SIDE, SIDE)
    tile.setAlignment(Qt.AlignmentFlag.AlignCenter)
    tile.setStyleSheet("QLabel { padding: 0 }")
    tile.setToolTip(tooltip)
    return tile


class Curves(QWidget):
    """The impulse responses above the frequency responses."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.impulse, self.frequency = Plot(viewer), Plot(viewer)
        self._responses: Responses | None = None
        column = QVBoxLayout(self)
        column.setContentsMargins(0, _GAP, 0, 0)
        for plot in (self.impulse, self.frequency):
            plot.setMinimumHeight(150)
            plot.setMaximumHeight(320)
            column.addWidget(plot, stretch=1)
        column.addStretch()
        # One plot at a time: both together would hold up the window.
        self._second = QTimer(self)
        self._second.setSingleShot(True)
        self._second.setInterval(_STAGGER_MS)
        self._second.timeout.connect(self._display_frequency)

    def display(self, responses: Responses) -> None:
        """Plot the responses, unless they are those already shown."""
        if (
            self._responses is None
            or self._responses.gains.keys() != responses.gains.keys()
        ):
            self._responses = responses
            self.impulse.display(partial(_draw_impulse, responses))
            self._second.start()

    def _display_frequency(self) -> None:
        assert self._responses is not None
        self.frequency.display(partial(_draw_frequency, self._responses))


def _draw_impulse(responses: Responses, axes: Axes) -> None:
    _draw_lines(axes, responses.distances, responses.weights)
    axes.set(xlabel="Distance (pixels)", ylabel="Impulse response")


def _draw_frequency(responses: Responses, axes: Axes) -> None:
    _draw_lines(axes, responses.frequencies, responses.gains)
    axes.set(xlabel="Frequency (cycles per pixel)", ylabel="Frequency response")
    axes.set_xticks([0, 0.5, 1, 1.5], ["0", "0.5 (Nyquist)", "1", "1.5"])
    if responses.gains:
        axes.legend(loc="upper right", ncols=1 + len(responses.gains) // 9)


def _draw_lines(axes: Axes, x: Array, curves: dict[str, Array]) -> None:
    for index, (name, y) in enumerate(curves.items()):
        dashes, colour = _STYLES[index % len(_STYLES)]
        axes.plot(x, y, label=name, color=colour, linestyle=dashes)
    # Fixed margins line the two plots up, and halve the time to draw them.
    figure: Any = axes.figure
    figure.set_layout_engine("none")
    axes.set_position((0.14, 0.24, 0.82, 0.73))
    axes.set_xlim(x[0], x[-1])
    axes.set_yticks([0, 0.5, 1])
