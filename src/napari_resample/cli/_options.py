"""The arguments and options that several commands share."""

import math
from typing import Annotated, Literal

import typer


class Numbers(tuple[float, ...]):
    """One number or several, written as one word: ``1.5,-2``."""


def number(word: str) -> float:
    """Parse a finite number."""
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise typer.BadParameter(f"{word!r} is not a finite number")


def numbers(word: str) -> Numbers:
    """Parse numbers with commas between them."""
    return Numbers(map(number, word.split(",")))


def sizes(word: str) -> Numbers:
    """Parse numbers above zero."""
    if min(values := numbers(word)) <= 0:
        raise typer.BadParameter(f"{word!r} must be above zero")
    return values


def counts(word: str) -> Numbers:
    """Parse whole numbers above zero."""
    if any(value % 1 for value in sizes(word)):
        raise typer.BadParameter(f"{word!r} must be whole numbers")
    return sizes(word)


_FILES = "Files and cluster"

# Words rather than paths, since a path forgets the slash that marks a folder.
Paths = Annotated[
    list[str],
    typer.Argument(
        metavar="IN... OUT",
        help="One image and its result, or many images and a folder for theirs.",
    ),
]
Axes = Annotated[
    str | None,
    typer.Option(
        metavar="LETTERS",
        help="Such as TCYX, if the file's own axes are wrong.",
        rich_help_panel=_FILES,
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="ENDING",
        help="Of the results in a folder: ome.tif, tif, ome.zarr, mrc, y4m or png.",
        show_default="the input's, or ome.tif",
        rich_help_panel=_FILES,
    ),
]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite", help="Replace files that already exist.", rich_help_panel=_FILES
    ),
]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        help="Keep the results that this command has finished before, and do the rest.",
        rich_help_panel=_FILES,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Compute on this running Dask cluster.",
        show_default="local threads",
        rich_help_panel=_FILES,
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="NUMBER",
        min=1,
        help="Use at most this many threads.",
        show_default="all that this job may use",
        rich_help_panel=_FILES,
    ),
]
Kernel = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="Such as auto, sinc, spline3, cubic, linear, nearest or label.",
    ),
]
DType = Annotated[
    Literal["float32", "float64", "uint8", "uint16", "uint32", "int16", "int32"] | None,
    typer.Option(
        metavar="TYPE",
        help="Of the result, such as float32, which keeps fractions and undershoot.",
        show_default="the input's",
    ),
]
Mode = Annotated[
    Literal["constant", "edge", "symmetric", "reflect", "wrap"],
    typer.Option(
        metavar="NAME",
        help="What comes in at the border: constant, edge, symmetric, reflect or wrap.",
    ),
]
Fill = Annotated[
    float, typer.Option(metavar="VALUE", help="What a constant border is filled with.")
]
Crop = Annotated[
    bool, typer.Option("--crop", help="Keep only the area that all frames cover.")
]
Grow = Annotated[
    bool, typer.Option("--grow", help="Enlarge the frames until nothing is lost.")
]
