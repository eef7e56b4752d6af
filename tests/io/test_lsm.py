"""Zeiss LSM files, built here: a thumbnail after each plane, and a binary header."""

import struct

import numpy as np
import pytest
import tifffile

from napari_resample import io

SCAN_TYPES = {"Z": 0, "T": 3, "TZ": 6, "PTZ": 6}
DIMENSIONS = {"P": "DimensionP", "T": "DimensionTime", "Z": "DimensionZ"}
CALIBRATION = {
    "T": (1.5, "s"),
    "Z": (2, "µm"),
    "Y": (0.5, "µm"),
    "X": (0.25, "µm"),
}
NAMES = ("Ch1-T1", "Ch2-T1", "ChD")


def write_lsm(path, data, leading, compression, data_type=0):
    """Write pixels whose axes are `leading` and then CYX."""
    channels, height, width = data.shape[-3:]
    header = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    fields = {
        "MagicNumber": 0x0400494C,
        "StructureSize": header.nbytes,
        "DataType": data_type,
        "ScanType": SCAN_TYPES[leading],
        "DimensionX": width,
        "DimensionY": height,
        "DimensionZ": 1,
        "DimensionTime": 1,
        "DimensionChannels": channels,
        "VoxelSizeX": 0.25e-6,
        "VoxelSizeY": 0.5e-6,
        "VoxelSizeZ": 2e-6,
        "TimeIntervall": 1.5,
    } | {DIMENSIONS[axis]: data.shape[n] for n, axis in enumerate(leading)}
    for name, value in fields.items():
        header[name] = value
    blank = header.tobytes()
    tags = [(34412, "B", len(blank), blank, False)]
    colour = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(path, byteorder="<") as file:
        for plane in data.reshape(-1, channels, height, width):
            options = colour if channels > 1 else {"metadata": None}
            file.write(
                plane.squeeze(), compression=compression, extratags=tags, **options
            )
            file.write(np.zeros((3, 4, 5), np.uint8), subfiletype=1, **colour)
            tags = []

    names = b"".join(
        struct.pack("<I", len(name) + 1) + name.encode() + b"\0"
        for name in NAMES[:channels]
    )
    start = 24 + 4 * channels
    table = struct.pack("<6I", start + len(names), channels, channels, 24, start, 0)
    body = path.read_bytes()
    header["OffsetChannelColors"] = len(body)
    body = body.replace(blank, header.tobytes())
    path.write_bytes(body + table + bytes(4 * channels) + names)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("leading", SCAN_TYPES)
def test_axes_calibration_and_pixels(
    tmp_path, rng, leading, channels, compression, lazy
):
    shape = (*(2, 3, 4)[: len(leading)], channels, 12, 10)
    data = rng.integers(4096, size=shape, dtype=np.uint16)
    write_lsm(tmp_path / "cells.lsm", data, leading, compression)
    (image,) = io.read(tmp_path / "cells.lsm", lazy=lazy)
    assert image.name == "cells"
    assert image.axes == leading + "C" * (channels > 1) + "YX"
    np.testing.assert_array_equal(image.data, data.squeeze(), strict=True)
    scale, units = zip(
        *(CALIBRATION.get(axis, (1, "pixel")) for axis in image.axes), strict=True
    )
    assert image.scale == pytest.approx(scale)
    assert image.units == units
    assert image.channel_names == NAMES[:channels]


@pytest.mark.parametrize(("data_type", "bits"), [(2, 12), (3, None)])
def test_bit_depth(tmp_path, data_type, bits):
    write_lsm(tmp_path / "a.lsm", np.ones((2, 1, 12, 10), "u2"), "Z", None, data_type)
    assert (
        io.read(tmp_path / "a.lsm")[0].source_metadata.get("significant_bits") == bits
    )
