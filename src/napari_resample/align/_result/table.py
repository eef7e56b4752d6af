"""Reading a table of shifts, however a spreadsheet has saved it."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from napari_resample.align._result import dropped
from napari_resample.align._result.checks import NO_REASON

T = TypeVar("T")
Row = tuple[int, list[str]]

#: Pixels. Another tool's coordinate beyond this is damage, not motion.
FARTHEST = 1e9
#: In the column of flags, for a frame that is left out.
DROPPED = "dropped"

_SHIFTS = ("shift_z", "shift_y", "shift_x")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[-+\N{MINUS SIGN}]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"[-+\N{MINUS SIGN}]?\d*([.,])\d+")
_TRUTHS = {"": False, "false": False, "no": False, "true": True, "yes": True}


class Table(NamedTuple):
    """The columns' names, as `plain_name` gives them, and the rows with their lines."""

    names: list[str]
    rows: list[Row]

    def column(self, name: str, parse: Callable[[str], T]) -> list[T]:
        """Return the values of one column."""
        if self.names.count(name) > 1:
            raise ValueError(f"it has more than one column called {name}")
        values, marks = [], _decimal_marks(self.rows)
        for line, cells in self.rows:
            try:
                values.append(value := parse(cell := cells[self.names.index(name)]))
                if isinstance(value, float):
                    _check_not_grouped(cell, marks)
            except ValueError as error:
                raise ValueError(f"line {line}, column {name}: {error}") from None
        return values

    def in_order(self, name: str) -> "Table":
        """Sort the rows by a column that counts the frames from 0 or from 1."""
        frames = self.column(name, _number)
        order = sorted(range(len(frames)), key=frames.__getitem__)
        for due, index in enumerate(order, int(min(frames) >= 1)):
            if frames[index] != due:
                raise ValueError(
                    "its frames must count up from 0 or 1, with none left out or "
                    f"repeated, but line {self.rows[index][0]} has {frames[index]:g} "
                    f"where {due} is due"
                )
        return self._replace(rows=[self.rows[index] for index in order])


def decode(data: bytes) -> str:
    """Return a file's text, in the encoding that its first bytes show."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive, not text; export it as CSV")
    encoding = next((e for m, e in _MARKS.items() if data.startswith(m)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # All that is read is ASCII, so a title in some code page may come out garbled.
    return data.decode(encoding, errors="replace")


def read_table(text: str) -> dict[str, Any] | None:
    """Return the shifts, scores, flags and axes of our table; None for any other."""
    found = find(
        text, lambda names: "frame" in names and len({*_SHIFTS} & {*names}) > 1
    )
    if found is None:
        return None
    names = found.names
    if unknown := [n for n in names if n.startswith("shift") and n not in _SHIFTS]:
        raise ValueError(f"its column {unknown[0]} is none of {', '.join(_SHIFTS)}")
    if DROPPED in names:
        raise ValueError(
            "a frame is dropped by that word in the column flagged, not by a column "
            f"{DROPPED}"
        )
    # Rows may have been sorted by any column.
    column = found.in_order("frame").column
    shifts = [name for name in _SHIFTS if name in names]
    reasons = column("flagged", _reason) if "flagged" in names else None
    return {
        "shifts": list(zip(*(column(name, _number) for name in shifts), strict=True)),
        "scores": column("score", _number) if "score" in names else None,
        "reasons": reasons,
        "axes": "T" + "".join(name[-1] for name in shifts),
    }


def find(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Find the delimiter and the line that give the expected column names."""
    for delimiter in ",;\t|":
        rows = _rows(text, delimiter)
        for place, (_, cells) in enumerate(rows):
            if len(cells) > 1 and is_header(names := list(map(plain_name, cells))):
                return Table(names, _checked_rows(rows[place + 1 :], names))
    return None


def plain_name(cell: str) -> str:
    """Return a name in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", cell.lower())


def _rows(text: str, delimiter: str) -> list[Row]:
    lines = io.StringIO(unicodedata.normalize("NFKC", text), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = (
        (reader.line_num, [c.strip().strip("\ufeff\x1a") for c in r]) for r in reader
    )
    return [(line, cells) for line, cells in rows if any(cells)]


def _checked_rows(rows: list[Row], names: list[str]) -> list[Row]:
    if not rows:
        raise ValueError("it has no rows under the names of its columns")
    named = max(place for place, name in enumerate(names) if name) + 1
    for line, cells in rows:
        if any(cells[named:]):
            raise ValueError(
                f"line {line} has more cells than the header's {named}; with decimal "
                "commas, separate the columns by semicolons"
            )
    return [(line, cells + [""] * (named - len(cells))) for line, cells in rows]


def _decimal_marks(rows: list[Row]) -> set[str]:
    """Return the marks that numbers have where no thousands separator could be."""
    cells = (cell for _, row in rows for cell in row if not _GROUPED.fullmatch(cell))
    return {match[1] for match in map(_FRACTION.fullmatch, cells) if match}


def _check_not_grouped(cell: str, decimal_marks: set[str]) -> None:
    """Refuse the likes of 1,234, unless the other numbers show it to be a fraction."""
    match = _GROUPED.fullmatch(cell)
    if match and (decimal_marks or {"."}) != {match[1]}:
        raise ValueError(
            f"{cell!r} may be a fraction or a number of thousands; save the table with "
            "one kind of decimal mark, and without thousands separators"
        )


def _reason(cell: str) -> str:
    return dropped.REASON if cell.lower() == DROPPED else NO_REASON * truth(cell)


def _number(cell: str) -> float:
    try:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is not a finite number" if cell else "it is empty")
    return value


def pixels(cell: str) -> float:
    """Read a coordinate or a distance that another tool wrote."""
    if abs(value := _number(cell)) > FARTHEST:
        raise ValueError(f"{cell!r} is further than any image reaches")
    return value


def truth(cell: str) -> bool:
    """Read a yes or a no."""
    if cell.lower() in _TRUTHS:
        return _TRUTHS[cell.lower()]
    if not re.fullmatch(r"[01]([.,]0*)?", cell):
        raise ValueError(f"{cell!r} is neither 0 nor 1")
    return cell[0] == "1"
