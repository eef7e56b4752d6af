"""A time-lapse with simulated drift and photon noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from skimage import color, data

from napari_resample import io

_FRAMES = 40
_SIZE = 384
_PEAK_PHOTONS = 400


class DriftingStack(NamedTuple):
    """A TYX stack, and how far its content has moved since frame 0, in pixels."""

    image: io.Image
    drift: NDArray[np.float64]


def drifting_stack() -> DriftingStack:
    """Film scikit-image's stained colon section on a stage that creeps and jitters."""
    rng = np.random.default_rng(7)
    steps = rng.normal((0.25, -0.4), 0.6, (_FRAMES, 2))
    steps[0] = 0
    drift = np.cumsum(steps, axis=0)

    stain = 1 - color.rgb2gray(data.immunohistochemistry())
    scene = _PEAK_PHOTONS * (stain / stain.max()) ** 2
    # SciPy moves the scene, so that the truth owes nothing to the code it judges.
    # The margin that is cut away takes what wraps round.
    spectrum = fft.rfft2(scene)
    field = tuple(slice((n - _SIZE) // 2, (n + _SIZE) // 2) for n in scene.shape)
    frames = np.empty((_FRAMES, _SIZE, _SIZE), np.uint16)
    for frame, offset in zip(frames, drift, strict=True):
        moved = fft.irfft2(ndimage.fourier_shift(spectrum, offset, n=scene.shape[1]))
        frame[:] = rng.poisson(moved[field].clip(0))

    image = io.Image(
        frames,
        axes="TYX",
        scale=(1.0, 0.5, 0.5),
        units=("s", "µm", "µm"),
        name="Drifting stack (simulated)",
        metadata={
            "description": "skimage.data.immunohistochemistry with simulated drift, "
            "photon noise and calibration"
        },
    )
    return DriftingStack(image, drift)
