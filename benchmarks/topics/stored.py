"""Integers and colour, as cameras store them, and images so small that Python counts."""

from functools import partial

import cv2
import cykooz_resizer as cykooz
import numpy as np
from skimage import transform

from benchmarks import zimg
from benchmarks.harness import Table, duration, race, same_job
from benchmarks.topics.geometry import ANGLE, OPENCV, middle, smooth_noise
from napari_resample import resample

SIDE, LARGER, SMALLER = 2048, (3072, 3072), (750, 750)


def tables():
    yield large()
    yield small()


def compare(table, job, ours, image, peer_name, peer):
    """Add a row. `ours` takes the image, and in float64 gives the defining sum."""
    result = ours(image)
    (our_time, peer_time, floor), (_, theirs, _) = race(
        partial(ours, image), peer, result.copy, rounds=40, budget=3
    )
    same_job(middle(result), middle(theirs), 30, job)
    error = ""
    if image.dtype.kind == "u":
        exact = ours(image.astype(float)).clip(0, np.iinfo(image.dtype).max)
        error = f"{np.sqrt(np.mean((result - exact) ** 2)):.2f}"
    times = duration(our_time), duration(floor), peer_name, duration(peer_time)
    table.add(job, *times, f"{peer_time / our_time:.1f}", error)


def by_cykooz(image):
    resizer, kind = cykooz.Resizer(), cykooz.PixelType.U8x3
    source = cykooz.ImageData(SIDE, SIDE, kind, image.tobytes())
    options = cykooz.ResizeOptions(
        cykooz.ResizeAlg.convolution(cykooz.FilterType.lanczos3)
    )
    options.thread_pool = cykooz.ResizerThreadPool()

    def resize():
        out = cykooz.ImageData(*SMALLER, kind)
        resizer.resize(source, out, options)
        return np.frombuffer(out.get_buffer(), np.uint8).reshape(*SMALLER, 3)

    return resize


def large():
    table = Table(
        "Integers and colour",
        f"Smooth noise of {SIDE}², turned by {ANGLE}°, enlarged to {LARGER[0]}² or shrunk "
        f"to {SMALLER[0]}². The floor is a plain copy of the output. The error is ours "
        "against the same call in float64, in grey levels RMS; rounding alone gives 0.29. "
        "zimg has one thread, and all others two.",
        ["Job", "Ours", "Floor", "Peer", "Peer's time", "Ratio", "Error"],
    )
    real = (smooth_noise((SIDE, SIDE)) + 1) / 2
    grey = (real * 255).astype(np.uint8)
    images = {
        "float32": real,
        "uint8": grey,
        "uint16": (real * 65535).astype(np.uint16),
        "RGB": np.dstack([grey, grey[::-1], grey.T]),
    }
    matrix = cv2.getRotationMatrix2D(((SIDE - 1) / 2,) * 2, ANGLE, 1)
    for kernel in ("linear", "cubic"):
        ours = partial(resample.rotate, angle=ANGLE, kernel=kernel)
        for name, image in images.items():
            peer = partial(
                cv2.warpAffine, image, matrix, (SIDE, SIDE), flags=OPENCV[kernel]
            )
            compare(
                table,
                f"Rotate, {kernel}: {name}",
                ours,
                image,
                "`cv2.warpAffine`",
                peer,
            )
    enlarge = partial(resample.resize, output_shape=LARGER, kernel="cubic")
    shrink = partial(resample.resize, output_shape=SMALLER, kernel="lanczos3")
    for name, image in images.items():
        peer = partial(cv2.resize, image, LARGER, interpolation=cv2.INTER_CUBIC)
        compare(table, f"Enlarge, cubic: {name}", enlarge, image, "`cv2.resize`", peer)
    colour, deep = images["RGB"], images["uint16"]
    for job, ours, image, peer_name, peer in (
        (
            "Enlarge, cubic: uint16",
            enlarge,
            deep,
            "zimg",
            zimg.resizer(deep, LARGER, "cubic"),
        ),
        (
            "Shrink, lanczos3: uint16",
            shrink,
            deep,
            "zimg",
            zimg.resizer(deep, SMALLER, "lanczos3"),
        ),
        ("Shrink, lanczos3: RGB", shrink, colour, "cykooz.resizer", by_cykooz(colour)),
    ):
        compare(table, job, ours, image, peer_name, peer)
    return table


def small():
    table = Table(
        "Small images",
        "scikit-image's calls on 64² float32.",
        ["Call", "Ours", "scikit-image", "Ratio"],
    )
    image = (smooth_noise((64, 64)) + 1) / 2
    for name, argument, words in [
        ("rotate", ANGLE, ANGLE),
        ("warp", transform.AffineTransform(rotation=0.1, translation=(2, 1)), "affine"),
        ("resize", (96, 96), (96, 96)),
        ("resize", (40, 40), (40, 40)),
        ("downscale_local_mean", 2, 2),
        ("resize_local_mean", (40, 40), (40, 40)),
    ]:
        jobs = (
            partial(getattr(m, name), image, argument) for m in (resample, transform)
        )
        (ours, theirs), results = race(*jobs, rounds=500, budget=1)
        same_job(*results, 100, name)
        times = duration(ours), duration(theirs)
        table.add(f"`{name}(image, {words})`", *times, f"{theirs / ours:.1f}")
    return table
