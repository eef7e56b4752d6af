"""Drift correction beside pystackreg, OpenCV and scikit-image."""

import time

import cv2
import numpy as np
import tifffile
from pystackreg import StackReg
from skimage.registration import phase_cross_correlation

from benchmarks.drift import Scene, picture, random_walk, rms_error
from benchmarks.harness import PUBLIC_DATA, Table, duration, peak_bytes, race, same_job
from napari_resample import align, resample


def ours(stack):
    return align.estimate(stack).shifts


def stackreg(stack, reference="first"):
    registration = StackReg(StackReg.TRANSLATION)
    return -registration.register_stack(stack, reference=reference)[:, 1::-1, 2]


def ecc(stack):
    """Match each frame to the first, starting from the frame before's result."""
    stack = stack.astype(np.float32)
    warp, shifts = np.eye(2, 3, dtype=np.float32), []
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-5)
    for frame in stack:
        try:
            _, warp = cv2.findTransformECC(
                stack[0], frame, warp.copy(), cv2.MOTION_TRANSLATION, criteria
            )
        except cv2.error:  # It did not converge; the last position stands.
            warp = warp.copy()
        shifts.append(-warp[::-1, 2])
    return np.array(shifts)


def correlation(stack, normalization):
    options = {"upsample_factor": 100, "normalization": normalization}
    stack = stack.astype(np.float32)
    return np.array([phase_cross_correlation(stack[0], f, **options)[0] for f in stack])


def align_whole(stack):
    return align.estimate(stack).apply(stack)


def accuracy():
    methods = {
        "Ours": ours,
        "pystackreg": stackreg,
        "OpenCV ECC": ecc,
        "scikit-image, phase": lambda stack: correlation(stack, "phase"),
        "scikit-image, none": lambda stack: correlation(stack, None),
    }
    table = Table(
        "Alignment accuracy",
        "40 frames of 256² on a random walk (σ = 0.9 px a step) with Poisson noise at "
        "the stated mean count. RMS error on an axis, less the offset that all frames "
        "share, as a multiple of the Cramér–Rao bound. The bound uses exact "
        "derivatives and assumes that the noise-free scene is known. The peers match "
        "each frame to the first. Chance moves each figure by about 8%: the column "
        "Scene known is maximum likelihood on the same noise, told the true scene.",
        ["Image", "Photons", "Bound, px", "Scene known", *methods],
    )
    rng = np.random.default_rng(0)
    for name in ("cell", "gravel", "immunohistochemistry"):
        for photons in (200, 10, 1):
            scene, walk = Scene(picture(name), 256, photons), random_walk(40, rng)
            stack, bound = scene.stack(walk, rng), scene.bound()
            results = [method(stack) for method in methods.values()]
            results.insert(0, scene.best_shifts(stack, walk))
            errors = (rms_error(shifts, walk) for shifts in results)
            table.add(
                name, photons, f"{bound:.4f}", *(f"{e / bound:.2f}" for e in errors)
            )
    return table


def scatter(stack, *candidates):
    """Return each candidate's RMS deviation from the mean frame, on shared pixels."""
    moved = np.array(
        [
            [
                resample.shift(frame.astype(np.float32), shift, cval=np.nan)
                for frame, shift in zip(stack, shifts, strict=True)
            ]
            for shifts in candidates
        ]
    )
    shared = moved[..., np.isfinite(moved).all(axis=(0, 1))]
    return np.sqrt(shared.var(axis=1).mean(axis=1))


def real_stacks():
    table = Table(
        "Alignment of real stacks",
        "RMS deviation of the frames from their mean, noise included; lower is "
        "steadier. Both sets of shifts are applied by the same sinc kernel. pystackreg "
        "matches each frame to the one before, its default.",
        ["Stack", "Unaligned", "Ours", "pystackreg", "RMS distance between the two"],
    )
    for pattern in ("pc12/pc12-unreg.tif", "two_photon/example.tif", "181003*", "xyt*"):
        for path in (PUBLIC_DATA / "drift").glob(pattern):
            stack = tifffile.imread(path)
            stack = stack[:, 0] if stack.ndim == 4 else stack
            mine, theirs = ours(stack), stackreg(stack, "previous")
            distance = np.sqrt(((mine - theirs) ** 2).sum(axis=1).mean())
            deviations = scatter(stack, 0 * mine, mine, theirs)
            table.add(
                pattern.replace("*", "…"),
                *(f"{value:.1f}" for value in deviations),
                f"{distance:.2f} px",
            )
    return table


def speed(rng):
    scene = Scene(picture("immunohistochemistry"), 512, 200)
    stack = scene.stack(random_walk(200, rng), rng)
    (mine,), (aligned,) = race(lambda: align_whole(stack), rounds=1)
    # pystackreg takes as long for each frame, so a tenth of them tells its time.
    part = stack[:21]
    start = time.perf_counter()
    registration = StackReg(StackReg.TRANSLATION)
    expected = registration.register_transform_stack(part, reference="first")
    theirs = (time.perf_counter() - start) * (len(stack) - 1) / (len(part) - 1)
    inside = np.s_[: len(part), 48:-48, 48:-48]
    same_job(aligned[inside], expected[inside], 30, "alignment")
    table = Table(
        "Alignment speed",
        "Estimate and apply on 200 × 512² uint16, after a warm-up. pystackreg is timed "
        "on 20 of the frames and scaled to all.",
        ["Ours", "pystackreg", "Ratio"],
    )
    table.add(duration(mine), duration(theirs), f"{theirs / mine:.1f}×")
    return table


def scaling(rng):
    table = Table(
        "Alignment of long stacks",
        "Estimate and apply on frames of 128² uint16. Memory is the peak beyond the "
        "input and the output, as a share of the input.",
        ["Frames", "Time", "Time a frame", "Extra memory", "Error over the bound"],
    )
    scene, walk = Scene(picture("gravel"), 128, 200), random_walk(2000, rng)
    whole = scene.stack(walk, rng)
    for count in (200, 2000):
        stack = whole[:count]
        start = time.perf_counter()
        alignment = align.estimate(stack)
        alignment.apply(stack)
        seconds = time.perf_counter() - start
        peak, aligned = peak_bytes(lambda stack=stack: align_whole(stack))
        table.add(
            count,
            duration(seconds),
            duration(seconds / count),
            f"{(peak - aligned.nbytes) / stack.nbytes:.0%}",
            f"{rms_error(alignment.shifts, walk[:count]) / scene.bound():.2f}",
        )
    return table


def tables():
    rng = np.random.default_rng(1)
    yield accuracy()
    if (PUBLIC_DATA / "drift").is_dir():
        yield real_stacks()
    yield speed(rng)
    yield scaling(rng)
