"""The ``info`` command."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _console, _options

if TYPE_CHECKING:
    from .. import io

EXAMPLES = """Examples:

napari-resample info cells.tif

napari-resample info *.mrc --json"""


def info(
    paths: Annotated[list[Path], typer.Argument(metavar="IN...", help="Image files.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each image.")
    ] = False,
    axes: _options.Axes = None,
) -> None:
    """Show the axes, calibration and edits of images."""
    from .. import io
    from ..io import _jobs

    failed = False
    for path in _jobs.expanded(paths):
        try:
            images = io.read(path, lazy=True, axes=axes)
        except Exception as error:
            _console.failure(error, path)
            failed = True
            continue
        for image in images:
            facts = _facts(path, image)
            _console.say(*[json.dumps(facts)] if as_json else _lines(facts))
    if failed:
        raise typer.Exit(1)


def _facts(path: Path, image: "io.Image") -> dict[str, Any]:
    from .. import _record
    from ..io import _colours

    return {
        "path": str(path),
        "name": image.name,
        "axes": image.axes,
        "shape": [int(size) for size in image.data.shape],
        "dtype": image.data.dtype.name,
        "bytes": int(math.prod(image.data.shape) * image.data.dtype.itemsize),
        "scale": image.scale,
        "units": image.units,
        "translate": image.translate,
        "channel_names": image.channel_names,
        "labels": image.metadata.get("layer_type") == "labels",
        "field_order": image.metadata.get("field_order"),
        "folder": image.metadata.get("folder"),
        "time_stamps": image.time_stamps,
        "value_calibration": image.value_calibration,
        "display_ranges": image.display_ranges,
        "colours": [f"#{_colours.as_integer(each):06x}" for each in image.colormaps],
        "source_metadata": list(image.source_metadata),
        "edits": list(map(_brief, image.metadata.get(_record.KEY, []))),
    }


def _brief(entry: Any) -> Any:
    """Leave out what only a replay needs, which may be a whole image."""
    is_dict = isinstance(entry, dict)
    return {k: v for k, v in entry.items() if k != "asked"} if is_dict else entry


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    from rich.filesize import decimal

    kind = facts["dtype"] + " labels" * facts["labels"]
    yield f"{facts['path']}: {facts['name']}, {kind}, {decimal(facts['bytes'])}"
    columns = (facts[key] for key in ("axes", "shape", "scale", "units", "translate"))
    for axis, size, step, unit, origin in zip(*columns, strict=True):
        calibration = "" if axis in "CS" else f" × {step:g} {unit}"
        yield f"  {axis} {size:>6}{calibration}" + f", from {origin:g}" * bool(origin)
    edits = [str(each.get("name")) for each in facts["edits"] if isinstance(each, dict)]
    stamps, line = facts["time_stamps"], facts["value_calibration"]
    for title, text in (
        ("read as", facts["folder"]),
        ("channels", ", ".join(facts["channel_names"])),
        ("colours", ", ".join(facts["colours"])),
        ("time stamps", stamps and f"{stamps[0]:g} to {stamps[-1]:g} s"),
        ("values", line and "{:g} + {:g} × pixel {}".format(*line).strip()),
        ("metadata", ", ".join(facts["source_metadata"])),
        ("field order", facts["field_order"]),
        ("edits", ", ".join(edits)),
    ):
        if text:
            yield f"  {title}: {text}"
