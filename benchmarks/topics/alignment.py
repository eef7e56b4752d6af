"""Drift correction beside pystackreg, OpenCV and scikit-image."""

import cv2
import numpy as np
import tifffile
from pystackreg import StackReg
from skimage.registration import phase_cross_correlation

from benchmarks.drift import Scene, Volume, bleaching, picture, random_walk, rms_error
from benchmarks.harness import PUBLIC_DATA, Table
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


def hard_cases():
    table = Table(
        "Alignment of imperfect stacks",
        "Simulated series with Poisson noise. The bound is that of the first frame, "
        "with no defect; blank frames are left out of the error.",
        ["Series", "Error, px", "Over the bound", "Flagged frames"],
    )
    rng = np.random.default_rng(2)

    def add(name, stack, path, bound, blank):
        alignment = align.estimate(stack)
        error = rms_error(*(np.delete(a, blank, 0) for a in (alignment.shifts, path)))
        flagged = ", ".join(map(str, np.flatnonzero(alignment.flagged))) or "none"
        table.add(name, f"{error:.4f}", f"{error / bound:.2f}", flagged)

    for photons in (20, 1):
        volume, path = Volume(rng, (24, 64, 64), photons), rng.uniform(-3, 3, (20, 3))
        name = f"20 volumes of 24 × 64², mean count {photons}"
        add(name, volume.stack(path, rng), path, volume.bound(), [])
    scene, walk = Scene(picture("immunohistochemistry"), 256, 200), random_walk(40, rng)
    name = "40 × 256², bleaching to 30%, frames 11 and 27 blank"
    add(name, bleaching(scene, walk, [11, 27], rng), walk, scene.bound(), [11, 27])
    stack = scene.stack(walk, rng)
    defects = {
        "0.2% hot pixels": 6e4 * (rng.random((256, 256)) < 0.002),
        "a fixed pattern of twice the noise": rng.normal(0, 28, (256, 256)),
        "column stripes of twice the noise": rng.normal(0, 28, 256),
    }
    for name, defect in defects.items():
        add(f"40 × 256², {name}", stack + defect, walk, scene.bound(), [])
    return table


def differences(stack, *candidates):
    """Return each candidate's RMS frame-to-frame difference, on shared pixels."""
    moved = np.array(
        [
            [
                resample.shift(frame, shift, cval=np.nan)
                for frame, shift in zip(stack, shifts, strict=True)
            ]
            for shifts in candidates
        ]
    )
    steps = np.diff(moved, axis=1)
    return np.sqrt(np.mean(steps[:, np.isfinite(steps).all(axis=0)] ** 2, axis=1))


def public_stacks():
    """Yield each series as grey frames; of several channels or positions, the first."""
    folder = PUBLIC_DATA / "drift"

    def one(pattern):
        return tifffile.imread(next(folder.glob(pattern)))

    def many(pattern):
        paths = sorted(folder.glob(pattern))
        return np.array([cv2.imread(str(p), cv2.IMREAD_ANYDEPTH) for p in paths])

    yield "pc12", one("pc12/pc12-unreg.tif")
    yield "two_photon/example", one("two_photon/example.tif")
    yield "two_photon/example-tiffs", many("two_photon/example-tiffs/*.tif")
    volume = one("two_photon/example-volume.tif")
    yield "two_photon/example-volume, middle plane", volume[:, 1, 0]
    yield "181003_multi_pos", one("181003*")[:, 0]
    yield "golgi_bfa", one("xyt*")
    yield "cancer_cell_migration", one("cancer*")
    yield "bulk_water", many("bulk_water/*.png")
    yield "celegans_em_series", many("celegans_em_series/*.tif")


def real_stacks():
    table = Table(
        "Alignment of real stacks",
        "RMS difference between consecutive frames after translation, noise included; "
        "lower is steadier. All shifts are applied by the same sinc kernel and compared "
        "on the same pixels. pystackreg matches each frame to the one before, its "
        "default, and so minimises this very figure.",
        ["Stack", "Unaligned", "Ours", 'Ours, "previous"', "pystackreg", "Flagged"],
    )
    for name, frames in public_stacks():
        stack = frames.astype(np.float32)
        mine = align.estimate(stack)
        chained = align.estimate(stack, reference="previous").shifts
        theirs = stackreg(stack, "previous")
        figures = differences(stack, 0 * theirs, mine.shifts, chained, theirs)
        table.add(name, *(f"{value:.5g}" for value in figures), mine.flagged.sum())
    return table


def tables():
    yield accuracy()
    yield hard_cases()
    if (PUBLIC_DATA / "drift").is_dir():
        yield real_stacks()
