"""Small files in the makers' formats, laid out by hand around known pixels."""

import struct
from itertools import product

import imagecodecs
import numpy as np

CZI_XML = """<ImageDocument><Metadata>
<Information><Image><Dimensions><Channels>
<Channel Name="DAPI"/><Channel Name="GFP"/>
</Channels></Dimensions></Image></Information>
<Scaling><Items>
<Distance Id="X"><Value>2.5e-7</Value></Distance>
<Distance Id="Y"><Value>2.5e-7</Value></Distance>
</Items></Scaling>
<DisplaySetting><Channels>
<Channel><Color>#FF0000FF</Color></Channel><Channel><Color>#FF00FF00</Color></Channel>
</Channels></DisplaySetting>
</Metadata></ImageDocument>"""


def _segment(name, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def czi(path, blocks, zstd=False):
    """Write ``(starts, plane)`` pairs of uint16, such as ``({"T": 1}, plane)``."""
    body, entries, first = b"", [], 32 + 512
    for starts, plane in blocks:
        sizes = dict.fromkeys(starts, 1) | dict(zip("YX", plane.shape, strict=True))
        entry = struct.pack(
            "<2siqii6xi", b"DV", 1, first + len(body), 0, 5 * zstd, len(sizes)
        )
        for axis in sorted(sizes, key="XYCZTSM".index):
            size, start = sizes[axis], starts.get(axis, 0)
            entry += struct.pack("<4siifi", axis.encode(), start, size, 0, size)
        pixels = plane.astype("<u2").tobytes()
        pixels = imagecodecs.zstd_encode(pixels) if zstd else pixels
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry
        body += _segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + pixels)
        entries.append(entry)
    xml = CZI_XML.encode()
    about = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    listing = struct.pack("<i124x", len(entries)) + b"".join(entries)
    at = first + len(body)
    head = struct.pack("<ii40xiqqiq", 1, 0, 0, at + len(about), at, 0, 0)
    path.write_bytes(
        _segment(b"ZISRAWFILE", head.ljust(512, b"\0"))
        + body
        + about
        + _segment(b"ZISRAWDIRECTORY", listing)
    )


def czi_movie(path, data, zstd=False):
    places = product(*map(range, data.shape[:2]))
    czi(path, [({"T": t, "C": c}, data[t, c]) for t, c in places], zstd)


def lif_movie(path, data):
    frames, channels, height, width = data.shape
    plane = 2 * height * width
    colours = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" '
        f'Max="65535" Unit="" NameOfMeasuredQuantity="" LUTName="{name}" '
        f'IsLUTInverted="0" BytesInc="{plane * index}" BitInc="0"/>'
        for index, name in enumerate(("Blue", "Green"))
    )
    axes = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{size}" Origin="0" '
        f'Length="{step * (size - 1)}" Unit="{unit}" BytesInc="{stride}" BitInc="0"/>'
        for number, size, step, unit, stride in (
            (1, width, 2.5e-7, "m", 2),
            (2, height, 2.5e-7, "m", 2 * width),
            (4, frames, 3, "s", plane * channels),
        )
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/><Children>'
        '<Element Name="cells"><Data><Image><ImageDescription>'
        f"<Channels>{colours}</Channels><Dimensions>{axes}</Dimensions>"
        f'</ImageDescription></Image></Data><Memory Size="{data.nbytes}" '
        'MemoryBlockID="MemBlock_1"/><Children/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    name = "MemBlock_1"
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml))
        + xml.encode("utf-16-le")
        + struct.pack(
            "<IIBQBI", 0x70, 14 + 2 * len(name), 0x2A, data.nbytes, 0x2A, len(name)
        )
        + name.encode("utf-16-le")
        + data.astype("<u2").tobytes()
    )


def deltavision_movie(path, data):
    frames, channels, height, width = data.shape
    header = bytearray(1024)
    struct.pack_into("<4i", header, 0, width, height, frames * channels, 6)
    struct.pack_into("<3i3f", header, 28, 1, 1, 1, 0.25, 0.25, 1)
    struct.pack_into("<H", header, 96, 0xC0A0)
    # The order 2 is planes, then channels, then time.
    struct.pack_into("<2h", header, 180, frames, 2)
    struct.pack_into("<3h", header, 196, channels, 460, 525)
    path.write_bytes(bytes(header) + data.astype("<u2").tobytes())


def hdf5_movie(path, data):
    import h5py

    with h5py.File(path, "w") as file:
        file["table"] = np.ones((50, 2))
        dataset = file.create_dataset("a/b", data=data, chunks=(1, 1, *data.shape[2:]))
        dataset.attrs["element_size_um"] = [1, 0.25, 0.25]
        for dimension, label in zip(dataset.dims, "tcyx", strict=True):
            dimension.label = label


#: Each writes a TCYX movie of two channels, with pixels of 0.25 µm.
MOVIES = {
    "a.czi": czi_movie,
    "packed.czi": lambda path, data: czi_movie(path, data, zstd=True),
    "a.lif": lif_movie,
    "a.dv": deltavision_movie,
    "a.h5": hdf5_movie,
}
