"""Finding and decoding the frames of a video through PyAV."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, pairwise
from typing import Any

from .. import _errors
from .._source import Source

# Playlists and the like, which name other files or addresses, are not among these.
_DEMUXERS = "yuv4mpegpipe,mov,avi,matroska,mpeg,mpegts,mpegvideo,dv,mxf,asf"
_Y4M_MARK = b"FRAME\n"
_Y4M_LINE_BYTES = 256


@contextmanager
def opened(source: Source) -> Iterator[tuple[Any, Any]]:
    """Yield the container and its main video stream."""
    try:
        import av
    except ImportError as error:
        raise ImportError(
            f"Reading {source.path.name} needs PyAV: install napari-resample with its "
            "'video' extra, napari-resample[video], or run 'pip install av'"
        ) from error
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file"}
    with _errors.reading(source.path), source.open() as file:
        try:
            container = av.open(file, "r", container_options=options)
        except av.FFmpegError as error:
            # FFmpeg's codes mislead: an impossible frame size is "resource busy".
            raise ValueError("its header is not valid") from error
        with container:
            if not container.streams.video:
                raise ValueError("it holds no video")
            yield container, container.streams.best("video")


class Clip:
    """The frames of a video by number."""

    def __init__(self, source: Source) -> None:
        self.source = source
        #: When each frame is shown; None if the stamps cannot be used to find it.
        self._times: Sequence[int] | None
        inferred: list[int] = []
        with opened(source) as (container, stream):
            #: The seconds to which the container rounds its times.
            self.tick = float(stream.time_base or 0)
            if container.format.name == "yuv4mpegpipe":
                self._times = _y4m_times(source, container.demux(stream))
            else:
                self._times, inferred = _times(container, stream)
        with opened(source) as (container, stream):
            frames = container.decode(stream)
            if (first := next(frames, None)) is None:
                raise ValueError("it holds no whole frame")
            if self._times is None:
                self.count = 1 + sum(1 for _ in frames)
            else:
                # A clip that was cut may start with frames that cannot be decoded.
                self._times = self._times[self._times.index(first.pts) :]
                self.count = len(self._times)
        ticks = self._times or inferred
        is_known = len(ticks) == self.count
        #: When each frame is shown, in seconds since the first; empty if not known.
        self.seconds = [(t - ticks[0]) * self.tick for t in ticks] if is_known else []

    def frames(self, start: int, stop: int) -> Iterator[Any]:
        """Yield exactly the frames from `start` up to `stop`."""
        # Some containers seek only roughly, so aim ever earlier until none is missed.
        lead = 0
        while start < stop:
            origin = max(start - lead, 0) if self._times else 0
            with opened(self.source) as (container, stream):
                if self._times and origin:
                    container.seek(self._times[origin], stream=stream)
                for frame in self._following(container.decode(stream), start, stop):
                    start += 1
                    yield frame
                if start < stop and not origin:
                    raise ValueError(f"frame {start} of {self.count} cannot be decoded")
            lead = 4 * lead + 16

    def _following(self, frames: Iterator[Any], start: int, stop: int) -> Iterator[Any]:
        if self._times is None:
            yield from islice(frames, start, stop)
            return
        for time in self._times[start:stop]:
            frame = next(
                (f for f in frames if f.pts is not None and f.pts >= time), None
            )
            if frame is None or frame.pts != time:
                return
            yield frame


def _y4m_times(source: Source, packets: Iterator[Any]) -> range | None:
    """Count the frames; None if their lines have parameters, which FFmpeg trips on."""
    if not (size := next(packets).size):
        raise ValueError("it holds no whole frame")
    count, are_bare = 0, True
    with source.open() as file:
        at = len(file.readline(1024))
    while at < source.size:
        line = b"".join(source.read(at, _Y4M_LINE_BYTES).partition(b"\n")[:2])
        at, count = at + len(line) + size, count + 1
        if at > source.size or not line.startswith(_Y4M_MARK[:-1]):
            raise ValueError(f"it ends inside frame {count}")
        are_bare &= line == _Y4M_MARK
    return range(count) if are_bare else None


def _times(container: Any, stream: Any) -> tuple[list[int] | None, list[int]]:
    """List when frames are shown, and require as many as the header promises.

    If the file's own times cannot be used to seek, the second list has inferred ones.
    """
    decoded = []
    times, packets, last, end = [], 0, 0, 0.0
    for packet in container.demux():
        if packet.pts is not None:
            end = max(end, (packet.pts + (packet.duration or 0)) * packet.time_base)
        if packet.stream.index != stream.index or not packet.size:
            continue
        if packet.is_corrupt:
            raise ValueError(f"frame {packets + 1} is incomplete")
        packets, last = packets + 1, packet.dts or 0
        if not packet.is_discard:
            times.append(packet.pts)
            decoded.append(packet.dts)
    kind = container.format.name.split(",")[0]
    if kind == "avi":  # it counts dropped frames, which have a time but no packet
        packets = max(packets, last + 1)
    if kind == "mov":  # an edit list may leave frames out of the index
        promised = min(stream.frames, len(stream.index_entries))
    else:
        promised = stream.frames if kind == "avi" else 0
    if packets < promised:
        raise ValueError(f"it holds {packets} of its {promised} frames")
    slack = 0.1 + 1 / (stream.guessed_rate or math.inf)
    if kind == "matroska" and end + slack < (container.duration or 0) / 1e6:
        raise ValueError(f"it ends at {float(end):.2f} of {container.duration / 1e6} s")
    guessed = kind in ("avi", "mpeg", "mpegvideo") and stream.codec_context.has_b_frames
    if guessed or None in times or len(set(times)) < len(times):
        return None, _delayed(decoded, stream.codec_context.reorder_depth)
    return sorted(times), []


def _delayed(decoded: list[Any], depth: int) -> list[int]:
    """Tell when frames are shown by when they are decoded, which is `depth` earlier."""
    if None in decoded or len(decoded) < depth + 2:
        return []
    step = min(later - earlier for earlier, later in pairwise(decoded))
    return decoded[depth:] + [decoded[-1] + step * (n + 1) for n in range(depth)]
