"""The drift tables of Fast4DReg and NanoJ, and the settings file that names them.

Despite its name, the drift is what ImageJ adds to a frame's x and y to correct it. A z
table is measured on a side view: its Y is z, in planes, and its X and XY are set to 0.
"""

import io
import os
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path, PureWindowsPath

import numpy as np

from napari_resample.align._result import table
from napari_resample.align._result.motion import Floats

_XY, _X, _Y = "xy_drift_(pixels)", "x_drift_(pixels)", "y_drift_(pixels)"
# Bytes: several million frames.
_LARGEST_TABLE = 2**28


def read_text(text: str, path: Path) -> Floats | None:
    """Return the shifts of an exported table or a settings file; None for any other."""
    if found := table.find(text, lambda names: any(map(_is_drift, names))):
        return _exported(found, path)
    if found := table.find(text, lambda names: {"setting", "value"} <= set(names)):
        return _named_by(found, path.parent)
    return None


def read_njt(data: bytes, path: Path) -> Floats:
    """Return the shifts of a NanoJ table: zipped text, with a line for each column."""
    columns: dict[str, list[float]] = {}
    for line in _unzipped(data).splitlines():
        title, *cells = line.rstrip().split("\t")
        if (name := table.plain_name(title)) in (_XY, _X, _Y):
            if name in columns:
                raise ValueError(f"it has more than one column called {title}")
            try:
                columns[name] = [table.pixels(cell) for cell in cells]
            except ValueError as error:
                raise ValueError(f"column {title}: {error}") from None
    return _shifts(columns, path)


def _is_drift(name: str) -> bool:
    return re.fullmatch(r"[xy]_drift(_?\(.*\))?", name) is not None


def _unzipped(data: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if archive.getinfo("data.txt").file_size > _LARGEST_TABLE:
                raise ValueError("it unpacks to far more than a drift table holds")
            return table.decode(archive.read("data.txt"))
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError) as error:
        raise ValueError(
            "it is damaged or cut short, or not a NanoJ table: a zip archive of data.txt"
        ) from error


def _exported(found: table.Table, path: Path) -> Floats:
    if "z_drift_(pixels)" in found.names:
        raise ValueError("it has a column Z-Drift, which Fast4DReg does not write")
    # ImageJ may number the rows, in a first column that has no name.
    if "frame" in found.names:
        found = found.in_order("frame")
    elif not found.names[0] and any(cells[0] for _, cells in found.rows):
        found = found._replace(names=["row", *found.names[1:]]).in_order("row")
    names = [name for name in (_XY, _X, _Y) if name in found.names]
    return _shifts({name: found.column(name, table.pixels) for name in names}, path)


def _shifts(columns: dict[str, list[float]], path: Path) -> Floats:
    if not (columns.get(_X) and columns.get(_Y)):
        raise ValueError(
            "it needs the columns X-Drift (pixels) and Y-Drift (pixels), in that unit"
        )
    if len(counts := {len(values) for values in columns.values()}) > 1:
        raise ValueError(f"its columns have from {min(counts)} to {max(counts)} values")
    x, y = np.array(columns[_X]), np.array(columns[_Y])
    if _is_of_z(columns, path):
        return np.column_stack([y, x, x])
    return np.column_stack([y, x])


def _is_of_z(columns: dict[str, list[float]], path: Path) -> bool:
    """Go by the values, since files are renamed, and by the name where those are mute."""
    named = re.search(r"_(xy|z)_drifttable(?!.*drifttable)", path.name.lower())
    by_name = named[1] == "z" if named else None
    if any(columns[_X]) or any(columns.get(_XY, ())):
        if by_name:
            raise ValueError(
                "it is named as a z table, but its X-Drift or XY-Drift is not 0; "
                "Fast4DReg may have stopped before it scaled the drift to planes"
            )
        return False
    if not any(columns[_Y]):
        return bool(by_name)
    if _XY in columns and by_name is False:
        raise ValueError(
            "it is named as an xy table, but its XY-Drift is a z table's 0"
        )
    if _XY not in columns and by_name is None:
        raise ValueError(
            "its X-Drift is all 0, so its Y-Drift may be along y or z; keep the column "
            "XY-Drift (pixels), or end the name in _xy_DriftTable or _z_DriftTable"
        )
    return by_name is not False


def _named_by(found: table.Table, folder: Path) -> Floats:
    """Join the tables that a settings file has switched on."""
    names = found.column("setting", table.plain_name)
    settings = dict(zip(names, found.column("value", str), strict=True))

    def shifts(axes: str, ndim: int) -> Floats | None:
        switch, place = f"{axes}_registration", f"{axes}_drift_table_path"
        if not (settings.get(switch) and settings.get(place)):
            raise ValueError(
                f"it needs the settings {axes}-registration and {axes}-drift table path"
            )
        if not table.truth(settings[switch]):
            return None
        path = _beside(folder, PureWindowsPath(settings[place]).name, axes)
        try:
            values = read_njt(path.read_bytes(), path)
        except ValueError as error:
            raise ValueError(f"it names {path.name}, and {error}") from None
        if values.shape[1] != ndim:
            raise ValueError(f"it names {path.name}, which is not its {axes} table")
        return values

    across, deep = shifts("xy", 2), shifts("z", 3)
    if across is not None and deep is not None:
        if len(across) != len(deep):
            raise ValueError(
                f"its xy table has {len(across)} frames, and its z table {len(deep)}"
            )
        return np.column_stack([deep[:, 0], across])
    if (either := deep if across is None else across) is None:
        raise ValueError("both its xy-registration and its z-registration are off")
    return either


def _beside(folder: Path, name: str, axes: str) -> Path:
    """Find a table by its name alone: the folder that was noted may be another run's."""
    # ImageJ writes in the system's code page, whose letters have come out as U+FFFD.
    pattern = ".".join(map(re.escape, name.split("\ufffd")))
    paths = [path for path in folder.iterdir() if re.fullmatch(pattern, _as_cell(path))]
    if len(paths) == 1:
        return paths[0]
    if paths:
        raise ValueError(
            f"its {axes} table, {name}, could be any of {len(paths)} files"
        )
    hint = "; a 2-D movie has none, so load its xy table instead" * (axes == "z")
    raise ValueError(f"its {axes} table, {name}, is not in the same folder{hint}")


def _as_cell(path: Path) -> str:
    """Spell a file's name as it would be read from a table."""
    name = os.fsencode(path.name).decode(errors="replace")
    return unicodedata.normalize("NFKC", name)
