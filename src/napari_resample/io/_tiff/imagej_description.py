"""The ``key=value`` lines that ImageJ keeps in a TIFF's description.

ImageJ reads them as Java properties, so a backslash starts an escape. tifffile has
escaped and unescaped them itself since 2026.11, and left them alone before. We read and
write the text values ourselves, so that files do not depend on its version.
"""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tifffile

_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
_ESCAPED_BACKSLASH = r"\u005C"


def fields_of(file: Any) -> dict[str, Any]:
    """Return a file's ImageJ metadata, with its text values still escaped."""
    fields = dict(file.imagej_metadata)
    for line in file.pages.first.imagej_description.splitlines():
        key, _, value = map(str.strip, line.partition("="))
        if "\\" in value and key in fields:
            fields[key] = value
    return fields


def amend(path: Path, texts: dict[str, str], without: Collection[str]) -> None:
    """Add values that are already escaped to a finished file, and take some keys out."""
    written = str(tifffile.tiffcomment(path)).rstrip("\n").split("\n")
    lines = [line for line in written if line.partition("=")[0] not in without]
    lines += [f"{key.lower()}={value}" for key, value in texts.items()]
    tifffile.tiffcomment(path, "\n".join([*lines, ""]).encode("ascii"))


def escaped(text: str) -> str:
    """Escape all but printable ASCII, and keep the escapes that are there."""

    def escape(found: re.Match[str]) -> str:
        units = found[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).upper()
        return "".join(f"\\u{unit}" for unit in units.split())

    return re.sub("[^ -~]", escape, text)


def unescaped(text: object) -> str:
    """Undo `escaped`."""
    units = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), escaped_once(str(text)))
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def escaped_once(text: str) -> str:
    r"""Repair a value that was escaped by us and then again by tifffile.

    Earlier releases did that with tifffile 2026.11 and later, which made every
    backslash ``\u005C``. Neither `escaped` nor JSON writes that sequence.
    """
    if text.count("\\") == text.count(_ESCAPED_BACKSLASH):
        return text.replace(_ESCAPED_BACKSLASH, "\\")
    return text
