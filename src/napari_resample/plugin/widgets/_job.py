"""Work on a background thread, reported on the GUI thread."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, QTimer

from napari_resample import _progress

from ._responsive import giving_way

COMPILING = "Compiling for this computer, which is needed only once"

_POLL_MS = 30
_COMPILING_SECONDS = 1.0


class Job(QObject):
    """One computation, cancelled when the widget that owns it is closed.

    The thread never touches Qt: a timer reads its progress. So the widget may be
    destroyed at any moment, and no signal is left without a receiver.
    """

    def __init__(
        self,
        owner: Any,
        compute: Callable[[], Any],
        on_progress: Callable[[float, str], None],
        on_done: Callable[[Future[Any]], None],
    ) -> None:
        super().__init__(owner)
        self._on_progress = on_progress
        self._on_done = on_done
        self._future: Future[Any] = Future()
        self._progress, self._compiled_at = (0.0, ""), -math.inf
        self._cancelled = cancelled = threading.Event()

        owner.installEventFilter(self)
        self.destroyed.connect(lambda: cancelled.set())
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.cancel)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL_MS)
        threading.Thread(target=self._run, args=(compute,), name="resample").start()

    def cancel(self) -> None:
        """End the job at the next poll; the thread stops at its next report."""
        self._cancelled.set()

    def abandon(self) -> None:
        """Cancel, and call nobody back."""
        self.cancel()
        self._end()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Cancel when the owner is closed, or napari takes it out of its dock."""
        if watched is not None and event is not None:
            undocked = event.type() == QEvent.Type.ParentChange and not watched.parent()
            if undocked or event.type() == QEvent.Type.Close:
                self.cancel()
        return False

    def _run(self, compute: Callable[[], Any]) -> None:
        try:
            with giving_way(), _progress.watch(self._report):
                self._future.set_result(compute())
        except BaseException as error:
            self._future.set_exception(error)

    def _report(self, fraction: float, label: str) -> None:
        if self._cancelled.is_set():
            raise _progress.Cancelled
        self._progress = (fraction, label)

    def _poll(self) -> None:
        future = self._future
        if self._cancelled.is_set():
            # Compilation cannot be interrupted, and the user need not wait for it.
            future = Future()
            future.set_exception(_progress.Cancelled())
        if not future.done():
            if _progress.compiling:
                self._compiled_at = time.monotonic()
            # One loop follows another, and the words should not flicker between them.
            compiles = time.monotonic() - self._compiled_at < _COMPILING_SECONDS
            fraction, label = self._progress
            self._on_progress(fraction, COMPILING if compiles else label)
            return
        self._end()
        self._on_done(future)

    def _end(self) -> None:
        self._timer.stop()
        self.deleteLater()
