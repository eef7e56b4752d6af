"""Alignment of stacks with several defects at once, beside three peers."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import defects
from benchmarks.harness import Table
from benchmarks.topics.alignment import correlation, ecc, stackreg
from napari_resample import align

STACKS = 200
# The estimator was developed on the seeds below 200.
FIRST_SEED = 2000


def ours(stack):
    alignment = align.estimate(stack, workers=1)
    return alignment.shifts, alignment.flagged


METHODS = {
    "Ours": ours,
    "pystackreg": lambda stack: (stackreg(stack), None),
    "OpenCV ECC": lambda stack: (ecc(stack), None),
    "scikit-image, phase": lambda stack: (correlation(stack, "phase"), None),
    "scikit-image, none": lambda stack: (correlation(stack, None), None),
}


def scores(seed):
    recording, _ = defects.recorded(seed)
    return [
        defects.scored(recording, *method(recording.frames))
        for method in METHODS.values()
    ]


def tables():
    table = Table(
        "Alignment of stacks with mixed defects",
        f"{STACKS} seeded stacks of 8 to 40 frames, 128² to 200², from five of "
        "scikit-image's pictures at full, half or a sixth of their contrast. They walk, "
        "drift, jump, creep or stand still, and have one to four of 18 defects "
        "(`benchmarks/defects.py`), which are often many times as strong as the "
        "specimen. Within 0.2 px is the RMS error on an axis, flagged frames included. "
        "A stack is wrong in silence if any frame is over a pixel off and not flagged; "
        "the peers flag nothing, and match each frame to the first.",
        ["Method", "Within 0.2 px", "Wrong in silence", "Median error, px"],
    )
    with ProcessPoolExecutor() as pool:
        results = np.array(
            list(pool.map(scores, range(FIRST_SEED, FIRST_SEED + STACKS)))
        )
    for name, found in zip(METHODS, results.swapaxes(0, 1), strict=True):
        errors, silent = np.nan_to_num(found, nan=np.inf).T
        shares = np.mean(errors <= 0.2), silent.mean()
        table.add(
            name, *(f"{share:.1%}" for share in shares), f"{np.median(errors):.3f}"
        )
    yield table
