"""The table of what became of each file of a batch."""

import csv
import itertools
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_resample import _atomic, align
from napari_resample._staging import Leftovers
from napari_resample._wording import printable
from napari_resample.io import _jobs

from .steps import Edited


class Row(NamedTuple):
    """What became of one file. The drift is in pixels, and frames count from 0."""

    file: str
    largest_drift: str = ""
    flagged_frames: str = ""
    verdict: str = ""
    error: str = ""

    @classmethod
    def of(cls, source: Path, results: Sequence[Edited]) -> "Row":
        """Sum up the alignments that were made in a file."""
        found = [
            v for each in results for v in each.values if isinstance(v, align.Alignment)
        ]
        if not found:
            return cls(str(source), verdict="Done.")
        drift = max(np.linalg.norm(each.shifts, axis=1).max() for each in found)
        flagged = sorted(
            {int(n) for each in found for n in np.flatnonzero(each.flagged)}
        )
        verdicts = dict.fromkeys(each.verdict for each in found)
        return cls(
            str(source), f"{drift:.2f}", " ".join(map(str, flagged)), " ".join(verdicts)
        )


def as_lines(rows: Sequence[Row]) -> list[str]:
    """Lay the table out in columns."""
    lines = [("File", "Drift (px)", "Flagged frames", "Verdict or error")]
    for file, drift, flagged, verdict, error in rows:
        frames = textwrap.shorten(flagged, 24, placeholder=" ...")
        words = verdict or f"Error: {error}"
        lines.append((printable(file), drift or "-", frames or "-", words))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def save(
    rows: Sequence[Row], first: _jobs.Job, leftovers: Leftovers, *, resume: bool = False
) -> Path:
    """Write a CSV that a spreadsheet shows as it is, beside the results and older ones.

    To `resume` is to replace an older one, if this has all of its verdicts.
    """
    lines = [list(Row._fields), *map(_cells, rows)]
    stem = "summary" if first.in_batch else f"{_jobs.split(first.target)[0]}-summary"
    names = (f"{stem}-{n}.csv" if n > 1 else f"{stem}.csv" for n in itertools.count(1))
    path = next(
        path
        for path in map(first.target.with_name, names)
        if not os.path.lexists(path) or (resume and _is_superseded(path, lines))
    )
    leftovers.remove(path)
    with (
        _atomic.replacing(path, overwrite=resume) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        csv.writer(file).writerows(lines)
    return path


def _cells(row: Row) -> list[str]:
    # A name without an ending could be taken for a number or a date.
    name = _as_text(row.file, not re.search(r"\.\d*[A-Za-z]\w+$", row.file))
    cells = [name, *row[1:3], *map(_as_text, row[3:])]
    return [cell.encode(errors="backslashreplace").decode() for cell in cells]


def _is_superseded(path: Path, lines: list[list[str]]) -> bool:
    """Tell whether each line of a table is among the new ones, or was an error."""
    new = {line[0]: line for line in lines}
    try:
        # An open spreadsheet locks its file on Windows.
        _atomic.check_writable(path, overwrite=True)
        with path.open(encoding="utf-8-sig", newline="") as file:
            old = list(csv.reader(file))
    except (OSError, ValueError, csv.Error):
        return False
    return old[:1] == lines[:1] and all(
        len(line) == len(Row._fields)
        and line[0] in new
        and (line == new[line[0]] or not any(line[1:-1]))
        for line in old
    )


def _as_text(cell: str, doubtful: bool = False) -> str:
    formula = cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
    number = doubtful and re.search(r"\d|^(true|false)$", cell, re.IGNORECASE)
    return f"'{cell}" if formula or number else cell
