"""TIFF files that stay on disk, and files that bend the rules."""

import pickle
import tracemalloc

import dask.array
import numpy as np
import pytest
import tifffile

from napari_resample import io
from napari_resample.io import _lazy, _source, _streaming
from napari_resample.io._tiff import pixels


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Célula 1.ome.tif"


@pytest.fixture
def stack(rng):
    return rng.integers(1, 4000, (5, 2, 40, 50), np.uint16)


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "bigtiff": True},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zstd", "tile": (16, 32)},
        {"tile": (16, 16)},
        {"ome": False, "imagej": True, "truncate": True},
        {"ome": False, "planarconfig": "separate", "photometric": "minisblack"},
        {"ome": False, "planarconfig": "contig", "photometric": "minisblack"},
        {"ome": False, "volumetric": True, "tile": (2, 16, 16)},
    ],
    ids=str,
)
def test_any_slice_is_numpys(path, stack, rng, options, small_blocks, monkeypatch):
    if small_blocks:
        monkeypatch.setattr(pixels, "_BLOCK_BYTES", 1000)
        monkeypatch.setattr(pixels, "_WHOLE_PAGE_BYTES", 1000)
    tifffile.imwrite(path, stack, **options)
    data = io.read(path, lazy=True)[0].data
    copy = pickle.loads(pickle.dumps(data))
    np.testing.assert_array_equal(copy.compute(), stack, strict=True)
    for _ in range(8):
        index = tuple(
            rng.integers(-n, n)
            if rng.random() < 0.3
            else slice(*np.sort(rng.integers(0, n + 1, 2)), rng.integers(1, 4))
            for n in stack.shape
        )
        np.testing.assert_array_equal(data[index].compute(), stack[index], strict=True)
    np.testing.assert_array_equal(
        data[::-1, [1], ..., None], stack[::-1, [1], ..., None]
    )
    np.testing.assert_array_equal(data[1:][::2, 1][1], stack[3, 1])


def test_it_behaves_as_any_dask_array(path, stack):
    io.write(path, io.Image(stack))
    data = io.read(path, lazy=True)[0].data
    mixed = np.stack([dask.array.from_array(stack) + data, np.add(data * 1, data)])
    assert isinstance(mixed, dask.array.Array)
    np.testing.assert_array_equal(mixed, [2 * stack] * 2)
    with pytest.raises(IndexError):
        data[5]
    data[0] = 7
    assert (data[0].compute() == 7).all()


def test_only_large_files_are_lazy_and_a_frame_is_one_task(path, stack, monkeypatch):
    io.write(path, io.Image(stack))
    assert isinstance(io.read(path)[0].data, np.ndarray)
    monkeypatch.setattr(_lazy, "LARGE_BYTES", stack.nbytes - 1)
    monkeypatch.setattr(pixels, "_BLOCK_BYTES", stack[0].nbytes)
    data = io.read(path)[0].data
    assert (len(data.dask), len(data[3].dask)) == (5, 1)


@pytest.mark.parametrize("lazy", [False, True])
def test_pyramid_levels(path, stack, lazy):
    with tifffile.TiffWriter(path) as file:
        file.write(stack, subifds=1, tile=(16, 16))
        file.write(stack[..., ::2, ::2], subfiletype=1, tile=(16, 16))
    (image,) = io.read(path, lazy=lazy)
    (level,) = image.levels
    np.testing.assert_array_equal(level, stack[..., ::2, ::2])


@pytest.mark.parametrize("most_held", [0, 10**6])
def test_saving_over_the_source_of_a_lazy_array(path, stack, most_held, monkeypatch):
    monkeypatch.setattr(_source, "_MOST_HELD", most_held)
    io.write(path, io.Image(stack))
    data = io.read(path, lazy=True)[0].data
    io.write(path, io.Image(data[1:] + 1))
    np.testing.assert_array_equal(data, stack)
    np.testing.assert_array_equal(io.read(path)[0].data, stack[1:] + 1)
    assert list(path.parent.iterdir()) == [path]
    with pytest.raises(OSError, match="has changed"):
        pickle.loads(pickle.dumps(data)).compute()


def test_a_source_that_changed_is_not_taken_for_a_full_disk(path, stack):
    io.write(path, io.Image(stack))
    (image,) = io.read(path, lazy=True)
    path.write_bytes(path.read_bytes() + b"more")
    with pytest.raises(OSError, match="has changed") as caught:
        io.write(path.with_name("copy.tif"), image)
    assert "disk" not in str(caught.value).replace(str(path), "")


@pytest.mark.parametrize("chunks", [1, (2, 1, 9, 50), (1, 2, 40, 50), -1])
def test_planes_come_in_order_whatever_the_chunks(stack, chunks, monkeypatch):
    monkeypatch.setattr(_streaming, "_BATCH_BYTES", 5000)
    monkeypatch.setattr(_streaming, "_MOST_BYTES", 17000)
    data = dask.array.from_array(stack, (1, 1, 40, 50) if chunks == 1 else chunks)
    found = list(_streaming.planes(data))
    np.testing.assert_array_equal(found, stack.reshape(-1, 40, 50))


@pytest.mark.slow
def test_writing_holds_a_batch_at_a_time(path, monkeypatch):
    monkeypatch.setattr(_streaming, "_BATCH_BYTES", 2**20)
    data = dask.array.ones((64, 512, 512), np.uint16, chunks=(1, -1, -1)) + 1
    tracemalloc.start()
    try:
        io.write(path, io.Image(data))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < data.nbytes / 3
    assert (tifffile.imread(path) == 2).all()


def with_edited_xml(path, stack, *edits):
    fields = {"axes": "TCYX", "Name": "cells", "PhysicalSizeX": 0.5}
    tifffile.imwrite(path, stack, metadata=fields)
    xml = tifffile.tiffcomment(path)
    for old, new in edits:
        assert old in xml
        xml = xml.replace(old, new)
    tifffile.tiffcomment(path, xml.encode())


RENAMED = 'PlaneCount="10"><UUID FileName="old.ome.tif">urn:uuid:1</UUID></TiffData>'


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("edit", "warning", "step"),
    [
        (("cells", "R&D \x01"), "mended characters", 0.5),
        (("</Pixels>", ""), "not valid", 1),
        (('PlaneCount="10"/>', RENAMED), "renamed", 0.5),
        (('<TiffData IFD="0" PlaneCount="10"/>', ""), "does not match", 0.5),
    ],
)
def test_faulty_ome_xml_opens_with_a_warning(path, stack, edit, warning, step, lazy):
    with_edited_xml(path, stack, edit)
    with pytest.warns(UserWarning, match=warning):
        (image,) = io.read(path, lazy=lazy)
    np.testing.assert_array_equal(np.reshape(image.data, stack.shape), stack)
    assert image.scale[-1] == step


def test_ome_xml_that_claims_terabytes_is_refused(path, stack):
    with_edited_xml(path, stack, ('SizeT="5"', 'SizeT="2000000000"'))
    with pytest.raises(ValueError, match="4,000,000,000 planes"):
        io.read(path)


@pytest.mark.parametrize("tags", [("ImageLength",), ("ImageWidth",)])
def test_a_plane_that_its_strips_cannot_hold_is_refused(path, stack, tags):
    tifffile.imwrite(path, stack[0, 0], ome=False, compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag in tags:
            file.pages.first.tags[tag].overwrite(10_000_000)
    with pytest.raises(ValueError, match="damaged"):
        io.read(path)


def test_a_companion_opens_its_set(public_data):
    folder = public_data / "tiff" / "companion"
    planes = [tifffile.imread(each, key=0) for each in sorted(folder.glob("*.tiff"))]
    (image,) = io.read(folder / "multifile.companion.ome")
    np.testing.assert_array_equal(image.data, planes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*claims 3500 planes")
def test_every_public_tiff_is_the_same_lazily(public_data):
    for path in sorted(public_data.rglob("*.tif*")):
        for lazy, eager in zip(io.read(path, lazy=True), io.read(path), strict=True):
            copy = pickle.loads(pickle.dumps(lazy.data))
            np.testing.assert_array_equal(copy.compute(), eager.data, path, strict=True)
