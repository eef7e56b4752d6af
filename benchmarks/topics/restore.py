"""Super-resolution, missing samples, derivatives and local filters."""

import numpy as np
from scipy import fft
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio

from benchmarks.harness import Table, duration, race, snr
from benchmarks.scenes import aliased_frames, band_limited, wave_packets
from napari_resample import resample


def tables():
    yield super_resolution()
    yield missing_samples()
    yield derivatives_and_filters()


def psnr(truth, result):
    return f"{peak_signal_noise_ratio(truth, result, data_range=255):.1f}"


def super_resolution():
    frames = np.random.default_rng(0).random((16, 512, 512), np.float32)
    shifts = np.random.default_rng(1).uniform(-2, 2, (16, 2))
    (seconds,), _ = race(lambda: resample.super_resolve(frames, shifts, 2), rounds=1)
    table = Table(
        "Super-resolution",
        "PSNR in dB at factor 2, from 12 aliased frames of 256² with known shifts and "
        f"noise of 1 grey level. 16 frames of 512² take {duration(seconds)}.",
        ["Picture", "One frame, enlarged", "Shift and add", "`super_resolve`"],
    )
    inner = np.s_[8:-8, 8:-8]
    for picture in (data.camera, data.gravel, data.brick):
        frames, shifts, truth = aliased_frames(picture(), 12)
        moved = [
            resample.shift(f, s, mode="wrap")
            for f, s in zip(frames, shifts, strict=True)
        ]
        results = [
            resample.rescale(x, 2, kernel="sinc") for x in (moved[0], np.mean(moved, 0))
        ]
        results.append(resample.super_resolve(frames, shifts, 2))
        table.add(picture.__name__, *(psnr(truth[inner], r[inner]) for r in results))
    return table


def missing_samples():
    table = Table(
        "Missing samples",
        "Signal over error in dB on the missing samples alone, less the mean, in 512² "
        "images. The peer is scikit-image's `inpaint_biharmonic`.",
        ["Image", "Missing", "Ours", "Peer", "Our time", "Peer's time", "Ratio"],
    )
    rng, (y, x) = np.random.default_rng(0), np.indices((512, 512))
    masks = {
        "30% at random": rng.random((512, 512)) < 0.3,
        "1% at random": rng.random((512, 512)) < 0.01,
        "5% of the lines": (rng.random(512) < 0.05)[y],
        "A hole 80 px wide": np.hypot(y - 200, x - 300) < 40,
    }
    images = {
        "Band of 0.15 cycles/px": band_limited((512, 512), 0.15),
        "camera": data.camera() / 255,
        "cell": data.cell()[:512, :512] / 255,
    }
    for name, image in images.items():
        for pattern, mask in masks.items():
            damaged = np.where(mask, 0, image)
            (ours, peer), results = race(
                lambda d=damaged, m=mask: resample.fill_missing(d, m),
                lambda d=damaged, m=mask: restoration.inpaint_biharmonic(d, m),
                budget=0.5,
            )
            scores = [
                snr(r[mask] - image.mean(), image[mask] - image.mean()) for r in results
            ]
            table.add(
                name,
                pattern,
                *(f"{s:.1f}" for s in scores),
                duration(ours),
                duration(peer),
                f"{peer / ours:.1f}",
            )
    return table


def derivatives_and_filters():
    table = Table(
        "Derivatives and local filters",
        "Signal over error in dB. The derivative is of a formula with waves up to "
        "0.35 cycles/px.",
        ["Job", "Ours", "Beside"],
    )
    scene, grid = wave_packets((256, 256), 0.35), np.indices((256, 256)).astype(float)
    step = np.reshape([0, 1e-5], (2, 1, 1))
    image, slope = scene(grid), (scene(grid + step) - scene(grid - step)) / 2e-5
    table.add(
        "`differentiate`",
        f"{snr(resample.differentiate(image), slope):.0f}",
        f"`np.gradient`: {snr(np.gradient(image, axis=1), slope):.0f}",
    )
    table.add(
        "`integrate`",
        f"{snr(resample.integrate(slope), image):.0f}",
        f"Trapezoids: {snr(np.cumsum(slope, 1) - slope / 2, image):.0f}",
    )
    camera, kept = data.camera().astype(float), np.arange(512) < 2 * 0.2 * 512
    ideal = fft.idctn(fft.dctn(camera) * np.outer(kept, kept))
    table.add(
        "`filter_local(camera, 0.2)` against the ideal filter",
        f"{snr(resample.filter_local(camera, 0.2), ideal):.1f}",
        f"Unfiltered: {snr(camera, ideal):.1f}",
    )
    noisy = camera + np.random.default_rng(0).normal(0, 20, camera.shape)
    table.add(
        "`filter_local(noise=20)` on camera with that noise",
        f"{snr(resample.filter_local(noisy, noise=20), camera):.1f}",
        f"Unfiltered: {snr(noisy, camera):.1f}",
    )
    return table
