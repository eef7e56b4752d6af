"""Rotation, resizing and affine maps: speed, exactness and memory."""

from functools import partial

import cv2
import numpy as np
import SimpleITK
from PIL import Image
from scipy import ndimage
from skimage import data, transform
from splineops.resize import resize as splineops_resize

from benchmarks.harness import Table, duration, peak_bytes, race, same_job, snr
from benchmarks.scenes import rotation, sources, wave_packets
from napari_resample import resample

ANGLE = 17
OPENCV = {
    "linear": cv2.INTER_LINEAR,
    "cubic": cv2.INTER_CUBIC,
    "lanczos4": cv2.INTER_LANCZOS4,
}


def tables():
    yield speed()
    yield prime_size()
    yield thin_volumes()
    yield exactness()
    yield memory()


def smooth_noise(shape):
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    smooth = ndimage.gaussian_filter(noise, 2, mode="wrap")
    return smooth / np.abs(smooth).max()


def middle(image):
    return image[
        tuple(slice(n // 4, -n // 4) if n > 4 else slice(None) for n in image.shape)
    ]


def compare(table, job, ours, peer_name, peer, decibels=30):
    (our_time, peer_time), (our_result, peer_result) = race(
        ours, peer, rounds=15, budget=3
    )
    same_job(middle(our_result), middle(np.asarray(peer_result)), decibels, job)
    table.add(
        job,
        duration(our_time),
        peer_name,
        duration(peer_time),
        f"{peer_time / our_time:.1f}",
    )


def compare_rotation(table, job, image, kernel):
    size = len(image)
    matrix = cv2.getRotationMatrix2D(((size - 1) / 2,) * 2, ANGLE, 1)
    compare(
        table,
        job,
        lambda: resample.rotate(image, ANGLE, kernel=kernel),
        "`cv2.warpAffine`",
        lambda: cv2.warpAffine(image, matrix, (size, size), flags=OPENCV[kernel]),
    )


def compare_enlarging(table, job, image):
    shape = (len(image) * 3 // 2,) * 2
    compare(
        table,
        job,
        lambda: resample.resize(image, shape, kernel="cubic"),
        "`cv2.resize`",
        lambda: cv2.resize(image, shape, interpolation=cv2.INTER_CUBIC),
    )


def compare_sinc(table, job, image, method):
    compare(
        table,
        job,
        lambda: resample.rotate(image, ANGLE, kernel="sinc", method=method),
        "`ndimage.rotate`, order 3",
        lambda: ndimage.rotate(image, ANGLE, reshape=False),
    )


def speed():
    table = Table(
        "Rotate, resize and affine",
        f"Smooth noise in float32: 2048², turned by {ANGLE}°, or 128 × 256² turned "
        "in two planes. "
        "OpenCV has the same number of taps. Peers that can use both cores do.",
        ["Job", "Ours", "Peer", "Peer's time", "Ratio"],
    )
    image = smooth_noise((2048, 2048))
    compare_rotation(table, "Rotate, lanczos4", image, "lanczos4")
    compare(
        table,
        "Rotate, `order=3`",
        lambda: resample.rotate(image, ANGLE, order=3),
        "`skimage.transform.rotate`",
        lambda: transform.rotate(image, ANGLE, order=3),
    )
    for method in ("shear", "direct"):
        compare_sinc(table, f"Rotate, sinc, {method}", image, method)
    # splineops aligns the outer pixels' centres, so the grids differ by a fraction.
    compare(
        table,
        "Enlarge 1.5×, spline3",
        lambda: resample.rescale(image, 1.5, kernel="spline3"),
        "splineops",
        lambda: splineops_resize(image, output_size=(3072, 3072), method="cubic"),
        decibels=20,
    )
    picture = Image.fromarray(image)
    compare(
        table,
        "Shrink to 750², lanczos3",
        lambda: resample.resize(image, (750, 750), kernel="lanczos3"),
        "Pillow",
        lambda: picture.resize((750, 750), Image.Resampling.LANCZOS),
    )
    volume = smooth_noise((128, 256, 256))
    for kernel, interpolator in [
        ("linear", SimpleITK.sitkLinear),
        ("spline3", SimpleITK.sitkBSpline),
    ]:
        compare_volume(table, volume, kernel, interpolator)
    return table


def compare_volume(table, volume, kernel, interpolator):
    matrix = rotation(volume.shape, ANGLE, (1, 2)) @ rotation(volume.shape, 10, (0, 1))
    inverse, theirs = np.linalg.inv(matrix), SimpleITK.GetImageFromArray(volume)
    mapping = SimpleITK.AffineTransform(
        inverse[2::-1, 2::-1].ravel(), inverse[2::-1, 3]
    )
    compare(
        table,
        f"Affine in 3-D, {kernel}",
        lambda: resample.affine(volume, matrix, kernel=kernel),
        "SimpleITK",
        lambda: SimpleITK.GetArrayFromImage(
            SimpleITK.Resample(theirs, mapping, interpolator)
        ),
    )


def prime_size():
    table = Table(
        "A prime size",
        "The same jobs at 2039².",
        ["Job", "Ours", "Peer", "Peer's time", "Ratio"],
    )
    prime = smooth_noise((2039, 2039))
    for kernel in ("linear", "cubic"):
        compare_rotation(table, f"Rotate, {kernel}", prime, kernel)
    compare_enlarging(table, "Enlarge 1.5×, cubic", prime)
    for method in ("shear", "direct"):
        compare_sinc(table, f"Rotate, sinc, {method}", prime, method)
    return table


def thin_volumes():
    table = Table(
        "Thin volumes",
        "Two million voxels of float32, turned by 3° and tilted by 0.1°. The times are "
        "in nanoseconds a voxel.",
        ["Shape", "linear", "cubic", "spline3"],
    )
    for shape in (128, 128, 128), (8, 512, 512), (2, 1024, 1024), (1024, 1024, 2):
        volume = smooth_noise(shape)
        matrix = rotation(shape, 3, (1, 2)) @ rotation(shape, 0.1, (0, 1))
        jobs = (
            partial(resample.affine, volume, matrix, kernel=k)
            for k in table.columns[1:]
        )
        times = (f"{seconds / volume.size * 1e9:.1f}" for seconds in race(*jobs)[0])
        table.add(" × ".join(map(str, shape)), *times)
    return table


def exactness():
    table = Table(
        "Exactness",
        "Signal over error in dB, in float64. The scene is a formula: 256² of waves "
        "up to 0.45 "
        f"cycles/px, turned by {ANGLE}° or enlarged to 411². The pictures are "
        "turned 15 times by 24°, "
        "and their central half is compared with the original.",
        ["Method", "Scene, turned", "Scene, enlarged", "camera", "brick", "gravel"],
    )
    shape = (256, 256)
    scene = wave_packets(shape)
    image, turned = (
        scene(np.indices(shape)),
        scene(sources(rotation(shape, ANGLE), shape)),
    )
    enlarged = scene((np.indices((411, 411)) + 0.5) * 256 / 411 - 0.5)
    methods = [
        (f"scikit-image, order {n}", transform, {"order": n, "clip": False})
        for n in (1, 3, 5)
    ]
    methods += [
        (name, resample, {"kernel": name})
        for name in ("lanczos4", "omoms7", "spline9", "sinc")
    ]
    methods += [("sinc, shear", resample, {"kernel": "sinc", "method": "shear"})]
    for name, module, options in methods:
        cells = [snr(module.rotate(image, ANGLE, **options), turned)]
        cells.append(
            None
            if "method" in options
            else snr(module.resize(image, (411, 411), **options), enlarged)
        )
        for picture in (data.camera, data.brick, data.gravel):
            original = result = picture().astype(float)
            for _ in range(15):
                result = module.rotate(result, 24, **options)
            cells.append(snr(middle(result), middle(original)))
        table.add(name, *("" if cell is None else f"{cell:.1f}" for cell in cells))
    return table


def memory():
    table = Table(
        "Memory",
        "The peak beyond input and output, in float32 copies of a 2048² input.",
        ["Job", "float32", "uint16"],
    )
    jobs = {
        "Rotate, cubic": lambda image: resample.rotate(image, ANGLE, kernel="cubic"),
        "Rotate, spline3": lambda image: resample.rotate(
            image, ANGLE, kernel="spline3"
        ),
        "Enlarge 3×, spline3": lambda image: resample.rescale(
            image, 3, kernel="spline3"
        ),
        "Rotate, sinc, shear": lambda image: resample.rotate(
            image, ANGLE, kernel="sinc", method="shear"
        ),
        "Rotate, sinc, direct": lambda image: resample.rotate(
            image, ANGLE, kernel="sinc"
        ),
    }
    for name, job in jobs.items():
        cells = []
        for dtype in (np.float32, np.uint16):
            image = np.ones((2048, 2048), dtype)
            job(image)
            peak, result = peak_bytes(lambda job=job, image=image: job(image))
            cells.append(f"{(peak - result.nbytes) / (4 * image.size):.2f}")
        table.add(name, *cells)
    return table
