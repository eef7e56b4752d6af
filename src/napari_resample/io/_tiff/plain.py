"""What the baseline tags of a TIFF say."""

from typing import Any

from .. import _colours
from .._header import Calibration, Header

_INCH = 2
_MICROMETRES = {_INCH: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # by ResolutionUnit
_FINEST_PRINT_DPI = 1200
_SCREEN_AND_PRINT_DPI = (72, 96, 150, 300, 600)
_WHITE_IS_ZERO = 0
_PACKED_BITS = range(9, 16)
_LONGEST_TAG = 1 << 16
_TEXT_TAGS = (
    "ImageDescription DocumentName PageName Artist Copyright DateTime Make Model "
    "HostComputer Software"
)


def parse(page: Any) -> Header:
    """Read the pixel size, the look and the texts of a page."""
    header = Header(_resolution(page), colormaps=look(page))
    if page.bitspersample in _PACKED_BITS:
        header.bit_depth = page.bitspersample
    texts = {name: page.tags.valueof(name) for name in _TEXT_TAGS.split()}
    # What tifffile writes for itself says nothing of the image.
    own = ("tifffile", '{"shape"', "shape=", "ImageJ=")
    kept: dict[str, Any] = {
        name: text
        for name, text in texts.items()
        if isinstance(text, str) and text and not text.startswith(own)
    }
    private = (tag for tag in page.tags if tag.name.isdecimal())
    kept |= {tag.name: tag.value for tag in private if tag.count <= _LONGEST_TAG}
    if (orientation := int(page.tags.valueof("Orientation", 1))) != 1:
        kept["Orientation"] = orientation
    header.keep("tiff", kept)
    return header


def describes_each_page(file: Any) -> bool:
    """Tell whether the last page has a description of its own."""
    last = file.pages[-1].aspage().description if len(file.pages) > 1 else ""
    return last not in ("", file.pages.first.description) and last[:8] != '{"shape"'


def look(page: Any) -> list[_colours.Colormap | None]:
    """Return the one colormap that the page's kind of grey implies, if any."""
    return [_colours.INVERTED] if page.photometric == _WHITE_IS_ZERO else []


def pixel_size(page: Any, axis: str) -> float | None:
    """Return the step along X or Y that the resolution tags of a page give."""
    value = page.tags.valueof(f"{axis}Resolution")
    if isinstance(value, tuple) and len(value) == 2 and all(value):
        return float(value[1] / value[0])
    return None


def _resolution(page: Any) -> dict[str, Calibration]:
    """Take the resolution as a pixel size, unless it is only a size for printing."""
    code = page.tags.valueof("ResolutionUnit", _INCH)
    x, y = pixel_size(page, "X"), pixel_size(page, "Y")
    if code not in _MICROMETRES or x is None or y is None or x == y == 1:
        return {}
    x, y = x * _MICROMETRES[code], y * _MICROMETRES[code]
    dpi = round(_MICROMETRES[_INCH] / x)
    if dpi in _SCREEN_AND_PRINT_DPI or (code == _INCH and dpi <= _FINEST_PRINT_DPI):
        return {}
    return {"Y": Calibration(y, "µm"), "X": Calibration(x, "µm")}
