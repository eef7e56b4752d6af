"""What the formats that hold one run of frames have in common."""

import math
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _record
from . import _carried, _lazy
from ._image import Image

#: Returns the frames from a start up to a stop. It must pickle.
ReadFrames = Callable[[int, int], NDArray[Any]]

_CHUNK_BYTES = 2**23


def stack(
    read: ReadFrames,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    *,
    chunk_bytes: int = _CHUNK_BYTES,
) -> Any:
    """Return a dask array that reads a few whole frames to a chunk."""
    import dask.array as da

    frame_bytes = math.prod(shape[1:]) * dtype.itemsize
    _lazy.check_fits(frame_bytes)
    numbers = da.arange(shape[0], chunks=max(chunk_bytes // frame_bytes, 1))
    return numbers.map_blocks(
        partial(_chunk, read),
        new_axis=range(1, len(shape)),
        chunks=(numbers.chunks[0], *shape[1:]),
        meta=np.empty((0,) * len(shape), dtype),
        name=f"frames-{uuid.uuid4().hex}",
    )


def _chunk(read: ReadFrames, numbers: NDArray[np.intp]) -> NDArray[Any]:
    return read(int(numbers[0]), int(numbers[-1]) + 1)


def only(images: Sequence[Image], format_name: str) -> Image:
    """Return the one image that a format has room for."""
    if len(images) != 1:
        raise ValueError(
            f"{format_name} holds one image, not {len(images)}; save them one by one, "
            "or as .ome.tif or .ome.zarr"
        )
    if 0 in images[0].data.shape:
        raise ValueError(
            f"The image has no pixels: its shape is {images[0].data.shape}"
        )
    return images[0]


def annotations(image: Image, but: Collection[str] = ()) -> Iterator[str]:
    """Name what an image carries besides its pixels and calibration."""
    if image.channel_names:
        yield "channel names"
    if image.metadata.get("layer_type") == "labels":
        yield "the fact that these are labels"
    if image.metadata.get(_record.KEY):
        yield "the record of edits"
    if "palette" in image.metadata and "palette" not in but:
        yield "the palette"
    is_interlaced = image.metadata.get("field_order") in ("top", "bottom")
    if is_interlaced and "field_order" not in but:
        yield "the field order"
    if image.metadata.get("color_range") == "limited" and "color_range" not in but:
        yield "the limited range of grey"
    yield from _carried.named(image, but)
