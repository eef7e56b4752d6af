"""Refusing work that memory cannot hold, before the system has to."""

#: Bytes that are not worth asking about.
ALWAYS_FITS = 1 << 28


def total() -> int:
    """Return the bytes of memory that there are."""
    import psutil

    return int(psutil.virtual_memory().total)


def free() -> int:
    """Return the bytes that can still be had."""
    import psutil

    return int(psutil.virtual_memory().available)


def check_fits(size: float, what: str) -> None:
    """Refuse work that needs `size` bytes unless that much memory is free."""
    if size >= ALWAYS_FITS and size > (room := free()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB of memory and {room / 1e9:,.1f} GB is "
            "free; ask for less, or pass a dask array to get a lazy result"
        )
