"""The frame of every panel: a part that scrolls, above buttons that stay in sight."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, Label, ProgressBar, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

_LEAST_WIDTH, _LEAST_HEIGHT = 300, 90
_STATUS_HEIGHT = 96


class Scroll(QScrollArea):
    """A column that is as wide as its parts need, and scrolls if they are too tall."""

    def __init__(self, *parts: QWidget) -> None:
        super().__init__()
        self._content = QWidget()
        self.column = QVBoxLayout(self._content)
        self.column.setContentsMargins(0, 0, 4, 0)
        for part in parts:
            self.column.addWidget(part)
        self.column.addStretch()
        self.setWidget(self._content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def minimumSizeHint(self) -> QSize:
        """Leave room for the scroll bar."""
        bar: Any = self.verticalScrollBar()
        width = self._content.minimumSizeHint().width() + bar.sizeHint().width()
        return QSize(max(width, _LEAST_WIDTH), _LEAST_HEIGHT)

    def sizeHint(self) -> QSize:
        """Take no more of the canvas than the parts need."""
        return QSize(self.minimumSizeHint().width(), super().sizeHint().height())

    def event(self, event: QEvent | None) -> bool:
        """Pass a change of the parts' width on to the dock."""
        if event and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)


class Footer(Container[Widget]):
    """The button that starts the work, with Cancel, its progress and what came of it."""

    def __init__(self, verb: str) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.run_button = PushButton(text=verb)
        # Beside it and not in its place, where the second of two clicks would land.
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop the work")
        self.progress = ProgressBar(min=0, max=100)
        self.status = Label()
        as_text(self.status.native).setMaximumHeight(_STATUS_HEIGHT)
        buttons = Container[Widget](
            widgets=[self.run_button, self.cancel_button],
            layout="horizontal",
            labels=False,
        )
        buttons.margins = (0, 0, 0, 0)
        buttons.native.layout().setStretch(0, 1)
        # At the foot, the buttons stay under the mouse whatever is said above them.
        self.extend([self.status, self.progress, buttons])
        count_double_clicks_once(self.run_button.native)

    def say(self, text: str) -> None:
        """Show a text. Its tooltip has what does not fit."""
        self.status.value = text
        self.status.native.setToolTip(text)

    def show_progress(self, fraction: float, label: str) -> None:
        """Show how far the work is."""
        self.progress.value = round(100 * fraction)
        self.say(f"{label or 'Working'}…")

    def show_state(self, *, busy: bool, ready: bool) -> None:
        """Enable what can be pressed."""
        if self.run_button.native.hasFocus() or self.cancel_button.native.hasFocus():
            # Or a field would get the focus, and with it Ctrl+Z.
            self.native.setFocus()
        self.run_button.enabled = ready and not busy
        self.cancel_button.enabled = self.progress.visible = busy


def count_double_clicks_once(pressed: Any) -> None:
    """Keep a double click on a button from doing its work twice."""
    pressed.installEventFilter(_SingleClicks(pressed))


class _SingleClicks(QObject):
    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        return event is not None and event.type() == QEvent.Type.MouseButtonDblClick


def as_text(label: QLabel) -> QLabel:
    """Make a label wrap, and show markup as it is."""
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    # A long name must not widen the dock.
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def button(text: str, tooltip: str, press: Callable[[], object]) -> QPushButton:
    """Make a button."""
    made = QPushButton(text)
    made.setToolTip(tooltip)
    made.clicked.connect(lambda: press())
    return made


def row(*parts: QWidget) -> QWidget:
    """Put widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(part)
    return holder
