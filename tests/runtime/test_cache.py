"""Compiled code is kept, is never stale, and is never needed."""

import errno
import importlib
import shutil
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest

import napari_resample
from napari_resample._runtime import cache, fingerprint, jit, numba_internals

from . import programs

SOURCES = {
    "constants": "import numpy as np\nOFFSET = 1\nTABLE = np.array([10, 20])\nUNUSED = 5\n",
    "helpers": """
from napari_resample._runtime.jit import inlined
from numba.extending import intrinsic
from . import constants

class Emitter:
    def emit(self, builder, value):
        return builder.mul(value, value.type(2))

@intrinsic
def doubled(typing, value):
    return value(value), lambda _, builder, __, values: Emitter().emit(builder, *values)

@inlined
def inner(value, extra=0):
    return doubled(value) + constants.OFFSET

def unrelated():
    return 7
""",
    "loops": """
from napari_resample._runtime.jit import compiled
from .constants import TABLE
from .helpers import inner

@compiled
def outer(value):
    return inner(value, 0) + TABLE[1]
""",
}


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder := tmp_path / "cache"))
    monkeypatch.setattr(numba_internals, "cache_failures", set())
    return folder


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "example").mkdir()
    for name, text in SOURCES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return folder


def imported_afresh():
    for name in [name for name in sys.modules if name.split(".")[0] == "example"]:
        del sys.modules[name]
    return importlib.import_module("example.loops").outer


def result_and_hit(loop=None):
    loop = loop or imported_afresh()
    return loop(100), bool(loop.stats.cache_hits)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("loops", "+ TABLE", "- TABLE", 181),
        ("helpers", "+ constants", "- constants", 219),
        ("helpers", "type(2)", "type(3)", 321),
        ("constants", "OFFSET = 1", "OFFSET = 4", 224),
        ("constants", "20", "30", 231),
    ],
)
def test_a_change_to_anything_that_a_loop_uses_is_a_miss(
    package, cache_folder, file, old, new, expected
):
    assert [result_and_hit(), result_and_hit()] == [(221, False), (221, True)]
    edit(package / f"{file}.py", old, new)
    assert [result_and_hit(), result_and_hit()] == [(expected, False), (expected, True)]
    assert len(list(cache_folder.rglob("*.nbc"))) == 1


def test_other_changes_keep_the_compiled_code(package):
    result_and_hit()
    edit(package / "constants.py", "UNUSED = 5", "UNUSED = 6")
    edit(package / "helpers.py", "return 7", "return 8")
    edit(package / "loops.py", "@compiled", "# A comment moves the lines.\n@compiled")
    assert result_and_hit() == (221, True)


def test_a_file_edited_after_its_import_does_not_get_the_old_code(package):
    old = imported_afresh()
    edit(package / "constants.py", "OFFSET = 1", "OFFSET = 4")
    assert result_and_hit(old) == (221, False)
    assert result_and_hit() == (224, False)


def first_field(pair):
    return pair.first


def test_the_fields_of_a_named_tuple_are_part_of_the_signature(monkeypatch):
    for fields, expected in (("first second", 1), ("second first", 2)):
        pair = namedtuple("Pair", fields, module=__name__)
        monkeypatch.setitem(globals(), "Pair", pair)
        assert jit.compiled(first_field)(pair(1, 2)) == expected


def test_what_cannot_be_traced_is_not_trusted():
    def imports():
        import math

        return math.pi

    unknown = object()
    for function in (imports, lambda: unknown):
        with pytest.raises(fingerprint.Untraceable):
            fingerprint.fingerprint(function)


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:-900] + bytes(500) + whole[-400:],
    ],
)
def test_a_damaged_entry_is_a_miss_and_is_replaced(package, cache_folder, damage):
    result_and_hit()
    (path,) = cache_folder.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [result_and_hit(), result_and_hit()] == [(221, False), (221, True)]


def test_a_full_disk_leaves_nothing_behind(package, cache_folder, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [result_and_hit(), result_and_hit()] == [(221, False)] * 2
    assert not list(filter(Path.is_file, cache_folder.rglob("*")))
    assert "No space left" in numba_internals.cache_failures.pop()


def test_a_read_only_cache_is_read_and_a_later_one_written(
    package, tmp_path, monkeypatch
):
    shared, own = tmp_path / "shared", tmp_path / "own"
    monkeypatch.setattr(cache, "_candidates", lambda: iter([shared, own]))
    result_and_hit()
    assert not own.exists()
    monkeypatch.setattr(cache, "_is_writable", lambda folder: folder == own)
    assert result_and_hit() == (221, True)
    edit(package / "constants.py", "OFFSET = 1", "OFFSET = 4")
    assert [result_and_hit(), result_and_hit()] == [(224, False), (224, True)]
    assert len(list(own.iterdir())) == 1


SHIFT = (
    programs.COUNTING
    + """
from napari_resample import resample
print(resample.shift([0, 8], 0.25, kernel="linear"), bool(compiled))
"""
)


@pytest.mark.slow
def test_processes_that_start_together_share_one_cache(cache_folder):
    started = [
        programs.start(SHIFT, NUMBA_CACHE_DIR=cache_folder, PYTHONHASHSEED=seed)
        for seed in range(4)
    ]
    assert {programs.output(each)[:5] for each in started} == {"[0 6]"}
    assert programs.run(SHIFT, NUMBA_CACHE_DIR=cache_folder) == "[0 6] False"
    assert not list(cache_folder.rglob("*.part"))


@pytest.mark.slow
def test_an_installation_with_nowhere_to_keep_compiled_code(tmp_path):
    copy = tmp_path / "napari_resample"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(napari_resample.__file__).parent, copy, ignore=ignored)
    # A file where the folders would go stops even root from making them.
    (blocker := copy / "__pycache__").touch()
    homes = ["HOME", "LOCALAPPDATA", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"]
    blocked = dict.fromkeys(homes, blocker / "home") | {"cwd": tmp_path}
    assert programs.run(SHIFT, **blocked) == "[0 6] True"
    warmup = "from napari_resample.cli import main; raise SystemExit(main(['warmup']))"
    process = programs.start(warmup, **blocked)
    assert "set NUMBA_CACHE_DIR" in process.communicate()[1]
    assert process.returncode == 1
