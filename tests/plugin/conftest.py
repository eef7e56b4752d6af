import sys
import threading

import pytest
from napari.utils.notifications import notification_manager

from napari_resample import _progress
from napari_resample.layers._edit import Edit


@pytest.fixture(autouse=True)
def no_stray_windows():
    """By now pytest-qt has closed the widgets that a test showed on purpose."""
    yield
    if widgets := sys.modules.get("qtpy.QtWidgets"):
        shown = widgets.QApplication.topLevelWidgets()
        meant = (widgets.QMainWindow, widgets.QDialog)
        strays = [w for w in shown if w.isVisible() and not isinstance(w, meant)]
        for each in strays:
            each.close()
        assert not strays


@pytest.fixture(autouse=True)
def no_work_runs_on():
    """A cancelled job may still be importing or compiling, which would race pytest."""
    yield
    for thread in threading.enumerate():
        if thread.name == "resample":
            thread.join(60)


@pytest.fixture
def notices():
    with notification_manager:
        notification_manager.records = []
        yield notification_manager.records


@pytest.fixture
def held(monkeypatch):
    """Keep edits running until cancelled; the events say started and stopped."""
    started, stopped = threading.Event(), threading.Event()

    def compute(edit):
        started.set()
        try:
            while not stopped.wait(0.005):
                _progress.advance(0.5)
        finally:
            stopped.set()

    monkeypatch.setattr(Edit, "compute", compute)
    yield started, stopped
    stopped.set()
