"""Remake the manual's figures of kernels."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from napari_resample import resample

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def enlarged():
    y, x = np.mgrid[:20, :20]
    crops = [data.gravel()[100:120, 200:220] / 255, 0.25 + 0.5 * ((x > 7) & (y > 5))]
    names = ["nearest", "linear", "cubic", "spline5", "sliding-sinc", "sinc"]
    figure, grid = plt.subplots(2, 6, figsize=(9, 3.3), layout="constrained")
    for row, crop in zip(grid, crops, strict=True):
        for axes, name in zip(row, names, strict=True):
            axes.imshow(
                resample.rescale(crop, 8, kernel=name), "gray", vmin=0.1, vmax=0.9
            )
            axes.set_axis_off()
    for axes, name in zip(grid[0], names, strict=True):
        axes.set_title(name)
    return figure


def responses():
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    x, frequency = np.linspace(-4, 4, 801), np.linspace(0, 1, 401)
    for name in ["linear", "cubic", "lanczos3", "spline5", "sinc"]:
        kernel = resample.kernels.get(name)
        left.plot(x, kernel(x), linewidth=1.2)
        right.plot(
            frequency, kernel.frequency_response(frequency), linewidth=1.2, label=name
        )
    left.set(xlabel="Distance (pixels)", ylabel="Weight")
    right.set(xlabel="Frequency (cycles per pixel)", ylabel="Gain")
    right.legend(frameon=False)
    return figure


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name, draw in [
        ("kernels-enlarged", enlarged),
        ("kernels-responses", responses),
    ]:
        draw().savefig(IMAGES / f"{name}.png", dpi=100)
