"""The named kernels of few taps, of which the others may be built."""

from ._base import Kernel
from ._polynomial import LINEAR, NEAREST, BSpline, Keys, Mitchell, OMoms
from ._regions import Area, Label
from ._wiener import Wiener
from ._windowed import Gaussian, Kaiser, Lanczos, SlidingSinc

FINITE: dict[str, Kernel] = {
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
    "sliding-sinc": SlidingSinc(),
    "wiener": Wiener(),
    "label": Label(),
}
