"""The table of contents of a CZI, from either generation of czifile.

Python 3.11 gets czifile 2019, and later Pythons get its rewrite of 2026, which names
nearly everything differently.
"""

import warnings
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import library_log

#: The letter that `Subblock` uses for the samples of a colour.
SAMPLES = "0"
_TIME_STAMPS = "CZTIMS"
_WHOLE_FILES = ("CZI", "ZISRAW")


class Subblock(NamedTuple):
    """Where a block of pixels lies in the recording and in the file."""

    #: By axis, in the order in which they are stored. ``"S"`` is the scene.
    start: dict[str, int]
    shape: dict[str, int]
    stored_shape: dict[str, int]
    mosaic_index: int
    dtype: np.dtype[Any]
    compression: int
    offset: int
    nbytes: int


class Contents(NamedTuple):
    """All of a file but its pixels."""

    xml: str
    time_stamps: list[float]
    subblocks: list[Subblock]
    #: The names of the images that are attached to it, such as a slide's label.
    attached: list[str]


class SplitFile(Exception):
    """Some of the pixels are in other files."""


def read(czifile: Any, stream: IO[bytes]) -> Contents:
    """Read the directory, which the library must not replace by a search for blocks."""
    is_rewrite = hasattr(czifile, "CziDirectoryEntryDV")
    with warnings.catch_warnings(), library_log("czifile"):
        warnings.filterwarnings("ignore", ".*segment not found")
        with czifile.CziFile(stream) as file:
            _require_directory(stream, file.header.directory_position)
            if is_rewrite:
                # `subblock_directory` would leave out the blocks of other files.
                position = file.header.directory_position
                entries = czifile.CziSegment(file, position).data().entries
            else:
                entries = file.subblock_directory
            if any(entry.file_part for entry in entries):
                raise SplitFile
            describe = _subblock_2026 if is_rewrite else _subblock_2019
            subblocks = [describe(file, entry) for entry in entries]
            if not (xml := file.metadata()):
                raise ValueError("its metadata is missing")
            attached = [
                entry.name
                for entry in file.attachment_directory
                if entry.content_file_type in _WHOLE_FILES
            ]
            return Contents(xml, _time_stamps(file, is_rewrite), subblocks, attached)


def _require_directory(stream: IO[bytes], position: int) -> None:
    identifier = b"ZISRAWDIRECTORY"
    stream.seek(position)
    if stream.read(len(identifier)) != identifier:
        raise ValueError("its directory of blocks is missing")


def _subblock_2019(file: Any, entry: Any) -> Subblock:
    segment = _checked(entry.data_segment())
    return Subblock(
        *_by_axis(entry.axes, entry),
        entry.mosaic_index or 0,
        np.dtype(entry.dtype.replace("F", "c")).base,
        entry.compression,
        segment.data_offset,
        segment.data_size,
    )


def _subblock_2026(file: Any, entry: Any) -> Subblock:
    segment = _checked(entry.read_segment_data(file))
    start, shape, stored_shape = _by_axis([*entry.dims[:-1], SAMPLES], entry)
    return Subblock(
        start | {"S": max(entry.scene_index, 0)},
        shape,
        stored_shape,
        max(entry.mosaic_index, 0),
        np.dtype(entry.dtype).base,
        int(entry.compression),
        segment.data_offset,
        segment.data_size,
    )


def _by_axis(
    axes: Any, entry: Any
) -> tuple[dict[str, int], dict[str, int], dict[str, int]]:
    start, shape, stored_shape = (
        dict(zip(axes, values, strict=True))
        for values in (entry.start, entry.shape, entry.stored_shape)
    )
    return start, shape, stored_shape


def _checked(segment: Any) -> Any:
    if segment.SID != "ZISRAWSUBBLOCK":
        raise ValueError("its directory lists a block that is not there")
    return segment


def _time_stamps(file: Any, is_rewrite: bool) -> list[float]:
    for entry in file.attachment_directory:
        if entry.content_file_type == _TIME_STAMPS:
            segment = (
                entry.read_segment_data(file) if is_rewrite else entry.data_segment()
            )
            stamps = segment.data()
            return [float(stamp - stamps[0]) for stamp in stamps]
    return []
