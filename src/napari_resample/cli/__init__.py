"""The ``napari-resample`` command.

Each command is a module that imports the numerical libraries only when it runs, so
that ``--help`` is quick.
"""

from ._app import main

__all__ = ["main"]
