"""The layer of a picture that stays with the camera while the specimen moves."""

from dataclasses import replace

import numpy as np

from napari_resample.align._prepare.pictures import Image, Picture, has_contrast
from napari_resample.align._prepare.series import Series, mean_of, spread
from napari_resample.align._prepare.smoothing import filled, local_mean

_AVERAGED = 64
# Boxes that part the layer into fixed patterns, dust, and shading.
_SCALES = (3, 13)


class Camera:
    """Shading, dust, fringes and fixed patterns, as one image.

    Shadows fade with the light and offsets do not, so each frame has its own share of
    each scale of the layer. Frames like `mean` have all of it.
    """

    def __init__(self, layer: Image, mean: Image) -> None:
        self.layer = layer
        fine, coarse = (local_mean(layer, size) for size in _SCALES)
        parts = np.array([layer - fine, fine - coarse, coarse - coarse.mean()])
        self._parts, self._mean = parts.reshape(len(parts), -1), mean.ravel()
        products = (self._parts @ self._parts.T).astype(np.float64)
        ridge = 1e-3 * products.diagonal() + 1e-6 * products.trace() + 1e-20
        self._unmix = np.linalg.inv(products + np.diag(ridge)).astype(np.float32)

    def taken_from(self, series: Series) -> Series:
        """Return the frames without this layer."""

        def read(index: int) -> Picture:
            frame = series[index]
            if not has_contrast(frame.image):
                return frame
            change = frame.image.ravel() - self._mean
            if np.isnan(level := change.mean()):
                level = np.nanmean(change)
            change = np.nan_to_num(change - level, copy=False)
            extra = (self._unmix @ (self._parts @ change)) @ self._parts
            return Picture(
                frame.image - self.layer - extra.reshape(self.layer.shape), frame.grid
            )

        return replace(series, read=read)


def all_that_stays(series: Series) -> Image:
    """Return the frames' mean, which is the camera's layer if the specimen moves far."""
    some = spread(range(len(series)), _AVERAGED)
    mean = mean_of(
        series.map(lambda index: series[index].image, some), series.grid.shape
    )
    return filled(mean, ~np.isnan(mean))
