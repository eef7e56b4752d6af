"""The offset of a bidirectional scan."""

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data

from benchmarks.harness import PUBLIC_DATA, Table
from napari_resample import resample


def tables():
    table = Table(
        "Scan phase",
        "Eight frames of 256² with Poisson noise, whose odd rows are displaced by each of "
        "11 offsets from −2 to 2 px. The worst error, in pixels.",
        ["Scene", "200 photons", "10 photons", "1 photon"],
    )
    rng = np.random.default_rng(0)
    for picture in (data.gravel, data.cell, data.camera):
        scene, errors = picture() / picture().mean(), []
        for offset in np.linspace(-2, 2, 11):
            y, x = np.mgrid[128:384, 128:384].astype(float)
            x[1::2] -= offset
            frame = ndimage.map_coordinates(scene, [y, x], order=5).clip(0)
            stacks = (rng.poisson(n * frame, (8, 256, 256)) for n in (200, 10, 1))
            errors.append([resample.estimate_scan_phase(s) - offset for s in stacks])
        table.add(picture.__name__, *(f"{e:.3f}" for e in np.abs(errors).max(axis=0)))
    if files := sorted(PUBLIC_DATA.glob("drift/two_photon/example-tiffs/*.tif")):
        real = resample.estimate_scan_phase([tifffile.imread(f, key=0) for f in files])
        table.method += (
            f" On the Losonczy lab's two-photon example it is {real:.2f} px."
        )
    yield table
