"""A function of layers for each action."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from napari.layers import Layer

from napari_resample.actions._core.action import Action
from napari_resample.actions.affine import Affine
from napari_resample.actions.align import Align
from napari_resample.actions.apply_alignment import ApplyAlignment
from napari_resample.actions.bake_transform import BakeTransform
from napari_resample.actions.bulge import Bulge
from napari_resample.actions.convert_lattice import ConvertLattice
from napari_resample.actions.convert_standard import ConvertStandard
from napari_resample.actions.correct_scan_phase import CorrectScanPhase
from napari_resample.actions.deinterlace import Deinterlace
from napari_resample.actions.deskew import Deskew
from napari_resample.actions.differentiate import Differentiate
from napari_resample.actions.displace import Displace
from napari_resample.actions.fill_missing import FillMissing
from napari_resample.actions.filter_local import FilterLocal
from napari_resample.actions.integrate import Integrate
from napari_resample.actions.make_isotropic import MakeIsotropic
from napari_resample.actions.match_grid import MatchGrid
from napari_resample.actions.register import Register
from napari_resample.actions.rescale import Rescale
from napari_resample.actions.resize import Resize
from napari_resample.actions.ripple import Ripple
from napari_resample.actions.rotate import Rotate
from napari_resample.actions.shift import Shift
from napari_resample.actions.stereo_pair import StereoPair
from napari_resample.actions.super_resolve import SuperResolve
from napari_resample.actions.swirl import Swirl
from napari_resample.actions.warp_landmarks import WarpLandmarks
from napari_resample.actions.warp_polar import WarpPolar

from ._edit import Edit

P = ParamSpec("P")
T = TypeVar("T")

_LAST = ("kernel", "mode", "cval", "dtype")
_PARAMETERS, _EXAMPLES = "Parameters\n----------\n", "Examples\n--------\n"
_LAYER = """layer : Layer or iterable of Layer
    The first leads. The others, and any linked to them, follow it as one undo step.
"""
_DTYPE = (
    "dtype : dtype, optional\n    Of the images' new pixels; by default their own.\n"
)
_IMPORTS = """>>> import numpy as np
>>> from napari.layers import Image, Labels, Points
>>> from napari_resample import layers
"""


def on_layers(
    kind: Callable[P, Action[T]],
) -> Callable[Concatenate[Layer | Iterable[Layer], P], T]:
    """Make the function that runs an action on layers, with its parameters and its text."""
    action = cast(type[Action[T]], kind)

    def function(layer: Layer | Iterable[Layer], *values: Any, **named: Any) -> Any:
        return Edit(action, layer, *values, **named).run()

    (first, *_), own = (
        inspect.signature(f).parameters.values() for f in (function, kind)
    )
    hidden = (*action.recorded_only, *action.unrecorded)
    shown = [each for each in own if each.name not in hidden]
    shown.sort(key=lambda each: each.name in _LAST and 1 + _LAST.index(each.name))
    cast(Any, function).__signature__ = inspect.Signature([first, *shown])
    function.__name__ = function.__qualname__ = action.name
    summary, _, rest = inspect.cleandoc(action.__doc__ or "").partition(_PARAMETERS)
    listed, _, rest = rest.replace(_EXAMPLES, _EXAMPLES + _IMPORTS).partition("\n\n")
    function.__doc__ = f"{summary}{_PARAMETERS}{_LAYER}{listed}\n{_DTYPE}\n{rest}"
    return cast(Callable[..., T], function)


affine = on_layers(Affine)
align = on_layers(Align)
apply_alignment = on_layers(ApplyAlignment)
bake_transform = on_layers(BakeTransform)
bulge = on_layers(Bulge)
convert_lattice = on_layers(ConvertLattice)
convert_standard = on_layers(ConvertStandard)
correct_scan_phase = on_layers(CorrectScanPhase)
deinterlace = on_layers(Deinterlace)
deskew = on_layers(Deskew)
differentiate = on_layers(Differentiate)
displace = on_layers(Displace)
fill_missing = on_layers(FillMissing)
filter_local = on_layers(FilterLocal)
integrate = on_layers(Integrate)
make_isotropic = on_layers(MakeIsotropic)
match_grid = on_layers(MatchGrid)
register = on_layers(Register)
rescale = on_layers(Rescale)
resize = on_layers(Resize)
ripple = on_layers(Ripple)
rotate = on_layers(Rotate)
shift = on_layers(Shift)
stereo_pair = on_layers(StereoPair)
super_resolve = on_layers(SuperResolve)
swirl = on_layers(Swirl)
warp_landmarks = on_layers(WarpLandmarks)
warp_polar = on_layers(WarpPolar)
