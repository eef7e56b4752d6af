"""The files that hold one image between them."""

import re
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from . import integrity, ndtiff, ome


def members(path: Path) -> set[Path]:
    """Return the other files on the disk that belong to the same set as a TIFF."""
    try:
        with (
            integrity.reading(path),
            tifffile.TiffFile(path, is_scanimage=False) as file,
        ):
            if file.is_ndtiff:
                names = [*ndtiff.file_names(path.parent), ndtiff.INDEX]
            elif file.ome_metadata:
                names = _ome_names(path, file.ome_metadata)
            else:
                names = _stack_names(path) if file.is_mmstack else []
    except (OSError, ValueError):
        return set()
    # A copy under another name lists the set, but the set does not list it.
    if path.name.casefold() not in {name.casefold() for name in names}:
        return set()
    others = {path.parent / name for name in set(names)}
    return {each for each in others if each.is_file() and not each.samefile(path)}


def _ome_names(path: Path, xml: str) -> list[str]:
    if "FileName" not in xml and "BinaryOnly" not in xml:
        return []
    mended = ome.mended(xml, path, [])
    if mended is None:
        return []
    if (name := ome.metadata_file(mended)) is None:
        return ome.file_names(mended)
    holder = path.parent / Path(name).name
    if holder.suffix.lower() in (".ome", ".xml"):
        xml = holder.read_text(encoding="utf-8")
    else:
        xml = str(tifffile.tiffcomment(holder))
    try:
        return [holder.name, *ome.file_names(xml)]
    except ElementTree.ParseError:
        return [holder.name, path.name]


def _stack_names(path: Path) -> list[str]:
    prefix, found, _ = path.name.partition("_MMStack")
    pattern = re.escape(prefix + found) + r".*\.tif"
    return [p.name for p in path.parent.iterdir() if re.fullmatch(pattern, p.name)]
