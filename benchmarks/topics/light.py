"""What `auto` keeps that sinc and a spline do not, and what that costs."""

import warnings
from functools import partial

import numpy as np
import tifffile

from benchmarks import sharp
from benchmarks.harness import PUBLIC_DATA, Table, race, snr
from napari_resample import resample

KERNELS = ["auto", "sinc", "spline3"]
SHIFTS = [(0.1, 0.1), (0.25, -0.4), (0.5, 0.5), (0, 0.5)]
ANGLES = [1, 10, 30, 45]
TWO_PHOTON = PUBLIC_DATA / "drift/two_photon/example.tif"


def tables():
    with warnings.catch_warnings(action="ignore"):
        made = [kept(), cost()]
    yield from made


def moves(image, kernel, **options):
    yield from (resample.shift(image, by, kernel=kernel, **options) for by in SHIFTS)
    yield from (resample.rotate(image, by, kernel=kernel, **options) for by in ANGLES)


def kept():
    table = Table(
        "Light and ringing",
        "Frames of 256² in uint16, moved by four fractions of a pixel and turned by "
        "1°, 10°, 30° and 45°. Each figure is the worst of the eight; the two-photon "
        "example and the noise are only shifted. The band-limited scene is in float32.",
        ["Scene", "Figure", *KERNELS],
    )
    rng = np.random.default_rng(0)

    def add(name, figure, measure, form):
        table.add(name, figure, *(form.format(measure(kernel)) for kernel in KERNELS))

    def change(image, kernel):
        return max(abs(each.sum() / image.sum() - 1) for each in moves(image, kernel))

    for name, image in {
        "0.1 photons a pixel, gain 100": sharp.photons(rng, 256, 0.1, 100),
        "Single counts, 0.1 a pixel": sharp.photons(rng, 256, 0.1),
        "A bead of σ = 0.7 px on black": sharp.recorded(sharp.beads(rng, 256, 0.7, 1)),
    }.items():
        add(name, "Change of the total", partial(change, image), "{:.2%}")

    def shifted(image, kernel):
        return (resample.shift(image, by, kernel=kernel, mode="wrap") for by in SHIFTS)

    def flicker(kernel):
        means = [each.mean(axis=(1, 2)) for each in shifted(movie, kernel)]
        return np.abs(np.divide(means, movie.mean(axis=(1, 2))) - 1).max()

    if TWO_PHOTON.exists():
        movie = tifffile.imread(TWO_PHOTON)
        add("The two-photon example", "Change of a frame's mean", flicker, "{:.2%}")

    def disturbed(kernel):
        results = moves(hot, kernel, mode="symmetric")
        return max((abs(each - 100.0) > 10).sum() for each in results)

    hot = sharp.with_hot_pixel(np.full((256, 256), 100))
    add("One pixel of 60,000 on 100", "Pixels off by over 10", disturbed, "{:,}")

    def variance(kernel):
        return max(abs(each.var() / noise.var() - 1) for each in shifted(noise, kernel))

    noise = rng.poisson(1000, (256, 256)).astype(np.uint16)
    add("Shot noise of 1000 photons", "Change of the variance", variance, "{:.1%}")

    def exactness(kernel):
        y, x = np.indices((256, 256))
        truths = [scene(y - dy, x - dx) for dy, dx in SHIFTS]
        for angle in np.deg2rad(ANGLES):
            z = (x - 127.5 + 1j * (y - 127.5)) * np.exp(1j * angle)
            truths.append(scene(z.imag + 127.5, z.real + 127.5))
        results = moves(scene(y, x).astype(np.float32), kernel)
        return min(map(snr, results, truths))

    scene = sharp.band_limited(rng, 256)
    add(
        "Waves of up to 0.4 cycles a pixel", "Signal over error", exactness, "{:.0f} dB"
    )
    return table


def cost():
    jobs = {
        "Shift": partial(resample.shift, shift=(0.5, 0.3)),
        "Turn": partial(resample.rotate, angle=20),
        "Enlarge 1.5×": partial(resample.rescale, scale=1.5),
        "Shrink 0.4×": partial(resample.rescale, scale=0.4),
    }
    table = Table(
        "The cost of auto",
        "The time of `auto` over that of `sinc`, at 2048², in uint16 / float32.",
        ["Scene", *jobs],
    )
    rng, shape = np.random.default_rng(0), (2048, 2048)
    scenes = {
        "Shot noise": rng.poisson(1000, shape),
        "Noise, one pixel in 1000 hot": np.where(
            rng.random(shape) < 1e-3, 60_000, rng.poisson(100, shape)
        ),
        "Puncta on a dim background": rng.poisson(
            20 + sharp.beads(rng, 2048, 2, 4000, 600)
        ),
        "Sharp beads on black": sharp.beads(rng, 2048, 0.7, 2500),
        "0.1 photons a pixel, gain 100": sharp.photons(rng, 2048, 0.1, 100),
        "Single counts": sharp.photons(rng, 2048, 0.1),
    }
    if TWO_PHOTON.exists():
        scenes["The two-photon example, tiled"] = np.tile(
            tifffile.imread(TWO_PHOTON)[0], (16, 8)
        )

    def ratio(job, image):
        runs = (partial(job, image, kernel=kernel) for kernel in KERNELS[:2])
        (ours, plain), _ = race(*runs, rounds=15, budget=2.0)
        return f"{ours / plain:.2f}"

    for name, values in scenes.items():
        both = sharp.recorded(values), sharp.recorded(values).astype(np.float32)
        cells = (" / ".join(ratio(job, each) for each in both) for job in jobs.values())
        table.add(name, *cells)
    return table
