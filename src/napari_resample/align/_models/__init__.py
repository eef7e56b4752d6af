"""Motion that a matrix describes: rigid, similarity and affine.

Everything here works with *poses*: homogeneous matrices that take a place in the
reference to the same place in a frame, in physical units about each image's centre.
"""

from napari_resample.align._models.series import estimate_matrices

__all__ = ["estimate_matrices"]
