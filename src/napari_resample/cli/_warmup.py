"""The ``warmup`` command."""

import time
from enum import StrEnum
from typing import Annotated

import typer

from . import _console

EXAMPLES = """Run it once after installing or upgrading. If you can write to the
installation, all of its users get the compiled code; otherwise only you do."""


class PixelType(StrEnum):
    """The types of pixel for which loops are compiled separately."""

    uint8 = "uint8"
    uint16 = "uint16"
    int16 = "int16"
    uint32 = "uint32"
    int32 = "int32"
    float32 = "float32"
    float64 = "float64"


_USUAL = (PixelType.uint16, PixelType.uint8, PixelType.float32)


def warmup(
    dtype: Annotated[
        list[PixelType] | None,
        typer.Option(
            help="A pixel type to compile for; repeat it for more. By default "
            f"{', '.join(_USUAL)}.",
            metavar="TYPE",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Compile the common operations now, so that their first use does not wait."""
    from .. import _warmup
    from .._runtime import cache, numba_internals

    folder = cache.writable_folder()
    if folder is None:
        raise OSError(
            "compiled code cannot be saved, because neither the installation nor the "
            "home folder is writable; set NUMBA_CACHE_DIR to a folder that is"
        )
    names = [each.value for each in dict.fromkeys(dtype or _USUAL)]
    _console.say(f"Compiling for {', '.join(names)}. This takes a minute or two, once.")
    start = time.monotonic()
    with _console.progress_bar():
        _warmup.warm_up(names)
    if problems := sorted(numba_internals.cache_failures):
        raise OSError(f"compiled code could not be saved in {folder}: {problems[0]}")
    _console.say(
        f"Ready after {time.monotonic() - start:.0f} s. The code is in {folder}"
    )
