"""Dask arrays."""

import dask.array as da
import numpy as np
from dask_image.ndinterp import affine_transform
from scipy import ndimage
from skimage import data

from benchmarks.harness import Table, duration, race, same_job
from benchmarks.scenes import rotation
from napari_resample import resample


def tables():
    table = Table(
        "Chunked affine",
        "256 × 384² float32 in chunks of 128³, turned in two planes and computed.",
        ["Kernel", "Ours", "dask-image", "Ratio"],
    )
    rng = np.random.default_rng(0)
    volume = ndimage.gaussian_filter(rng.random((256, 384, 384), np.float32), 1)
    matrix = rotation(volume.shape, 17, (1, 2)) @ rotation(volume.shape, 10, (0, 1))
    chunked, inner = da.from_array(volume, 128), np.s_[90:160, 120:260, 120:260]
    (ours, peer), results = race(
        lambda: resample.affine(chunked, matrix, kernel="linear").compute(),
        lambda: affine_transform(
            chunked, np.linalg.inv(matrix), order=1, output_chunks=(128,) * 3
        ).compute(),
    )
    same_job(results[0][inner], results[1][inner], 80, "chunked affine")
    table.add("linear", duration(ours), duration(peer), f"{peer / ours:.1f}")
    yield table

    table = Table(
        "Sinc in tiles",
        "A 4608² image turned by 17° in tiles, against the same turn of the whole. "
        "Errors are shares of the image's standard deviation. White noise is the "
        "worst case.",
        ["Image", "RMS error", "Largest error"],
    )
    noise = rng.standard_normal((4608, 4608), np.float32)
    for name, image in [
        ("Noise blurred by σ = 1.5", ndimage.gaussian_filter(noise, 1.5)),
        (
            "gravel, mirrored",
            np.pad(data.gravel().astype(np.float32), (0, 4096), "symmetric"),
        ),
        ("White noise", noise),
    ]:
        tiled = resample.rotate(da.from_array(image, 1024), 17, kernel="sinc").compute()
        error = (tiled - resample.rotate(image, 17, kernel="sinc")) / image.std()
        table.add(name, f"{error.std():.1e}", f"{np.abs(error).max():.1e}")
    yield table
