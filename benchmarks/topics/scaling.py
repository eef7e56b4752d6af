"""Start-up, and how cost grows with size."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import Table, duration, peak_bytes, race
from napari_resample import resample

FIRST_CALLS = [
    "shift(image, (0.3, 0.4))",
    "resize(image, (90, 90), kernel='spline3')",
    "rotate(image, 17)",
    "rotate(image, 17, kernel='spline3')",
    "rotate(image, 17, kernel='sinc')",
    "swirl(image, kernel='spline3')",
    "align.estimate(stack).apply(stack)",
]
SQUARE, HEXAGONAL = resample.Lattice.rectangular(1, 1), resample.Lattice.hexagonal(1)
JOBS = {
    "Shift, sinc": lambda image: resample.shift(image, (0.3, 0.4)),
    "Rotate, spline3": lambda image: resample.rotate(image, 17, kernel="spline3"),
    "Rotate, sinc": lambda image: resample.rotate(image, 17, kernel="sinc"),
    "Enlarge 1.5×, cubic": lambda image: resample.rescale(image, 1.5, kernel="cubic"),
    "Swirl, cubic": lambda image: resample.swirl(
        image, radius=len(image), kernel="cubic"
    ),
    "Hexagonal to square": lambda image: resample.convert_lattice(
        image, HEXAGONAL, SQUARE
    ),
}


def tables():
    yield start_up()
    yield growth()


def process_time(program, cache):
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    # As installed packages are used: with bytecode, and without waiting for the exit.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    program += "\nimport os; os._exit(0)"
    subprocess.run([sys.executable, "-c", program], check=True, env=environment)
    return time.perf_counter() - start


def start_up():
    table = Table(
        "Start-up",
        "A new Python process, from launch to the result of one call on a 64² "
        "image, or on four of them. The first time ever it also compiles.",
        ["Call", "First ever", "Later processes"],
    )
    with tempfile.TemporaryDirectory() as cache:
        bare, ours = (
            min(process_time(p, cache) for _ in range(5))
            for p in ("pass", "import napari_resample")
        )
    table.method += f" `import napari_resample` alone adds {duration(ours - bare)}."
    for call in FIRST_CALLS:
        module = "align" if call.startswith("align.") else "resample"
        program = (
            f"import numpy as np; from napari_resample import {module}; "
            "image = np.random.default_rng(0).random((64, 64), np.float32); "
            "stack = np.array([np.roll(image, n, 1) for n in range(4)]); "
            f"{module}.{call.removeprefix('align.')}"
        )
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (process_time(program, cache) for _ in range(3))
        table.add(f"`{call}`", duration(first), duration(min(later)))
    return table


def growth():
    table = Table(
        "Ten times the size",
        "Time and peak memory for float32 of 6480² over those for 2048², which has a tenth "
        "of the pixels.",
        ["Job", "Time", "Memory"],
    )
    rng = np.random.default_rng(0)
    images = [rng.random((size, size), np.float32) for size in (2048, 6480)]
    for name, job in JOBS.items():
        calls = [lambda job=job, image=image: job(image).shape for image in images]
        (small, large), _ = race(*calls, rounds=3, budget=2)
        less, more = (peak_bytes(call)[0] for call in calls)
        table.add(name, f"{large / small:.1f}×", f"{more / less:.1f}×")
    return table
