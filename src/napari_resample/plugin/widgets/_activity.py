"""Work without a widget, whose progress and Cancel are in napari's activity panel."""

from collections.abc import Callable

from napari.layers import Layer
from napari.utils import cancelable_progress
from qtpy.QtCore import QCoreApplication, QObject

#: The work that is under way.
running: set["Activity"] = set()


class Activity:
    """A bar for a job, which `owner` owns and `cancel` stops."""

    def __init__(self, title: str, layers: list[Layer]) -> None:
        self.layers = layers
        self.bar = cancelable_progress(total=100, desc=title)
        self.owner = QObject(QCoreApplication.instance())
        self.cancel: Callable[[], None] = lambda: None
        running.add(self)

    def on_progress(self, fraction: float, label: str) -> None:
        """Move the bar, or cancel if its button was pressed."""
        if self.bar.is_canceled:
            self.cancel()
        elif steps := round(100 * fraction) - self.bar.n:
            self.bar.update(steps)

    def end(self) -> None:
        """Take the bar away."""
        running.discard(self)
        self.layers = []
        self.bar.close()
        self.owner.deleteLater()
