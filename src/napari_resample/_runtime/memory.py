"""Refusing work that memory cannot hold, before the system has to."""

from .. import _wording
from . import limits

#: Bytes that are not worth asking about.
ALWAYS_FITS = 1 << 28


def total() -> int:
    """Return the bytes of memory that this process may ever have."""
    import psutil

    allowed = [limit for limit, _ in limits.memory()]
    return int(min([psutil.virtual_memory().total, *allowed]))


def free() -> int:
    """Return the bytes that can still be had."""
    import psutil

    left = [max(limit - used, 0) for limit, used in limits.memory()]
    return int(min([psutil.virtual_memory().available, *left]))


def check_fits(size: float, what: str) -> None:
    """Refuse work that needs `size` bytes unless that much memory is free."""
    if size >= ALWAYS_FITS and size > (room := free()):
        remedy = "pass a dask array to get a lazy result"
        if _wording.on_command_line():
            remedy = "work where there is more"
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB of memory and {room / 1e9:,.1f} GB is "
            f"free; ask for less, or {remedy}"
        )
