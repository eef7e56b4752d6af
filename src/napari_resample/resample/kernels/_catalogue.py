"""The kernels that have names."""

from difflib import get_close_matches

from ._auto import Auto
from ._base import Kernel
from ._finite import FINITE
from ._sinc import Sinc

_NAMED: dict[str, Kernel] = FINITE | {"sinc": Sinc(), "auto": Auto()}


def names() -> tuple[str, ...]:
    """List the names that ``kernel=`` accepts.

    Returns
    -------
    tuple of str

    Examples
    --------
    >>> names()[:3]
    ('nearest', 'linear', 'cubic')
    """
    return tuple(_NAMED)


def get(name: str | Kernel) -> Kernel:
    """Look a kernel up by name.

    Parameters
    ----------
    name : str or Kernel
        One of `names`. A kernel is returned as it is.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> get("spline5")
    BSpline(n=5)
    """
    if isinstance(name, Kernel):
        return name
    if not isinstance(name, str):
        raise TypeError(
            f"kernel must be a name such as 'cubic', or a Kernel instance, not {name!r}; "
            "kernels.Custom(function, support) makes one of a function"
        )
    if name not in _NAMED:
        close = get_close_matches(name.lower(), _NAMED, n=1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise ValueError(
            f"kernel {name!r} is unknown{hint}; the names are {', '.join(_NAMED)}"
        )
    return _NAMED[name]
