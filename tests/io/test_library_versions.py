"""Files do not depend on a library's version, and are not blamed for our faults."""

import logging
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_resample import io
from napari_resample.io._header import Header
from napari_resample.io._instruments import nikon
from napari_resample.io._tiff import imagej_description

from .instrument_files import MOVIES

FIXTURES = Path(__file__).with_name("fixtures")
NAME = r'the "best" cell, C:\data\u005C a=b 細胞'


def assert_whole(path):
    (image,) = io.read(path)
    assert (image.name, image.value_calibration) == (NAME, (1, 0.5, "µg"))
    assert (image.scale, image.units) == ((2, 0.25, 0.25), ("µm",) * 3)
    np.testing.assert_array_equal(image.data.ravel(), np.arange(24))


@pytest.mark.parametrize("version", ["2026.3", "2026.12"])
def test_released_files_open_whichever_tifffile_wrote_them(version):
    assert_whole(FIXTURES / f"quoted-note-tifffile-{version}.tif")


def test_imagej_text_is_escaped_exactly_once(tmp_path):
    image = io.Image(
        np.arange(24, dtype="u2").reshape(2, 3, 4),
        "ZYX",
        name=NAME,
        scale=(2, 0.25, 0.25),
        units=("µm",) * 3,
        value_calibration=(1, 0.5, "µg"),
    )
    io.write(path := tmp_path / "a.tif", image)
    assert_whole(path)
    lines = tifffile.tiffcomment(path).splitlines()
    assert {r"unit=\u00B5m", r"vunit=\u00B5g"} <= set(lines)
    assert r'"name":"the \"best\" cell' in lines[-1]


@given(st.text(st.characters(exclude_characters="\\", exclude_categories=["Cs"])))
def test_any_text_survives_escaping(text):
    escaped = imagej_description.escaped(text)
    assert escaped.isascii()
    assert escaped.isprintable()
    assert imagej_description.unescaped(escaped) == text


@pytest.mark.parametrize("fault", [AttributeError, TypeError])
@pytest.mark.parametrize("name", [*MOVIES, "a.tif", "a.ome.tif"])
def test_a_fault_in_a_reader_is_not_blamed_on_the_file(
    tmp_path, monkeypatch, name, fault
):
    def fail(*arguments, **keywords):
        raise fault("no such thing")

    write = MOVIES.get(name, lambda path, data: io.write(path, io.Image(data, "TCYX")))
    write(path := tmp_path / name, np.ones((3, 2, 16, 16), "u2"))
    monkeypatch.setattr(Header, "__init__", fail)
    with pytest.raises(
        ValueError, match=f"{name}.*{fault.__name__}.*no such"
    ) as raised:
        io.read(path)
    assert "damaged" not in str(raised.value)
    assert isinstance(raised.value.__cause__, fault)


def test_a_czi_whose_blocks_are_in_other_files_is_refused(tmp_path):
    MOVIES["a.czi"](path := tmp_path / "a.czi", np.ones((3, 2, 16, 16), "u2"))
    content = bytearray(path.read_bytes())
    # In an entry of the directory, the file part follows 14 bytes of other fields.
    entry = content.index(b"DV", content.index(b"ZISRAWDIRECTORY"))
    content[entry + 14] = 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="one of several files"):
        io.read(path)


def test_an_nd2_library_without_its_frame_table_is_named():
    file = SimpleNamespace(is_legacy=False, attributes=SimpleNamespace(sequenceCount=3))
    with pytest.warns(UserWarning, match="missing frames cannot be detected"):
        nikon._check_frames(Path("a.nd2"), SimpleNamespace(file=file), 3, 100)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_truncation_is_noticed_when_tifffiles_logger_is_silenced(
    tmp_path, caplog, name
):
    caplog.set_level(logging.CRITICAL, "tifffile")
    image = io.Image(np.ones((4, 16, 16), "u2"), "ZYX", units=("µm",) * 3)
    io.write(path := tmp_path / name, image)
    whole = path.read_bytes()
    for length in range(8, len(whole) - 2, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            io.read(path)
