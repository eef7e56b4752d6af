"""Alignments on disk: versioned JSON, and a CSV table of shifts."""

import csv
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample._atomic import replacing
from napari_resample.align._layout import Layout
from napari_resample.align._result.checks import NO_REASON
from napari_resample.align._result.motion import are_translations
from napari_resample.align._result.table import decode, read_table

T = TypeVar("T")

FORMAT = "napari-resample alignment"
VERSION = 2


def translations(shifts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Turn (T, d) shifts into (T, d + 1, d + 1) homogeneous matrices."""
    matrices = np.tile(np.eye(shifts.shape[1] + 1), (len(shifts), 1, 1))
    matrices[:, :-1, -1] = shifts
    return matrices


def fits_a_table(alignment: Any) -> bool:
    """Tell whether one shift a frame says all about the motion."""
    return (
        are_translations(alignment.matrices)
        and alignment.local_shifts is None
        and alignment.reference_shape == alignment.frame_shape
    )


def write(alignment: Any, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write `alignment` in the format that the suffix names."""
    writer = _write_json if _suffix(path) == ".json" else _write_csv
    if writer is _write_csv and not fits_a_table(alignment):
        what = f"{alignment.model} motion"
        if alignment.model == "translation":
            what = "a reference of another size"
        raise ValueError(
            f"a CSV holds only translations, and would lose {what}; save to "
            f"{Path(path).with_suffix('.json').name} instead"
        )
    with (
        replacing(path, overwrite=overwrite) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        writer(alignment, file)


def read(build: Callable[..., T], path: str | os.PathLike[str]) -> T:
    """Read a file, and hand its fields to `build`."""
    reader = _read_json if _suffix(path) == ".json" else _read_csv
    data = Path(path).read_bytes()
    problem = f"cannot read an alignment from {path}"
    try:
        return build(**reader(decode(data)))
    except KeyError as error:
        raise ValueError(f"{problem}: it has no {error}") from error
    except (ValueError, TypeError, csv.Error) as error:
        raise ValueError(f"{problem}: {error}") from error


def _suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise ValueError(f"path must end in .json or .csv, not {os.fspath(path)!r}")
    return suffix


def to_fields(alignment: Any) -> dict[str, Any]:
    """Return what the JSON holds."""
    fields = {
        "format": FORMAT,
        "version": 1,
        "axes": alignment.axes,
        "frame_shape": alignment.frame_shape,
        "matrices": alignment.matrices.tolist(),
        "scores": alignment.scores.tolist(),
        "flagged": alignment.flagged.tolist(),
    }
    unknown = np.isnan(alignment.uncertainty)
    # What version 1 holds whole is written as that, for older releases to read.
    judged = alignment.notes or set(alignment.reasons) - {"", NO_REASON}
    local = alignment.local_shifts
    in_depth = local is not None and local.ndim > 4
    if judged or not unknown.all() or in_depth or alignment.centre is not None:
        fields |= {
            "version": VERSION,
            "reasons": alignment.reasons,
            "uncertainty": np.where(
                unknown, np.array(None), alignment.uncertainty
            ).tolist(),
            "notes": alignment.notes,
        }
    if alignment.model != "translation":
        fields["model"] = alignment.model
    if alignment.reference_shape != alignment.frame_shape:
        fields["reference_shape"] = alignment.reference_shape
    if alignment.centre is not None:
        fields["centre"] = alignment.centre.tolist()
    if alignment.local_shifts is not None:
        fields["local_shifts"] = alignment.local_shifts.tolist()
    return fields


def _write_json(alignment: Any, file: TextIO) -> None:
    fields = to_fields(alignment)
    lines = (f'  "{name}": {json.dumps(value)}' for name, value in fields.items())
    file.write("{\n" + ",\n".join(lines) + "\n}\n")


def _read_json(text: str) -> dict[str, Any]:
    return from_fields(json.loads(text))


def from_fields(fields: Any) -> dict[str, Any]:
    """Return the arguments of the alignment that the JSON describes."""
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f"its format is not {FORMAT!r}")
    if fields["version"] not in range(1, VERSION + 1):
        raise ValueError(
            f"it has version {fields['version']!r}, and this release of "
            f"napari-resample reads up to version {VERSION}"
        )
    names: tuple[str, ...] = ("matrices", "scores", "flagged", "axes", "frame_shape")
    if fields["version"] > 1:
        names += ("reasons", "uncertainty", "notes")
    if missing := [name for name in names if name not in fields]:
        raise ValueError(
            f"it has no {missing[0]!r}, which version {fields['version']} needs"
        )
    optional = ("model", "reference_shape", "local_shifts", "centre")
    return {n: fields[n] for n in names} | {n: fields.get(n) for n in optional}


def _write_csv(alignment: Any, file: TextIO) -> None:
    space = Layout(alignment.axes).without_channels().letters[1:].lower()
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["frame", *(f"shift_{a}" for a in space), "score", "flagged"])
    for frame, shift in enumerate(alignment.shifts.tolist()):
        score, flagged = alignment.scores[frame], alignment.flagged[frame]
        table.writerow([frame, *shift, float(score), int(flagged)])


def _read_csv(text: str) -> dict[str, Any]:
    fields = read_table(text)
    shifts = np.array(fields.pop("shifts"))
    return {"matrices": translations(shifts), **fields}
