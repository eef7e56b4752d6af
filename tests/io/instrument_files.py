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


def czi(path, blocks, zstd=False, xml=CZI_XML):
    """Write ``(starts, plane)`` pairs of uint16, such as ``({"T": 1}, plane)``.

    Under "zoom", `starts` may say how many of the file's pixels a stored one covers.
    """
    body, entries, first = b"", [], 32 + 512
    for starts, plane in blocks:
        sizes = dict.fromkeys(starts, 1) | dict(zip("YX", plane.shape, strict=True))
        sizes.pop("zoom", None)
        entry = struct.pack(
            "<2siqii6xi", b"DV", 1, first + len(body), 0, 5 * zstd, len(sizes)
        )
        for axis in sorted(sizes, key="XYCZTRHVSM".index):
            size, start = sizes[axis], starts.get(axis, 0)
            covered = size * (starts.get("zoom", 1) if axis in "YX" else 1)
            entry += struct.pack("<4siifi", axis.encode(), start, covered, 0, size)
        pixels = plane.astype("<u2").tobytes()
        pixels = imagecodecs.zstd_encode(pixels) if zstd else pixels
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry
        body += _segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + pixels)
        entries.append(entry)
    xml = xml.encode()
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


LIF_IDS = dict(zip("XYZTλANQΛML", range(1, 12), strict=True))


def lif_image(name, data, axes, extents=(), *, bits=16, more=""):
    """Return an image for `lif`. `extents` has an axis's origin, length and unit."""
    data = data.astype("<u2")
    extents = {
        a: (0, 2.5e-7 * (data.shape[axes.index(a)] - 1), "m") for a in "YX"
    } | dict(extents)
    strides = dict(zip(axes, data.strides, strict=True))
    sizes = dict(zip(axes, data.shape, strict=True))
    colours = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{3 - index if "S" in axes else 0}" '
        f'Resolution="{bits}" Min="0" Max="65535" Unit="" NameOfMeasuredQuantity="" '
        f'LUTName="{("Blue", "Green", "Red")[index]}" IsLUTInverted="0" '
        f'BytesInc="{strides.get("C", 2) * index}" BitInc="0"/>'
        # The order of these says nothing.
        for index in reversed(range(sizes.get("C", sizes.get("S", 1))))
    )
    dimensions = "".join(
        '<DimensionDescription Origin="{}" Length="{}" Unit="{}" '.format(
            *extents.get(axis, (0, 0, ""))
        )
        + f'DimID="{LIF_IDS[axis]}" NumberOfElements="{sizes[axis]}" '
        f'BytesInc="{strides[axis]}" BitInc="0"/>'
        for axis in reversed(axes)
        if axis in LIF_IDS
    )
    described = f"<Channels>{colours}</Channels><Dimensions>{dimensions}</Dimensions>"
    xml = f"<Image><ImageDescription>{described}</ImageDescription>{more}</Image>"
    return name, xml, data.tobytes()


def lif(path, *images):
    """Write ``(name, XML, bytes)`` for each element of a project."""
    elements, blocks = "", b""
    for number, (name, xml, pixels) in enumerate(images, start=1):
        block = f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}"><Data>{xml}</Data><Memory Size="{len(pixels)}" '
            f'MemoryBlockID="{block}"/><Children/></Element>'
        )
        blocks += struct.pack(
            "<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, len(pixels), 0x2A, len(block)
        )
        blocks += block.encode("utf-16-le") + pixels
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/><Children>'
        f"{elements}</Children></Element></LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml))
    path.write_bytes(start + xml.encode("utf-16-le") + blocks)


def lif_movie(path, data):
    lif(path, lif_image("cells", data, "TCYX", {"T": (0, 3 * (len(data) - 1), "s")}))


def deltavision(
    path,
    sections,
    *,
    times,
    channels=1,
    sequence=2,
    panels=0,
    rows=(),
    kind=0,
    order="<",
):
    """Write planes as they come; `rows` has the time, x and y of each."""
    *_, height, width = sections.shape
    count = sections.size // (height * width)
    table = np.zeros((len(rows), 8 + 32), f"{order}f4")
    table[:, 9:12] = np.reshape(rows, (-1, 3))
    header = bytearray(1024)
    for layout, offset, values in (
        ("4i", 0, (width, height, count, 6)),
        ("3i3f", 28, (1, 1, 1, 0.25, 0.25, 1)),
        ("iH", 92, (table.nbytes, 0xC0A0)),
        ("2h", 128, (8, 32)),
        ("h", 160, [100 if panels else kind]),
        ("Hh", 180, (times, sequence)),
        ("6h", 196, (channels, 460, 525, 600, 650, 700)),
        ("h", 676, [750]),
        ("i", 880, [panels]),
    ):
        struct.pack_into(order + layout, header, offset, *values)
    pixels = sections.astype(f"{order}u2").tobytes()
    path.write_bytes(bytes(header) + table.tobytes() + pixels)


def deltavision_movie(path, data):
    # The order 2 is planes, then channels, then time.
    deltavision(path, data, times=len(data), channels=data.shape[1], sequence=2)


def _nd2_variant(name, value):
    """Encode one value of ND2's metadata; a dict or a list is a level."""
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else [("", v) for v in value]
        inner = b"".join(_nd2_variant(*item) for item in items)
        head = struct.pack("<IQ", len(value), 14 + len(label) + len(inner))
        kind, body = 11, head + inner + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, body = 8, f"{value}\0".encode("utf-16-le")
    else:
        kind, layout = {bool: (1, "?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
        body = struct.pack(layout, value)
    return bytes([kind, len(label) // 2]) + label + body


def nd2_loop(kind, **parameters):
    number = {"time": 1, "positions": 2, "z": 4, "custom": 7}[kind]
    timing = {"dStart": 0.0, "dPeriod": 500.0, "dDuration": 0.0} if number == 1 else {}
    return {"eType": number, "uLoopPars": timing | parameters}


def nd2_file(path, frames, loops=(), *, bits=16, picture=(), device=None, chunks=()):
    """Write uint16 frames of rows, columns, channels and samples, as they are stored."""
    count, height, width, channels, samples = frames.shape
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": 2 * width * channels * samples,
        "uiHeight": height,
        "uiComp": channels * samples,
        "uiBpcInMemory": 16,
        "uiBpcSignificant": bits,
        "uiSequenceCount": count,
    }
    plane = {"uiCompCount": samples, "pFluorescentProbe": {"m_sName": "dye"}}
    planes = {
        "uiCount": channels,
        "sPlaneNew": {f"a{n}": plane for n in range(channels)},
        "sSampleSetting": {"a0": {"pDeviceSetting": device or {"m_iXYUse0": 0}}},
    }
    picture = {"bCalibrated": True, "dCalibration": 0.25, **dict(picture)}
    contents = {
        "ImageAttributesLV!": _nd2_variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _nd2_variant(
            "SLxPictureMetadata", picture | {"sPicturePlanes": planes}
        ),
    }
    experiment = None
    for loop in reversed(loops):
        experiment = loop | ({"ppNextLevelEx": [experiment]} if experiment else {})
    if experiment:
        contents["ImageMetadataLV!"] = _nd2_variant("SLxExperiment", experiment)
    for name, value in dict(chunks).items():
        is_packed = isinstance(value, bytes)
        contents[name] = value if is_packed else _nd2_variant(*value)
    for number, frame in enumerate(frames):
        contents[f"ImageDataSeq|{number}!"] = bytes(8) + frame.astype("<u2").tobytes()

    def chunk(name, content, room=4072):
        head = struct.pack("<IIQ", 0x0ABECEDA, room, len(content))
        return head + name.encode().ljust(room, b"\0") + content

    body = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    listing = b""
    for name, content in contents.items():
        listing += name.encode() + struct.pack("<QQ", len(body), len(content))
        body += chunk(name, content)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    path.write_bytes(body + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", listing))


def hdf5_movie(path, data):
    import h5py

    with h5py.File(path, "w") as file:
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
