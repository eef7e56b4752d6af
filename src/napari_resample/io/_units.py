"""One symbol for each unit, whatever a file or a user calls it."""

import re
import unicodedata

#: The unit of an axis that has no calibration, as in napari.
PIXEL = "pixel"

#: The size of each unit of length, in metres.
LENGTHS = {
    "pm": 1e-12,
    "Å": 1e-10,
    "nm": 1e-9,
    "µm": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "inch": 0.0254,
    "m": 1.0,
    "km": 1e3,
}

#: The size of each unit of time, in seconds.
DURATIONS = {
    "fs": 1e-15,
    "ps": 1e-12,
    "ns": 1e-9,
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}

#: The full name of each symbol, as OME-Zarr and napari have it.
FULL_NAMES = {
    "pm": "picometer", "Å": "angstrom", "nm": "nanometer", "µm": "micrometer",
    "mm": "millimeter", "cm": "centimeter", "m": "meter", "km": "kilometer",
    "fs": "femtosecond", "ps": "picosecond", "ns": "nanosecond", "µs": "microsecond",
    "ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day",
}  # fmt: skip
_PREFIXES = (
    "yocto", "zepto", "atto", "femto", "pico", "nano", "micro", "milli", "centi", "deci",
    "", "hecto", "kilo", "mega", "giga", "tera", "peta", "exa", "zetta", "yotta",
)  # fmt: skip
#: The units that OME-Zarr lists. Those without a symbol here keep these names.
NAMED_LENGTHS = {f"{prefix}meter" for prefix in _PREFIXES} | {
    "angstrom", "inch", "foot", "yard", "mile", "parsec",
}  # fmt: skip
NAMED_DURATIONS = {f"{prefix}second" for prefix in _PREFIXES} | {
    "minute",
    "hour",
    "day",
}

_SPELLINGS = {
    PIXEL: "px pix dimensionless frame slice none",
    "pm": "picometer",
    "Å": "a angstrom ångström",
    "nm": "nanometer",
    "µm": "um micron micrometer mum",
    "mm": "millimeter",
    "cm": "centimeter",
    "inch": 'in inches "',
    "m": "meter",
    "km": "kilometer",
    "fs": "fsec femtosecond",
    "ps": "psec picosecond",
    "ns": "nsec nanosecond",
    "µs": "us usec µsec microsecond",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
}


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("metre", "meter")


_SYMBOLS = {
    _fold(spelling): symbol
    for symbol, spellings in _SPELLINGS.items()
    for spelling in (symbol, *spellings.split())
}


def symbol(unit: object) -> str:
    """Return the symbol of a unit; a name that is not known comes back as it is."""
    text = "" if unit is None else str(unit).strip()
    # ImageJ's escapes also find their way into other formats.
    text = re.sub(r"\\+u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), text)
    # UTF-8 that was once decoded as Latin-1.
    text = text.replace("Âµ", "µ").replace("Î¼", "µ")
    if text in ("Mm", "Pm", "Ms", "Ps"):  # mega and peta, which folding would make tiny
        return text
    folded = _fold(text).rstrip(".") or PIXEL
    singular = folded.removesuffix("s") if len(folded) > 2 else folded
    return _SYMBOLS.get(folded, _SYMBOLS.get(singular, text))


def convert(value: float, source: str, target: str) -> float | None:
    """Express a value in another unit; None if the two measure different things."""
    if source == target:
        return value
    for sizes in (LENGTHS, DURATIONS):
        if source in sizes and target in sizes:
            return value * sizes[source] / sizes[target]
    return None
