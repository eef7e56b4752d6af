"""Non-rigid alignment beside scikit-image's optical flow."""

import time
from functools import partial

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage.registration import optical_flow_ilk

from benchmarks.harness import PUBLIC_DATA, Table, duration
from napari_resample import align


def bent_series(rng, *, size=256, count=10, amplitude=3.0, photons=None, grain=1.5):
    """Return frames of one scene, and the displacement that takes each onto the first.

    Each frame drifts, and is bent by waves whose sum peaks at `amplitude` pixels.
    `photons` is the mean count in a pixel; None leaves the frames free of noise.
    """
    pad = 16
    scene = ndimage.gaussian_filter(rng.normal(size=(size + 2 * pad,) * 2), grain)
    scene = np.exp(0.6 * scene / scene.std())
    scene /= scene.mean()
    grid = np.indices((size, size), float)
    frames, truth = [], []
    for index in range(count):
        waves = rng.uniform(-1, 1, (2, 3, 2)) * 2 * np.pi * 1.25 / size
        phases = rng.uniform(0, 2 * np.pi, (2, 3, 1, 1))

        def bend(points, waves=waves, phases=phases):
            return np.sin(np.tensordot(waves, points, 1) + phases).sum(axis=1)

        scale = bool(index) * amplitude / np.abs(bend(grid)).max()
        drift = bool(index) * rng.uniform(-4, 4, (2, 1, 1))
        seen = grid + drift + scale * bend(grid)
        frames.append(ndimage.map_coordinates(scene, seen + pad, order=3))
        moved = np.zeros_like(grid)
        for _ in range(12):
            moved = drift + scale * bend(grid - moved)
        truth.append(moved)
    stack = np.array(frames)
    if photons is not None:
        stack = rng.poisson(stack.clip(0) * photons)
    return stack.astype(np.float32), np.array(truth)


def field_error(found, truth, margin=8):
    """Return the RMS length of the error, away from the edge and the first frame."""
    error = (np.asarray(found) - truth)[1:, :, margin:-margin, margin:-margin]
    return float(np.sqrt((error**2).sum(axis=1).mean()))


def ours(stack, **options):
    alignment = align.estimate(stack, **{"model": "nonrigid"} | options)
    return [alignment.displacement(index) for index in range(len(stack))]


def optical_flow(stack):
    stack = stack / stack.max()
    return [-optical_flow_ilk(stack[0], frame, radius=15) for frame in stack]


def stains(folder):
    table = Table(
        "Registering two stains",
        "Neighbouring sections of a rat's kidney, in H&E and in pan-cytokeratin, about "
        "1150 × 750 px in RGB, from Jiří Borovec's BIRL. The error is at its authors' "
        "landmarks, which hold their own error and the sections' real differences.",
        ["Method", "Median error, px", "90th percentile", "Time"],
    )
    names = "Rat-Kidney_HE", "Rat-Kidney_PanCytokeratin"
    images = [iio.imread(folder / f"{name}.jpg") for name in names]
    marks = [np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1) for n in names]
    fixed, moving = (each[: min(map(len, marks)), [2, 1]] for each in marks)

    def add(name, find):
        start = time.perf_counter()
        alignment = find()
        seconds = time.perf_counter() - start
        errors = np.linalg.norm(alignment.apply_points(moving) - fixed, axis=1)
        figures = (f"{value:.2f}" for value in np.quantile(errors, [0.5, 0.9]))
        table.add(name, *figures, duration(seconds))

    add(
        "Affine fit to the landmarks",
        partial(align.fit_points, fixed, moving, model="affine"),
    )
    for model in ("affine", "nonrigid"):
        options = {"model": model, "metric": "mutual_information"}
        add(f"`register`, {model}", partial(align.register, *images, **options))
    return table


def tables():
    methods = {
        "Ours, nonrigid": ours,
        "Ours, translation": lambda stack: ours(stack, model="translation"),
        "scikit-image, optical_flow_ilk": optical_flow,
    }
    table = Table(
        "Non-rigid alignment",
        "Ten frames of 256² drift by up to 4 px and are bent by smooth waves, with shot "
        "noise. Each cell is the RMS error of the displacement from the first frame, "
        "8 px from the edge inwards, and the time a frame. The optical flow has a "
        "radius of 15 px.",
        ["Local motion", "Photons a pixel", *methods],
    )
    ours(bent_series(np.random.default_rng(0), size=64, count=3)[0])
    for amplitude, photons in ((3, 1000), (3, 20), (3, 5), (3, 2), (0, 20), (0, 2)):
        rng = np.random.default_rng(0)
        stack, truth = bent_series(rng, amplitude=amplitude, photons=photons)
        cells = []
        for method in methods.values():
            start = time.perf_counter()
            found = method(stack)
            each = duration((time.perf_counter() - start) / len(stack))
            cells.append(f"{field_error(found, truth):.3f} px, {each}")
        table.add(f"{amplitude} px", photons, *cells)
    yield table
    if (folder := PUBLIC_DATA / "drift/hard/histology").is_dir():
        yield stains(folder)
