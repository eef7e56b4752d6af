"""The kernels that have names."""

from difflib import get_close_matches

from ._auto import Auto
from ._base import Kernel
from ._polynomial import LINEAR, NEAREST, BSpline, Keys, Mitchell, OMoms
from ._regions import Area, Label
from ._sinc import Sinc
from ._wiener import Wiener
from ._windowed import Gaussian, Kaiser, Lanczos, SlidingSinc

_NAMED: dict[str, Kernel] = {
    "nearest": NEAREST,
    "linear": LINEAR,
    "cubic": Keys(),
    "mitchell": Mitchell(),
    **{f"spline{n}": BSpline(n) for n in range(2, 10)},
    **{f"omoms{n}": OMoms(n) for n in (3, 5, 7)},
    **{f"lanczos{n}": Lanczos(n) for n in range(2, 9)},
    "kaiser": Kaiser(),
    "gaussian": Gaussian(),
    "area": Area(),
    "sinc": Sinc(),
    "sliding-sinc": SlidingSinc(),
    "wiener": Wiener(),
    "label": Label(),
    "auto": Auto(),
}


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
