"""The ``napari-resample`` command.

Each command is a module that imports the numerical libraries only when it runs, so
that ``--help`` is quick.
"""

import sys
from collections.abc import Sequence

__all__ = ["main"]

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``napari-resample``; by default those of this process.

    Returns
    -------
    int
        0 on success, 1 on failure, 2 for wrong usage and 130 after an interrupt.

    Examples
    --------
    >>> main(["align", "missing.tif", "aligned.tif"])
    1
    """
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # The imports are in here because Ctrl-C may come during them.
    try:
        from ._interrupts import noticed

        with noticed():
            from ._app import run

            return run(words)
    except KeyboardInterrupt:
        return _INTERRUPTED
