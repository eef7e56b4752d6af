"""Sub-pixel shifts."""

import numpy as np
from scipy import fft, ndimage

from benchmarks.harness import Table, duration, race, same_job
from napari_resample import resample

SHIFT = (3.3, -5.6)


def tables():
    table = Table(
        "Shift",
        "Smooth noise in float32, moved by (3.3, −5.6). The bare FFT pair shifts "
        "nothing, and is the floor for a periodic sinc shift. 2039 is a prime.",
        ["Job", "Ours", "Peer", "Peer's time", "Ratio"],
    )
    rng = np.random.default_rng(0)
    for size in (2048, 2039):
        noise = rng.standard_normal((size, size), np.float32)
        add_rows(table, ndimage.gaussian_filter(noise, 1.5, mode="wrap"))
    yield table


def add_rows(table, image):
    inner, size = np.s_[32:-32, 32:-32], f"{len(image)}²"
    (sinc, spline, peer), results = race(
        lambda: resample.shift(image, SHIFT),
        lambda: resample.shift(image, SHIFT, kernel="spline3"),
        lambda: ndimage.shift(image, SHIFT),
    )
    for name, ours, result in [
        ("sinc", sinc, results[0]),
        ("spline3", spline, results[1]),
    ]:
        same_job(result[inner], results[2][inner], 45, name)
        table.add(
            f"{size}, {name}",
            duration(ours),
            "`ndimage.shift`",
            duration(peer),
            f"{peer / ours:.1f}",
        )

    (ours, peer), (wrapped, _) = race(
        lambda: resample.shift(image, SHIFT, mode="wrap"),
        lambda: fft.irfft2(fft.rfft2(image, workers=-1), image.shape, workers=-1),
        rounds=15,
    )
    same_job(wrapped[inner], results[2][inner], 45, "wrap")
    table.add(
        f"{size}, sinc, `wrap`",
        duration(ours),
        "`rfft2` + `irfft2`",
        duration(peer),
        f"{peer / ours:.1f}",
    )
