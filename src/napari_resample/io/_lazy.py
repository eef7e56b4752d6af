"""When pixels stay on disk until they are needed: one rule for every format."""

from napari_resample._runtime import memory

#: Pixels that take more than this are read lazily unless the caller says otherwise.
LARGE_BYTES = 2**28


class TooLarge(ValueError):
    """The pixels do not fit in memory."""


def wanted(lazy: bool | None, nbytes: int) -> bool:
    """Tell whether to give dask data for a file with `nbytes` of pixels in all.

    Raises `TooLarge` if the caller insists on loading more than memory holds.
    """
    if lazy is None:
        return nbytes > LARGE_BYTES
    if not lazy:
        check_fits(nbytes)
    return bool(lazy)


def check_fits(nbytes: int) -> None:
    """Refuse pixels that would have to be in memory at once and cannot be."""
    if nbytes >= memory.ALWAYS_FITS and nbytes > (total := memory.total()):
        raise TooLarge(
            f"its header declares {nbytes / 1e9:,.1f} GB of pixels, and this "
            f"machine or job has {total / 1e9:.1f} GB of memory"
        )
