from ._affine import affine
from ._align import align, apply_alignment
from ._bake_transform import bake_transform
from ._deskew import deskew
from ._history import redo, undo
from ._lattice import convert_lattice
from ._make_isotropic import make_isotropic
from ._match_grid import match_grid
from ._register import register
from ._rescale import rescale
from ._resize import resize
from ._rotate import rotate
from ._scan_phase import correct_scan_phase
from ._shift import shift
from ._stereo import stereo_pair
from ._super_resolve import super_resolve
from ._values import differentiate, fill_missing, filter_local, integrate
from ._video import convert_standard, deinterlace
from ._warp import bulge, ripple, swirl, warp_polar
from ._warp_fields import displace, warp_landmarks

__all__ = [
    "affine",
    "align",
    "apply_alignment",
    "bake_transform",
    "bulge",
    "convert_lattice",
    "convert_standard",
    "correct_scan_phase",
    "deinterlace",
    "deskew",
    "differentiate",
    "displace",
    "fill_missing",
    "filter_local",
    "integrate",
    "make_isotropic",
    "match_grid",
    "redo",
    "register",
    "rescale",
    "resize",
    "ripple",
    "rotate",
    "shift",
    "stereo_pair",
    "super_resolve",
    "swirl",
    "undo",
    "warp_landmarks",
    "warp_polar",
]
