"""The calibration of a TIFF that has only the baseline tags."""

from typing import Any

from .header import Calibration, Header, pixel_size

_INCH = 2
_MICROMETRES = {_INCH: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # by ResolutionUnit
_FINEST_PRINT_DPI = 1200
_SCREEN_AND_PRINT_DPI = (72, 96, 150, 300, 600)


def parse(page: Any) -> Header:
    """Take the resolution as a pixel size, unless it is only a size for printing."""
    code = page.tags.valueof("ResolutionUnit", _INCH)
    x, y = pixel_size(page, "X"), pixel_size(page, "Y")
    if code not in _MICROMETRES or x is None or y is None or x == y == 1:
        return Header()
    x, y = x * _MICROMETRES[code], y * _MICROMETRES[code]
    dpi = round(_MICROMETRES[_INCH] / x)
    if dpi in _SCREEN_AND_PRINT_DPI or (code == _INCH and dpi <= _FINEST_PRINT_DPI):
        return Header()
    return Header({"Y": Calibration(y, "µm"), "X": Calibration(x, "µm")})
