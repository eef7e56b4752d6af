import errno
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from napari_resample import _atomic


def is_store(folder):
    return (folder / "marker").exists()


def write_store(path, text):
    with _atomic.replacing(path, is_store=is_store) as temporary:
        temporary.mkdir()
        (temporary / "marker").write_text(text)


@pytest.mark.parametrize("platform", [sys.platform, "other"])
def test_a_store_is_replaced_and_a_pin_keeps_the_old_one(
    tmp_path, platform, monkeypatch
):
    monkeypatch.setattr(_atomic, "sys", SimpleNamespace(platform=platform))
    write_store(path := tmp_path / "a.zarr", "first")
    write_store(path, "second")
    pin = _atomic.pin(path)
    write_store(path, "third")
    assert (path / "marker").read_text() == "third"
    assert (pin.path / "marker").read_text() == "second"
    del pin
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path):
    (path := tmp_path / "a.zarr").mkdir()
    (path / "thesis.txt").write_text("mine")
    with pytest.raises(IsADirectoryError, match="other files"):
        write_store(path, "new")
    assert (path / "thesis.txt").read_text() == "mine"


def test_a_killed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.tif").write_text("old")
    script = (
        "import os, sys; from napari_resample import _atomic\n"
        "with _atomic.replacing(sys.argv[1]) as new: new.write_text('ha'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert path.read_text() == "old"


def test_a_disk_error_reported_once_during_a_write_keeps_the_old_file(
    tmp_path, monkeypatch
):
    (path := tmp_path / "a.tif").write_text("old")
    reported = threading.Event()

    def fail_once(descriptor):
        if not reported.is_set():
            reported.set()
            raise OSError(errno.EIO, "Input/output error")

    def write():
        with _atomic.replacing(path) as new:
            new.write_text("new")
            assert reported.wait(30)

    monkeypatch.setattr(_atomic, "_SYNC_SECONDS", 0.001)
    monkeypatch.setattr(_atomic.os, "fsync", fail_once)
    with pytest.raises(OSError, match=r"Input/output error.*a\.tif"):
        write()
    assert path.read_text() == "old"
