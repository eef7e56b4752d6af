"""zimg's resizer, through its C interface. Debian has it as libzimg2."""

import ctypes
import ctypes.util

import numpy as np

_VERSION, _WORD, _FULL_RANGE = 0x0204, 1, 1
_FILTERS = {"cubic": (2, 0.0, 0.5), "lanczos3": (5, 3.0, np.nan)}


class _Plane(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("stride", ctypes.c_ssize_t),
        ("mask", ctypes.c_uint),
    )


class _Buffer(ctypes.Structure):
    _fields_ = (("version", ctypes.c_uint), ("planes", _Plane * 4))


def aligned(shape, dtype):
    """Return an empty array whose rows each begin on a cache line, as zimg needs."""
    pitch = -(-shape[1] * np.dtype(dtype).itemsize // 64) * 64
    spare = np.empty(shape[0] * pitch + 64, np.uint8)
    rows = spare[-spare.ctypes.data % 64 :][: shape[0] * pitch].reshape(shape[0], pitch)
    return rows.view(dtype)[:, : shape[1]]


def resizer(image, shape, kernel):
    """Return a function that resizes this uint16 image. All set-up is done by now."""
    if (name := ctypes.util.find_library("zimg")) is None:
        raise SystemExit("This topic needs zimg: apt-get install libzimg2")
    library = ctypes.CDLL(name)
    library.zimg_filter_graph_build.restype = ctypes.c_void_p
    formats, options = np.zeros((2, 64), np.uint32), np.zeros(32)
    for fields, (height, width) in zip(formats, (image.shape, shape), strict=True):
        library.zimg_image_format_default(fields.ctypes, _VERSION)
        fields[[1, 2, 3, 10, 11]] = width, height, _WORD, 16, _FULL_RANGE
    library.zimg_graph_builder_params_default(options.ctypes, _VERSION)
    options.view(np.int32)[1], *options[1:3] = _FILTERS[kernel]
    graph = ctypes.c_void_p(
        library.zimg_filter_graph_build(
            formats[0].ctypes, formats[1].ctypes, options.ctypes
        )
    )
    size = ctypes.c_size_t()
    library.zimg_filter_graph_get_tmp_size(graph, ctypes.byref(size))
    scratch, source = (
        aligned((1, size.value), np.uint8),
        aligned(image.shape, np.uint16),
    )
    source[...] = image

    def buffer(array):
        plane = _Plane(array.ctypes.data, array.strides[0], 0xFFFFFFFF)
        return ctypes.byref(_Buffer(_VERSION, (_Plane * 4)(plane)))

    def resize():
        out = aligned(shape, np.uint16)
        if library.zimg_filter_graph_process(
            graph, buffer(source), buffer(out), scratch.ctypes, None, None, None, None
        ):
            raise SystemExit("zimg failed")
        return out

    return resize
