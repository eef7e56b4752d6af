"""Turning what parsers and codecs raise and log into errors that name the cause."""

import logging
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import _lazy

# These come of a mistake in a program, or of a library whose interface has changed.
_PROGRAMMING_ERRORS = (AttributeError, TypeError, NameError, ImportError)


class Refused(ValueError):
    """An error whose message already names the file and the cause."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a parser or a codec raises into one error that names the file."""
    try:
        yield
    except (Refused, _lazy.TooLarge, FileNotFoundError, PermissionError, Warning):
        raise
    except MemoryError as error:
        raise Refused(f"{path} is too large to read") from error
    except Exception as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception, cause: object = None) -> Refused:
    """Return the error to raise for `error`, blaming the file only where that is fair."""
    if is_programming_error(error) and cause is None:
        return Refused(f"{path} could not be read: {describe_fault(error)}")
    return Refused(f"{path} is truncated or damaged ({cause or error})")


def is_programming_error(error: Exception) -> bool:
    """Tell whether an exception says more about the reader than about the file."""
    return isinstance(error, _PROGRAMMING_ERRORS)


def describe_fault(error: Exception) -> str:
    """Say what went wrong in which module, for a bug report."""
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    return (
        f"unexpected {type(error).__name__} in {frame.f_globals.get('__name__')}, line "
        f"{line} ({error}). The file may be intact: this is probably a fault in "
        "napari-resample, or a version of a library that it does not know"
    )


@contextmanager
def library_log(name: str) -> Iterator[list[str]]:
    """Collect what a library logs on this thread, instead of letting it be printed."""
    thread = threading.get_ident()
    messages: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger(name)
    logger.addFilter(intercept)
    try:
        yield messages
    finally:
        logger.removeFilter(intercept)
