"""A large stack, from file to aligned file.

NAPARI_RESAMPLE_LARGE_GB sets the size, 4 by default. The temporary folder (TMPDIR)
needs twice that on a disk, and the comparison needs twice that in memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.harness import Table, duration
from napari_resample import align

SIDE = 1024
REACH = 16

# The system's own peak for a child starts from its parent's, so Linux is asked directly.
COMMAND = """
import resource, sys
from pathlib import Path
from napari_resample.cli import main
code, status = main(sys.argv[1:]), Path("/proc/self/status")
if status.exists():
    print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
sys.exit(code)
"""


def frames(drift):
    """Cut each frame from one scene, and its noise from one field at a random place."""
    rng = np.random.default_rng(1)
    scene = ndimage.gaussian_filter(rng.random((SIDE + 2 * REACH,) * 2, np.float32), 2)
    noise = rng.standard_normal((2 * SIDE,) * 2, np.float32) * scene.std() / 10
    for y, x in REACH - drift:
        top, left = rng.integers(SIDE, size=2)
        yield scene[y:, x:][:SIDE, :SIDE] + noise[top:, left:][:SIDE, :SIDE]


def in_memory(drift):
    """Return the seconds a frame with no file, no start-up and no compiling."""
    stack = np.fromiter(frames(drift), (np.float32, (SIDE, SIDE)), len(drift))
    align.estimate(stack[:8]).apply(stack[:8])
    start = time.perf_counter()
    align.estimate(stack).apply(stack)
    return (time.perf_counter() - start) / len(stack)


def file_to_file(drift, folder):
    """Return the command's seconds a frame, its peak of memory and its worst error."""
    source, target, table = (folder / name for name in ("in.tif", "out.tif", "a.json"))
    shape = (len(drift), SIDE, SIDE)
    options = {"shape": shape, "dtype": "float32", "metadata": {"axes": "TYX"}}
    tifffile.imwrite(source, frames(drift), bigtiff=True, ome=True, **options)
    # Or the disk would still be busy with the input when the clock starts.
    with source.open("rb+") as written:
        os.fsync(written.fileno())
    words = ["align", source, target, "--save-alignment", table]
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", COMMAND, *words])
    seconds = time.perf_counter() - start

    inside = np.s_[2 * REACH : -2 * REACH, 2 * REACH : -2 * REACH]
    with tifffile.TiffFile(target) as result:
        pages = result.pages
        first, last = (pages[n].asarray()[inside] for n in (0, len(drift) - 1))
    if not (first - last).std() < first.std() / 4:
        raise SystemExit("large: the last frame of the result is not aligned")
    error = np.abs(align.Alignment.load(table).shifts + drift).max()
    return seconds / len(drift), int(printed.split()[-1]), error


def tables():
    gigabytes = float(os.environ.get("NAPARI_RESAMPLE_LARGE_GB", 4))
    count = max(int(np.ceil(gigabytes * 1e9 / (4 * SIDE**2))), 8)
    drift = np.random.default_rng(0).integers(-REACH, REACH + 1, (count, 2))
    drift[0] = 0
    baseline = in_memory(drift)
    with tempfile.TemporaryDirectory(prefix="napari-resample-large-") as folder:
        seconds, peak, error = file_to_file(drift, Path(folder))
    table = Table(
        "From file to aligned file",
        f"`napari-resample align` on a TIFF of {count} noisy frames of {SIDE}² float32, "
        "from the start of its process until the result is on the disk. The input was "
        "just written, so the system may have it cached. In memory is `estimate` and "
        "`apply` on the same frames, with no file.",
        [
            "Stack",
            "Peak resident memory",
            "A frame",
            "In memory",
            "Ratio",
            "Worst error",
        ],
    )
    table.add(
        f"{count * 4 * SIDE**2 / 1e9:.1f} GB",
        f"{peak / 1e6:.0f} MB",
        duration(seconds),
        duration(baseline),
        f"{seconds / baseline:.2f}",
        f"{error:.4f} px",
    )
    yield table
