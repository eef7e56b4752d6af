"""Compiled code on disk.

Each compiled version of a function is one file, which is replaced atomically, so
processes that start together need no lock. A file begins with a checksum of its content
and of the source that it was compiled from: a damaged or outdated one is a miss.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from .fingerprint import fingerprint

_PACKAGE = Path(__file__).parents[1]
# These shape all compiled code without being named in it.
_COMPILER_FILES = ("emitting.py", "numba_internals.py", "simd.py")
_NUMBA_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)
_CHECKSUM_BYTES = 32


def _compiler_source() -> list[bytes]:
    try:
        return [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES]
    except OSError:  # a frozen application has no sources, and cannot be edited
        return []


# Read at import, so that it describes the code that is running.
_COMPILER_DIGEST = hashlib.sha256(b"".join(_compiler_source())).digest()


def _candidates() -> Iterator[Path]:
    # Two installations may differ in version, and would replace each other's entries.
    own = hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:12]
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, f"napari-resample-{own}")
    yield _PACKAGE / "__pycache__" / "compiled"
    with suppress(RuntimeError):  # there is no home folder
        yield _user_cache() / "napari-resample" / own


def _user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile, which on Windows retries a refusal for ever.
        probe = folder / f"{uuid.uuid4().hex}.part"
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def writable_folder() -> Path | None:
    """Return the folder in which compiled code is saved, if there is one."""
    return next(filter(_is_writable, _candidates()), None)


def _searched_folders() -> Iterator[Path]:
    """Yield the folder that is written, after any read-only ones that precede it."""
    for folder in _candidates():
        yield folder
        if _is_writable(folder):
            return


class FunctionCache:
    """The compiled versions of one function."""

    def __init__(
        self, function: Callable[..., Any], options: dict[str, object]
    ) -> None:
        self._function, self._options = function, options

    def load(self, variant: str) -> bytes | None:
        """Return what was saved for `variant`, unless the source has changed since."""
        name = self._file_name(variant)
        for folder in _searched_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                payload = content[_CHECKSUM_BYTES:]
                if content[:_CHECKSUM_BYTES] == self._checksum(name, payload):
                    return payload
        return None

    def save(self, variant: str, payload: bytes) -> None:
        """Keep `payload` for later processes, if any folder can be written."""
        if (folder := writable_folder()) is None:
            return
        name = self._file_name(variant)
        partial = folder / f"{uuid.uuid4().hex}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._checksum(name, payload) + payload)
            partial.replace(folder / name)
        finally:
            partial.unlink(missing_ok=True)

    def _file_name(self, variant: str) -> str:
        function = self._function
        identity = (
            function.__module__,
            function.__qualname__,
            variant,
            sys.implementation.cache_tag,
            getattr(sys, "abiflags", ""),
            [library.__version__ for library in (llvmlite, numba, np)],
            [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS],
        )
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()
        return f"{function.__name__.strip('<_>')}-{digest[:24]}.nbc"

    def _checksum(self, name: str, payload: bytes) -> bytes:
        source = fingerprint(self._function, self._options)
        return hashlib.sha256(
            _COMPILER_DIGEST + source + name.encode() + payload
        ).digest()
