"""Numba's cache on disk, made to notice every change and to survive any damage."""

import hashlib
import pickle
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

# A loop takes in functions and constants from other files, which Numba does not watch.
_PACKAGES = ("_runtime", "align", "resample")


@cache
def _sources() -> bytes:
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(
        each for name in _PACKAGES for each in (root / name).rglob("*.py")
    ):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.digest()


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each entry says what it is, since a full disk can leave an old one in its place."""

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle can raise anything
            return {}

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        if (entry := super().load(key)) is None or zlib.crc32(entry[1]) != entry[0]:
            return None
        stamp, own_key, data = pickle.loads(entry[1])
        return data if (stamp, own_key) == (self._source_stamp, key) else None


class Cache(caching.FunctionCache):  # type: ignore[misc]
    """The compiled forms of one function. Any failure is only a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = _sources(), self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
