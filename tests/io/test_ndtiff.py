"""NDTiff sets, built here: a header, pages, and an index of where each belongs."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_resample import io


def write_file(path, planes, version):
    """Write ``(axes, pixels, fields)`` as pages; return their entries of the index."""
    summary = b'{"PixelSize_um": 0.5}   '
    start = (483729, 3, 3) if version == 3 else (483729, 2)
    about = struct.pack(f"<{len(start) + 2}I", *start, 2355492, len(summary)) + summary
    body, entries = struct.pack("<2sHI", b"II", 42, 8 + len(about)) + about, []
    for number, (axes, pixels, fields) in enumerate(planes, start=1):
        text = json.dumps(fields).encode().ljust(64)
        height, width = pixels.shape
        at = len(body) + 2 + 8 * 12 + 4
        end = at + pixels.nbytes
        tags = {256: width, 257: height, 258: 16, 262: 1, 273: at, 278: height}
        body += struct.pack("<H", 8)
        for code, value in (tags | {279: pixels.nbytes}).items():
            body += struct.pack("<HHII", code, 4, 1, value)
        body += struct.pack("<HHII", 51123, 2, len(text), end)
        body += struct.pack("<I", (end + len(text)) * (number < len(planes)))
        body += pixels.tobytes() + text
        words = (json.dumps(axes).encode(), path.name.encode())
        entries.append(
            b"".join(struct.pack("<I", len(each)) + each for each in words)
            + struct.pack("<8I", at, width, height, 1, 0, end, len(text), 0)
        )
    path.write_bytes(body)
    return entries


def write_set(folder, movie, version=3, split=6):
    folder.mkdir(exist_ok=True)
    planes = [
        (
            {"channel": name if version == 3 else c, "time": t},
            movie[t, c],
            {"Channel": name, "BitDepth": 12, "ElapsedTime-ms": 250 * t},
        )
        for t in range(len(movie))
        for c, name in enumerate(("DAPI", "GFP"))
    ]
    entries = write_file(folder / "a_NDTiffStack.tif", planes[:split], version)
    if planes[split:]:
        entries += write_file(folder / "a_NDTiffStack_1.tif", planes[split:], version)
    (folder / "NDTiff.index").write_bytes(b"".join(entries))


@pytest.fixture
def movie(rng):
    return rng.integers(0, 4096, (5, 2, 6, 8), np.uint16)


@pytest.mark.parametrize("version", [2, 3])
def test_both_versions(tmp_path, movie, version):
    write_set(tmp_path / ("Full resolution" if version == 2 else ""), movie, version)
    (image,) = io.read(tmp_path)
    assert (image.axes, image.scale) == ("TCYX", (0.25, 1, 0.5, 0.5))
    assert image.channel_names == ("DAPI", "GFP")
    assert image.source_metadata["significant_bits"] == 12
    assert_array_equal(image.data, movie)


@pytest.mark.parametrize("split", [10, 6, 2], ids=["one file", "first file", "second"])
@pytest.mark.parametrize("name", ["", "a_NDTiffStack.tif"])
def test_the_planes_that_a_cut_index_leaves_out_are_named(tmp_path, movie, split, name):
    write_set(tmp_path, movie, split=split)
    whole = (index := tmp_path / "NDTiff.index").read_bytes()
    index.write_bytes(whole[: int(len(whole) * 0.45)])
    with pytest.warns(UserWarning, match="left out the 6 of 10 planes"):
        (image,) = io.read(tmp_path / name)
    assert_array_equal(image.data, movie[:2])


def test_a_missing_index_is_named(tmp_path, movie):
    write_set(tmp_path, movie, split=10)
    (tmp_path / "NDTiff.index").unlink()
    with pytest.warns(UserWarning, match="NDTiff.index is not beside it"):
        (image,) = io.read(tmp_path / "a_NDTiffStack.tif")
    assert_array_equal(image.data, movie.reshape(10, 6, 8))
