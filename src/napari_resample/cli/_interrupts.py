"""Ctrl-C ends a command quietly, whatever a library makes of it.

An extension that is being imported turns it into an `ImportError`, and Python prints and
then ignores one that arrives in a finaliser or in a callback of the compiler.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.02
_received = threading.Event()


@contextmanager
def noticed() -> Iterator[None]:
    """Remember a Ctrl-C in the enclosed work, and repeat one that Python ignored."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    report, retries = sys.unraisablehook, []

    def interrupt(*_: object) -> None:
        _received.set()
        raise KeyboardInterrupt

    def repeat(ignored: Any) -> None:
        if issubclass(ignored.exc_type, KeyboardInterrupt):
            # At once, it would be raised in this hook and ignored again.
            retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
            retries[-1].start()
        elif not _received.is_set():
            report(ignored)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = repeat
    try:
        yield
    except Exception:
        raise_if_received()
        raise
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = report
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _received.clear()


def raise_if_received() -> None:
    """Stop if Ctrl-C was pressed, though the exception for it may have been lost."""
    if _received.is_set():
        raise KeyboardInterrupt
