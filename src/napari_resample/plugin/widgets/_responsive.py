"""Keeping the window alive while another thread runs Python, as compilers do."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Seconds. The GUI thread waits this long for the GIL after each call into Qt.
_SWITCH_INTERVAL = 2e-4
_NEVER = 1 << 30

_lock = threading.Lock()
_workers = 0
_settings = ExitStack()


@contextmanager
def giving_way() -> Iterator[None]:
    """Tune the interpreter for the GUI thread, until the last such block has ended."""
    global _workers
    with _lock:
        if not _workers:
            _settings.enter_context(_quick_switches())
            _settings.enter_context(_no_full_collections())
        _workers += 1
    try:
        yield
    finally:
        with _lock:
            _workers -= 1
            if not _workers:
                _settings.close()


@contextmanager
def _quick_switches() -> Iterator[None]:
    interval = sys.getswitchinterval()
    sys.setswitchinterval(min(interval, _SWITCH_INTERVAL))
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


@contextmanager
def _no_full_collections() -> Iterator[None]:
    """Collect young objects only: a look at all of napari's stops every thread."""
    young, middle, old = gc.get_threshold()
    owed = gc.get_count()[2]
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        if gc.get_count()[2] - owed > old and not gc.get_freeze_count():
            # This resets the counters, or the collection would come straight away.
            gc.freeze()
            gc.unfreeze()
        gc.set_threshold(young, middle, old)
