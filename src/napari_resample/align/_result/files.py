"""Alignments on disk: versioned JSON, tables of shifts, and other tools' files."""

import csv
import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample import _notices
from napari_resample._atomic import replacing
from napari_resample.align._layout import Layout
from napari_resample.align._result import dropped, fast4dreg, multistackreg, xy
from napari_resample.align._result.checks import NO_REASON, check_model
from napari_resample.align._result.motion import are_translations
from napari_resample.align._result.table import DROPPED, decode, read_table

T = TypeVar("T")

FORMAT = "napari-resample alignment"
VERSION = 3
#: What each version must have beyond the one before.
_REQUIRED = (
    ("matrices", "scores", "flagged", "axes", "frame_shape"),
    ("reasons", "uncertainty", "notes"),
    ("dropped",),
)
_OPTIONAL = ("model", "reference_shape", "local_shifts", "centre")

_TABLES = {".csv": ",", ".tsv": "\t"}
WRITTEN = (".json", *_TABLES, ".txt")
_READ = (*WRITTEN, ".njt", ".npy")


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


def check_holds(path: Path, model: str, ndim: int | None = None) -> None:
    """Raise the `ValueError` that saving such an alignment under this name would.

    Parameters
    ----------
    path : Path
        The file; its suffix chooses the format.
    model : str
        The kind of motion.
    ndim : int, optional
        The number of spatial axes, if it is known.
    """
    suffix = _suffix(path, WRITTEN)
    check_model(model)
    if suffix in _TABLES and model != "translation":
        raise _loss(path, f"{model} motion")
    if suffix == ".txt" and model == "nonrigid":
        raise _loss(path, "nonrigid motion")
    if suffix == ".txt" and ndim not in (None, 2):
        raise _loss(path, f"motion in {ndim}-D")


def write(alignment: Any, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write `alignment` in the format that the suffix names."""
    suffix = _suffix(path, WRITTEN)
    writer: Callable[[Any, TextIO], None] = _write_json
    check_loses_nothing(alignment, Path(path))
    if suffix != ".json":
        writer = multistackreg.write_transformations
    if suffix in _TABLES:
        writer = partial(_write_table, delimiter=_TABLES[suffix])
    with (
        replacing(path, overwrite=overwrite) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        writer(alignment, file)


def read(build: Callable[..., T], path: str | os.PathLike[str]) -> T:
    """Read a file, and hand its fields to `build`."""
    suffix = _suffix(path, _READ)
    data = Path(path).read_bytes()
    problem = f"cannot read an alignment from {path}"
    try:
        return build(**_fields(data, Path(path), suffix))
    except KeyError as error:
        raise ValueError(f"{problem}: it has no {error}") from error
    except (ValueError, TypeError, OverflowError, csv.Error) as error:
        raise ValueError(f"{problem}: {error}") from error


def _suffix(path: str | os.PathLike[str], known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise ValueError(
            f"an alignment's file must end in {', '.join(known[:-1])} or {known[-1]}, "
            f"not {os.fspath(path)}"
        )
    return suffix


def check_loses_nothing(alignment: Any, path: Path) -> None:
    """Go by the motion that there is, which may be less than its model allows."""
    if path.suffix.lower() == ".json":
        return
    model, space = alignment.model, _space(alignment)
    if alignment.local_shifts is None:
        if are_translations(alignment.matrices):
            model = "translation"
        elif model == "nonrigid" and path.suffix.lower() == ".txt":
            model = "affine"
    check_holds(path, model, len(space))
    if alignment.reference_shape != alignment.frame_shape:
        raise _loss(path, "a reference of another size")
    if path.suffix.lower() == ".txt" and space != "yx":
        raise _loss(path, f"the order of the axes {alignment.axes}")
    if path.suffix.lower() == ".txt" and dropped.frames(alignment.reasons):
        raise _loss(path, "which frames are dropped")


def _loss(path: Path, what: str) -> ValueError:
    suffix = path.suffix.lower()
    holds = "MultiStackReg's .txt holds only matrices in x and y"
    if suffix in _TABLES:
        holds = f"a {suffix[1:].upper()} holds only translations"
    return ValueError(
        f"{holds}, and would lose {what}; save to {path.with_suffix('.json').name} "
        "instead"
    )


def _space(alignment: Any) -> str:
    return Layout(alignment.axes).without_channels().letters[1:].lower()


def _fields(data: bytes, path: Path, suffix: str) -> dict[str, Any]:
    if suffix == ".npy":
        return xy.read_npy(data)
    if suffix == ".njt":
        return {"matrices": translations(fast4dreg.read_njt(data, path))}
    text = decode(data)
    if suffix == ".json":
        return from_fields(json.loads(text))
    if (fields := read_table(text)) is not None:
        return {"matrices": translations(np.array(fields.pop("shifts"))), **fields}
    if multistackreg.is_transformation_file(text):
        return multistackreg.read_transformations(text)
    if (shifts := fast4dreg.read_text(text, path)) is not None:
        return {"matrices": translations(shifts)}
    raise ValueError(
        "it needs a row that names the columns frame, shift_y and shift_x, separated "
        "by commas, semicolons or tabs; nor is it MultiStackReg's transformation file, "
        "or Fast4DReg's drift table or settings"
    )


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
            "version": 2,
            "reasons": alignment.reasons,
            "uncertainty": np.where(
                unknown, np.array(None), alignment.uncertainty
            ).tolist(),
            "notes": alignment.notes,
        }
    # Older releases must refuse such a file, or they would keep these frames.
    if gone := dropped.frames(alignment.reasons):
        fields |= {"version": 3, "dropped": gone}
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


def from_fields(fields: Any) -> dict[str, Any]:
    """Return the arguments of the alignment that the JSON describes."""
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f"its format is not {FORMAT!r}")
    if isinstance(version := fields["version"], bool | str):
        raise ValueError(f"its version must be a number, not {json.dumps(version)}")
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"it has version {version!r}, and this release of "
            f"napari-resample reads up to version {VERSION}"
        )
    names = [name for each in _REQUIRED[: int(version)] for name in each]
    if missing := [name for name in names if name not in fields]:
        raise ValueError(f"it has no {missing[0]!r}, which version {version} needs")
    for name in fields:
        if name not in ("format", "version", *names, *_OPTIONAL):
            _notices.warn(
                f"an alignment of version {version} has no field {name!r}; it is ignored"
            )
    if isinstance(flags := fields["flagged"], list) and str in map(type, flags):
        raise ValueError("flagged must hold true and false, without quotation marks")
    found = {n: fields[n] for n in names} | {n: fields.get(n) for n in _OPTIONAL}
    if "dropped" in found:
        found["reasons"] = dropped.marked(fields["reasons"], found.pop("dropped"))
    return found


def _write_table(alignment: Any, file: TextIO, delimiter: str) -> None:
    space = _space(alignment)
    table = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    table.writerow(["frame", *(f"shift_{a}" for a in space), "score", "flagged"])
    for frame, shift in enumerate(alignment.shifts.tolist()):
        score, flagged = alignment.scores[frame], alignment.flagged[frame]
        # A word in this column, unlike a further column, stops older releases.
        flag = DROPPED if alignment.reasons[frame] == dropped.REASON else int(flagged)
        table.writerow([frame, *shift, float(score), flag])
