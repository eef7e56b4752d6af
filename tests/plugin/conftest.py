import threading

import pytest
from napari.utils.notifications import notification_manager

from napari_resample import _progress
from napari_resample.layers._edit import Edit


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
