from . import kernels
from ._affine import affine
from ._deskew import deskew
from ._discrete_sinc import find_peak, isdft, sdft, sincd, zoom_local
from ._local_mean import downscale_local_mean, resize_local_mean
from ._pyramids import (
    pyramid_expand,
    pyramid_gaussian,
    pyramid_laplacian,
    pyramid_reduce,
)
from ._rate import decimate, resample_poly, upsample
from ._regrid import regrid
from ._resize import rescale, resize
from ._rotate import rotate
from ._shift import shift
from ._splat import splat
from ._warp import warp, warp_coords
from ._warp_presets import swirl, unwarp_polar, warp_polar
from .lattice._convert import convert_lattice
from .lattice._lattice import Lattice
from .restore._calculus import differentiate, integrate
from .restore._fill_missing import fill_missing
from .restore._filter_local import filter_local
from .restore._stereo import stereo_pair
from .restore._super_resolve import super_resolve
from .video._chroma import subsample_chroma, upsample_chroma
from .video._deinterlace import deinterlace, interlace
from .video._scan_phase import correct_scan_phase, estimate_scan_phase
from .video._standards import convert_standard

__all__ = [
    "Lattice",
    "affine",
    "convert_lattice",
    "convert_standard",
    "correct_scan_phase",
    "decimate",
    "deinterlace",
    "deskew",
    "differentiate",
    "downscale_local_mean",
    "estimate_scan_phase",
    "fill_missing",
    "filter_local",
    "find_peak",
    "integrate",
    "interlace",
    "isdft",
    "kernels",
    "pyramid_expand",
    "pyramid_gaussian",
    "pyramid_laplacian",
    "pyramid_reduce",
    "regrid",
    "resample_poly",
    "rescale",
    "resize",
    "resize_local_mean",
    "rotate",
    "sdft",
    "shift",
    "sincd",
    "splat",
    "stereo_pair",
    "subsample_chroma",
    "super_resolve",
    "swirl",
    "unwarp_polar",
    "upsample",
    "upsample_chroma",
    "warp",
    "warp_coords",
    "warp_polar",
    "zoom_local",
]
