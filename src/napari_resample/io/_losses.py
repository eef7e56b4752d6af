"""Telling the user what a format could not keep."""

import warnings
from collections.abc import Iterable


def warn(format_name: str, lost: Iterable[str]) -> None:
    """Give one warning that lists what was lost, such as ``"the origin"``, if any."""
    if things := list(dict.fromkeys(lost)):
        listed = " or ".join(filter(None, (", ".join(things[:-1]), things[-1])))
        warnings.warn(f"{format_name} cannot keep {listed}", stacklevel=2)
