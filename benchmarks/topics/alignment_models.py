"""Rigid, similarity and affine alignment beside pystackreg and ImageJ."""

import time

import numpy as np
import tifffile
from imageio.v3 import imread
from pystackreg import StackReg
from scipy import ndimage

from benchmarks.drift import picture
from benchmarks.harness import PUBLIC_DATA, Table, duration, race
from napari_resample import align, resample

DRIFT = PUBLIC_DATA / "drift"
THEIR_MODELS = {
    "translation": StackReg.TRANSLATION,
    "rigid": StackReg.RIGID_BODY,
    "similarity": StackReg.SCALED_ROTATION,
    "affine": StackReg.AFFINE,
}


def ours(stack, model, reference=0):
    return align.estimate(stack, model=model, reference=reference).matrices


def stackreg(stack, model, reference):
    """Return pystackreg's matrices from frame to reference, in array order."""
    found = StackReg(THEIR_MODELS[model]).register_stack(stack, reference=reference)
    return np.linalg.inv(found[:, [1, 0, 2]][:, :, [1, 0, 2]])


def simulated(name, model, size, photons, count, rng):
    """Return noisy frames of a wandering picture, and their true matrices."""
    image = picture(name)
    image = np.pad(
        image, [(max(size + 96 - n, 0) // 2,) * 2 for n in image.shape], "reflect"
    )
    image *= photons / image.mean()
    centre, corner = (size - 1) / 2, (np.array(image.shape) - size) // 2
    pose, frames, matrices = np.eye(3), [], []
    for _ in range(count):
        matrix = pose.copy()
        matrix[:2, 2] += centre - pose[:2, :2].sum(axis=1) * centre
        frame = ndimage.affine_transform(
            image, matrix[:2, :2], matrix[:2, 2] + corner, (size, size), order=5
        )
        frames.append(rng.poisson(np.maximum(frame, 0)).astype(np.uint16))
        matrices.append(matrix)
        angle, step = rng.normal(0, 0.01), np.eye(3)
        step[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        step[:2, :2] += rng.normal(0, 0.003, (2, 2)) * (model == "affine")
        step[:2, 2] = rng.normal(0, 1, 2)
        pose = step @ pose
    return np.array(frames), np.array(matrices)


def displacements(first, second, shape):
    grid = np.mgrid[: shape[0] : 8, : shape[1] : 8].reshape(2, -1)
    return ((first - second) @ np.vstack([grid, np.ones(grid.shape[1])]))[:, :2]


def distance(first, second, shape):
    """Return the RMS distance between where two sets of matrices put the pixels."""
    return np.sqrt(
        np.square(displacements(first, second, shape)[1:]).sum(axis=1).mean()
    )


def known_motion():
    table = Table(
        "Rigid and affine alignment",
        "16 frames with Poisson noise that wander by 1 px and 0.6° a step, and by 0.3% "
        "in each affine term. The error is the RMS distance of the pixels from their "
        "true places in the first frame. pystackreg matches each frame to the first. "
        "Times are for the estimate alone.",
        ["Model", "Image", "Size", "Photons", "Error, px", "pystackreg, px", "Ratio",
         "Time", "Speed-up"],
    )  # fmt: skip
    rng = np.random.default_rng(0)
    for model in ("rigid", "affine"):
        for name, size, photons in (
            ("cell", 256, 200),
            ("gravel", 256, 200),
            ("camera", 256, 10),
            ("immunohistochemistry", 256, 10),
            ("immunohistochemistry", 512, 200),
        ):
            stack, truth = simulated(name, model, size, photons, 16, rng)
            ours(stack[:3], model)
            (fast,), (mine,) = race(lambda s=stack, m=model: ours(s, m), rounds=2)
            start = time.perf_counter()
            theirs = stackreg(stack, model, "first")
            slow = time.perf_counter() - start
            errors = [distance(m, truth, stack.shape[1:]) for m in (mine, theirs)]
            table.add(
                model, name, f"{size}²", photons, *(f"{e:.4f}" for e in errors),
                f"{errors[0] / errors[1]:.2f}", duration(fast), f"{slow / fast:.1f}×",
            )  # fmt: skip
    return table


def applied(stack, matrices):
    return np.array(
        [
            resample.affine(frame, matrix, cval=np.nan, anti_aliasing=False)
            for frame, matrix in zip(stack.astype(np.float32), matrices, strict=True)
        ]
    )


def remaining(*stacks):
    """Return each stack's RMS change between frames, on the pixels that all cover."""
    changes = np.diff(stacks, axis=1)
    return np.sqrt(np.square(changes[:, ~np.isnan(changes).any(axis=0)]).mean(axis=1))


def pc12():
    table = Table(
        "Alignment of pc12 beside ImageJ",
        "ImageJ's StackReg results for its four models. The distance is to pystackreg's "
        "matrices, from a port of the same code. The differences are RMS grey levels "
        "between consecutive frames, where all cover; ours are applied with ImageJ's "
        "cubic spline.",
        ["Model", "Distance, px", "Correlation with ImageJ's", "Difference, ours",
         "ImageJ"],
    )  # fmt: skip
    stack = tifffile.imread(DRIFT / "pc12/pc12-unreg.tif")
    names = ("translation", "rigid-body", "scaled-rotation", "affine")
    for model, name in zip(THEIR_MODELS, names, strict=True):
        imagej = tifffile.imread(DRIFT / f"pc12/pc12-reg-{name}.tif").astype(np.float32)
        mine, theirs = ours(stack, model), stackreg(stack, model, "previous")
        aligned = applied(stack, mine)
        inside = ndimage.binary_erosion(
            ~np.isnan(aligned + applied(stack, theirs)), np.ones((1, 3, 3))
        )
        imagej[~inside] = np.nan
        table.add(
            model,
            f"{distance(mine, theirs, stack.shape[1:]):.2f}",
            f"{np.corrcoef(aligned[inside], imagej[inside])[0, 1]:.4f}",
            *(f"{value:.1f}" for value in remaining(aligned, imagej)),
        )
    return table


def real_series():
    """Yield a name and at most 21 grey frames for each public series."""
    sections = sorted((DRIFT / "celegans_em_series").glob("*.tif"))
    yield "celegans_em_series", np.array([tifffile.imread(p) for p in sections])
    water = sorted((DRIFT / "bulk_water").glob("*.png"))[:8]
    yield "bulk_water", np.array([imread(path)[..., 0] for path in water])
    for pattern in (
        "pc12/*unreg*",
        "two_photon/example.tif",
        "cancer*",
        "181003*",
        "xyt*",
    ):
        for path in DRIFT.glob(pattern):
            stack = tifffile.imread(path)
            yield (
                pattern.replace("*", "…"),
                (stack[:, 0] if stack.ndim == 4 else stack)[:21],
            )


def real_stacks():
    table = Table(
        "Rigid alignment of real stacks",
        "RMS difference between consecutive frames, in grey levels, on the pixels that "
        "all cover. Every set of matrices is applied with the same cubic spline, which "
        "smooths noise in any frame that it moves. pystackreg matches each frame to the "
        "one before, and so minimises this very figure. The last pair is after a "
        "Gaussian of σ = 1.5 px, which leaves little for that smoothing to win.",
        [
            "Stack",
            "Unaligned",
            "Ours",
            'Ours, "previous"',
            "pystackreg",
            "Flagged",
            "Smoothed: ours",
            "Smoothed: pystackreg",
        ],
    )
    for name, stack in real_series():
        alignment = align.estimate(stack, model="rigid")
        others = ours(stack, "rigid", "previous"), stackreg(stack, "rigid", "previous")
        aligned = [applied(stack, m) for m in (alignment.matrices, *others)]
        values = remaining(stack.astype(np.float32), *aligned)
        smooth = remaining(
            *(ndimage.gaussian_filter(a, (0, 1.5, 1.5)) for a in aligned[::2])
        )
        table.add(
            name,
            *(f"{v:.2f}" for v in values),
            alignment.flagged.sum(),
            *(f"{v:.2f}" for v in smooth),
        )
    return table


def tables():
    yield known_motion()
    if DRIFT.is_dir():
        yield pc12()
        yield real_stacks()
