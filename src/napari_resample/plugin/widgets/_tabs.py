"""Docking the plugin's widgets as tabs of one another.

napari stacks docks, and two of these in a column push the window off the screen.
"""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QTabBar


class SharedTabs(QObject):
    """Makes a widget, when it is first docked, a tab beside others that have this."""

    def __init__(self, widget: Any) -> None:
        super().__init__(widget)
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: QEvent | None) -> bool:
        """Wait for the widget to be put into a dock."""
        if event and event.type() == QEvent.Type.ParentChange:
            dock = watched.parent()
            if dock is not None and dock.inherits("QDockWidget"):
                watched.removeEventFilter(self)
                self.setParent(dock)
                dock.dockLocationChanged.connect(self._join)
        return False

    def _join(self) -> None:
        dock = self.parent()
        assert isinstance(dock, QDockWidget)
        # From here on, its place is the user's choice.
        dock.dockLocationChanged.disconnect(self._join)
        dock.setWindowTitle(
            dock.windowTitle().rpartition(" (")[0] or dock.windowTitle()
        )
        window = dock.parent()
        if not isinstance(window, QMainWindow):
            return
        for other in window.findChildren(QDockWidget):
            if (
                other is not dock
                and other.findChild(SharedTabs)
                and not other.isFloating()
                and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            ):
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                break
        for bar in window.findChildren(QTabBar):
            if isinstance(
                bar.parent(), QMainWindow
            ):  # names that are cut short all read "R…"
                bar.setElideMode(Qt.TextElideMode.ElideNone)
                bar.setUsesScrollButtons(True)
