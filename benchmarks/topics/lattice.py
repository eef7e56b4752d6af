"""Conversion between sampling lattices."""

from functools import partial
from time import perf_counter

import numpy as np
from scipy.interpolate import griddata

from benchmarks.harness import Table, duration, peak_bytes, race
from napari_resample._samples._zone_plate import zone_plate
from napari_resample.resample import Lattice, convert_lattice

REACH = 320


def tables():
    table = Table(
        "Hexagonal to square",
        "The zone plate of Condat, Van De Ville and Forster-Heinlein (2008) in float64, "
        "sampled over ±320 on the hexagonal lattice of density 1 and converted to the "
        "unit grid. PSNR is over [−256, 255]² with peak 255; their best is 63.13 dB. "
        "Memory is the peak of traced allocations over input plus output.",
        ["Method", "PSNR, dB", "Time", "Speed against griddata", "Memory"],
    )
    source, target = Lattice.hexagonal(np.sqrt(2 / np.sqrt(3))), Lattice.rectangular(1)
    positions = source.positions((688, 596)) - REACH
    image, grid = zone_plate(positions), np.indices((2 * REACH,) * 2) - REACH
    convert = partial(
        convert_lattice, image, source, target, output_shape=grid[0].shape
    )
    jobs = {
        f"`{kernel}`": partial(convert, kernel=kernel)
        for kernel in ("sinc", "spline3", "linear", "nearest")
    }
    peer = partial(
        griddata, positions.reshape(2, -1).T, image.ravel(), tuple(grid), "cubic"
    )
    seconds, results = race(*jobs.values())
    start = perf_counter()
    peer_result = peer()
    peer_seconds = perf_counter() - start
    inner, truth = (slice(REACH - 256, REACH + 256),) * 2, zone_plate(grid)

    def psnr(result):
        return f"{10 * np.log10(255**2 / np.mean((result - truth)[inner] ** 2)):.1f}"

    for (name, job), time, result in zip(jobs.items(), seconds, results, strict=True):
        memory = peak_bytes(job)[0] / (image.nbytes + result.nbytes)
        speed = peer_seconds / time
        table.add(name, psnr(result), duration(time), f"{speed:.0f}×", f"{memory:.1f}×")
    table.add(
        "SciPy `griddata`, cubic", psnr(peer_result), duration(peer_seconds), "1×", ""
    )
    yield table
