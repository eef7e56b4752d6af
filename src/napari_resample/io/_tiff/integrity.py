"""Telling a damaged TIFF from one that merely bends the rules.

tifffile salvages what it can and logs the rest, so a truncated stack would otherwise
open as a shorter one, or with blank frames.
"""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

# A broken chain of pages, or the loss of a tag with the layout or the calibration.
_DAMAGE = re.compile(
    r"invalid page offset|invalid offset to first|corrupted tag list|corrupted IFD"
    r"|TiffTag (270|273|279|282|283|324|325|50838|50839) .*invalid value offset"
)
_TRAILER_BYTES = 1024


class TooLarge(ValueError):
    """The pixels do not fit in memory."""


@contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Turn failures into one clear error; yield a list to add warnings to."""
    thread = threading.get_ident()
    damage: list[str] = []
    doubts: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == thread and (found := _DAMAGE.search(record.getMessage())):
            damage.append(found[0])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield doubts
        if damage:
            raise ValueError(damage[0])
    except (TooLarge, MemoryError) as error:
        raise ValueError(f"{path} is too large to read: {error}") from error
    except Exception as error:  # the parser and each codec fail in their own ways
        if isinstance(error, OSError) and error.filename:
            raise
        if str(error).startswith("not a TIFF file"):
            raise ValueError(f"{path} is not a TIFF file") from error
        cause = damage[0] if damage else error
        raise ValueError(f"{path} is truncated or damaged ({cause})") from error
    finally:
        logger.removeFilter(intercept)
    for doubt in doubts:
        warnings.warn(f"{path.name}: {doubt}", stacklevel=5)


def check_chain(file: Any) -> None:
    """Require that the last page says that it is the last."""
    if not len(file.pages):
        raise ValueError("it holds no image")
    position = file.pages.next_page_offset
    if position is not None and position + file.tiff.offsetsize > file.filehandle.size:
        raise ValueError("it ends inside the list of pages")


def check_series(series: Any, doubts: list[str]) -> None:
    """Require that the pixels are in the file and fit in memory, before reading."""
    if series.dataoffset is not None:
        _check_end(series.dataoffset + series.nbytes, series.parent)
    else:
        pages = [page for page in series if page is not None]
        for page in pages:
            _check_end(_end(page), page.parent)
        if missing := len(series) - len(pages):
            doubts.append(f"{missing} of {len(series)} planes are missing; left blank")
    if series.nbytes > (memory := psutil.virtual_memory().total):
        raise TooLarge(
            f"its header declares {series.nbytes / 1e9:,.1f} GB of pixels, and this "
            f"machine has {memory / 1e9:.1f} GB of memory"
        )


def check_imagej_count(file: Any, doubts: list[str]) -> None:
    """Judge an ImageJ file that holds fewer planes than its description claims."""
    claimed, found = file.imagej_metadata.get("images", 1), len(file.pages)
    if file.series[0].kind == "imagej" or claimed <= found:
        return
    # Planes beyond the first need no page of their own, so bytes left over after it
    # are the start of one. Without any, a frame was saved with its stack's header.
    if found == 1 and file.filehandle.size - _end(file.pages.first) > _TRAILER_BYTES:
        raise ValueError(f"it ends before the last of its {claimed} planes")
    doubts.append(f"the header claims {claimed} planes but the file holds {found}")


def _end(page: Any) -> int:
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    return max((int(start + count) for start, count in segments), default=0)


def _check_end(end: int, file: Any) -> None:
    if end > (size := file.filehandle.size):
        raise ValueError(f"its pixels need {end:,} bytes and it has {size:,}")
