"""Remake the manual's figures."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from napari_resample import align, resample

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


def kept_light():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:96, :96] - 47.3
    hot = rng.poisson(100, y.shape)
    hot[48, 48] = 60_000
    scenes = {
        "Hot pixel": (hot, 0, 400),
        "Photons": (rng.poisson(0.03, y.shape) * 100, 0, 40),
        "Single counts": (rng.poisson(0.03, y.shape), 0, 1),
        "Bead, σ = 0.7": (
            4000 * np.exp(-((y - 0.7) ** 2 + (x - 0.7) ** 2) / 0.98),
            0,
            200,
        ),
        "Cut edge": (np.where((x > -3) & (y > -5), 3000, 300), 100, 600),
        "Saturation": (
            np.minimum(100 + 1e5 * np.exp(-(y**2 + x**2) / 10), 4095),
            50,
            200,
        ),
        "Shot noise": (rng.poisson(1000, y.shape), 900, 1100),
    }
    names = ["auto", "sinc", "spline3"]
    figure, grid = plt.subplots(4, len(scenes), figsize=(11, 6.6), layout="constrained")
    for column, (title, (scene, low, high)) in zip(grid.T, scenes.items(), strict=True):
        image = np.rint(scene).astype(np.uint16)
        with warnings.catch_warnings(action="ignore"):
            moved = [
                resample.shift(image, (0.5, 0.5), kernel=k, mode="wrap") for k in names
            ]
        for axes, picture in zip(column, [image, *moved], strict=True):
            axes.imshow(picture[32:64, 32:64], "gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[])
            if (
                picture is not image
                and abs(change := picture.sum() / image.sum() - 1) > 0.003
            ):
                axes.text(1, 3, f"{change:+.0%} light", color="orange", weight="bold")
        column[0].set_title(title)
    for axes, name in zip(grid[:, 0], ["Input", *names], strict=True):
        axes.set_ylabel(name, size="large")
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


def row_of(pictures):
    height, width = next(iter(pictures.values())).shape[:2]
    size = (2.8 * len(pictures), 2.8 * height / width + 0.4)
    figure, row = plt.subplots(1, len(pictures), figsize=size, layout="constrained")
    for axes, (title, picture) in zip(row, pictures.items(), strict=True):
        axes.imshow(picture, "gray", vmin=0, vmax=255, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()
    return figure


def super_resolved():
    scene = data.page()[10:90, 130:250].astype(float)
    drift = np.random.default_rng(0).uniform(-3, 3, (12, 2))
    frames = np.stack(
        [resample.shift(scene, d, mode="symmetric")[::2, ::2] for d in drift]
    )
    alignment = align.estimate(frames)
    mean = alignment.apply(frames).mean(axis=0)
    pictures = {
        "One frame": resample.rescale(frames[0], 2, kernel="nearest"),
        "Aligned mean, enlarged": resample.rescale(mean, 2, kernel="sinc"),
        "super_resolve": resample.super_resolve(frames, alignment, 2),
    }
    return row_of({title: picture[8:-8, 8:-8] for title, picture in pictures.items()})


def micrograph():
    return data.cell()[280:460, 330:510]


def filled():
    image = micrograph()
    lost = np.random.default_rng(0).random(image.shape) < 0.3
    lost[90:93] = True
    return row_of(
        {
            "Damaged": image * ~lost,
            "fill_missing": resample.fill_missing(image, lost),
            "Original": image,
        }
    )


def derivative():
    x = np.arange(160.0)
    envelope = np.exp(-(((x - 80) / 55) ** 8))
    chirp = envelope * np.sin(0.008 * x**2)
    figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
    axes.plot(x, 0.016 * x * envelope, "k:", label="True amplitude")
    axes.plot(x, resample.differentiate(chirp), linewidth=1, label="differentiate")
    axes.plot(x, np.gradient(chirp), linewidth=1, label="np.gradient")
    axes.set(xlabel="Pixel", ylabel="Slope")
    axes.legend(frameon=False, loc="lower left")
    return figure


def filtered():
    image = data.gravel()[:180, :180]
    noisy = data.camera()[60:240, 170:350] + np.random.default_rng(0).normal(
        0, 20, (180, 180)
    )
    return row_of(
        {
            "Cut-off from 0.02 to 0.3": resample.filter_local(
                image, np.geomspace(0.02, 0.3, 180)
            ),
            "Noisy": noisy,
            "noise=20": resample.filter_local(noisy, noise=20),
        }
    )


def stereo():
    image = data.gravel()[:180, :180]
    dome = np.minimum(np.hypot(*(np.indices(image.shape) - 90)), 70) / 10
    left, right = resample.stereo_pair(image, dome, focus=7)
    anaglyph = resample.stereo_pair(image, dome, focus=7, anaglyph=True)
    return row_of({"Left": left, "Right": right, "Anaglyph": anaglyph})


FIGURES = {
    "kernels-enlarged": enlarged,
    "kernels-auto": kept_light,
    "kernels-responses": responses,
    "super-resolve": super_resolved,
    "fill-missing": filled,
    "differentiate": derivative,
    "filter-local": filtered,
    "stereo-pair": stereo,
}

if __name__ == "__main__":
    plt.switch_backend("agg")
    for name, draw in FIGURES.items():
        draw().savefig(IMAGES / f"{name}.png", dpi=90)
