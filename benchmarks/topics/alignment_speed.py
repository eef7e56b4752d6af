"""Motion correction of calcium movies beside the fastest accurate peers."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cv2
import itk
import numpy as np

from benchmarks.calcium import movie
from benchmarks.drift import Scene, picture, random_walk, rms_error
from benchmarks.harness import Table, duration, peak_bytes, race
from napari_resample import align

THREADS = 2


def on_threads(work, frames):
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, frames))


def ours(frames, model):
    alignment = align.estimate(frames, model=model)
    alignment.apply(frames)
    return lambda frame: -alignment.displacement(frame)


class Correlator:
    """OpenCV: a band-passed template, a peak, a parabola, and a cubic warp."""

    def __init__(self, template):
        self._size = template.shape[::-1]
        sharp, broad = (cv2.GaussianBlur(template, (0, 0), s) for s in (0.8, 3))
        rim = np.minimum(cv2.createHanningWindow(self._size, cv2.CV_32F) / 0.03, 1)
        self._spectrum = cv2.dft((sharp - broad) * rim)

    def __call__(self, frame):
        product = cv2.mulSpectrums(
            cv2.dft(frame.astype(np.float32)), self._spectrum, 0, conjB=True
        )
        surface = cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT)
        x, y = cv2.minMaxLoc(surface)[3]
        lag = [self._vertex(surface[y], x), self._vertex(surface[:, x], y)]
        moved = cv2.warpAffine(
            frame,
            np.column_stack([np.eye(2), lag]),
            self._size,
            flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REFLECT,
        )
        return moved, lag[::-1]

    @staticmethod
    def _vertex(line, top):
        left, middle, right = line[top - 1], line[top], line[(top + 1) % len(line)]
        place = top + 0.5 * (left - right) / (left - 2 * middle + right)
        return place - len(line) * (place > len(line) / 2)


def opencv_shifts(frames):
    template, sample = frames[0].astype(np.float32), frames[:: len(frames) // 50]
    for _ in range(3):
        moved = [frame for frame, _ in on_threads(Correlator(template), sample)]
        template = np.mean(moved, axis=0, dtype=np.float32)
    found = on_threads(Correlator(template), frames)
    return lambda frame: found[frame][1]


def opencv_flow(frames, template):
    black, white = np.percentile(template, [0.1, 99.9])

    def as_bytes(image):
        smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1)
        return np.clip((smooth - black) / (white - black) * 255, 0, 255).astype("u1")

    fixed = as_bytes(template)
    places = np.stack(np.meshgrid(*map(np.arange, fixed.shape[::-1])), -1).astype("f4")

    def flow_of(frame):
        search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        search.setFinestScale(0)
        search.setPatchSize(16)
        search.setPatchStride(8)
        search.setVariationalRefinementIterations(0)
        flow = search.calc(fixed, as_bytes(frame), None)
        for _ in range(2):
            flow = cv2.blur(flow, (41, 41))
        cv2.remap(frame, places + flow, None, cv2.INTER_CUBIC)
        return flow[..., ::-1].transpose(2, 0, 1)

    return on_threads(flow_of, frames).__getitem__


def elastix(frames, template):
    """Fit a translation, and then B-splines every 48 voxels, by correlation."""
    maps = itk.ParameterObject.New()
    for kind, spacing in ("translation", ()), ("bspline", (48.0,)):
        stage = maps.GetDefaultParameterMap(kind, 2, *spacing)
        stage["Metric"] = ["AdvancedNormalizedCorrelation"]
        stage["Registration"] = ["MultiResolutionRegistration"]
        stage["NumberOfSpatialSamples"] = ["8192"]
        maps.AddParameterMap(stage)
    fixed, found = itk.image_from_array(template), []
    for frame in frames:
        moving = itk.image_from_array(frame.astype(np.float32))
        found.append(
            itk.elastix_registration_method(fixed, moving, parameter_object=maps)[1]
        )

    def source_of(frame):
        with tempfile.TemporaryDirectory() as folder:
            field = itk.transformix_deformation_field(
                fixed, found[frame], output_directory=folder
            )
        return np.moveaxis(itk.array_from_image(field), -1, 0)[::-1]

    return source_of


def races():
    table = Table(
        "Motion correction of calcium movies",
        "Simulated two-photon imaging in uint16 (`benchmarks/calcium.py`), at 3 photons "
        "a pixel for shifts and 5 for bends of about 1 px. Times are a frame's, for the "
        "estimate and its application with the default kernel; the peers use cubic "
        "interpolation. The error is the RMS distance between the points of tissue that "
        "one aligned pixel shows. DIS and elastix are given a still template, and we "
        "make our own. The error of elastix depends much on the movie and on its grid.",
        ["Job", "Ours, px", "Our time", "Peer", "Peer's, px", "Peer's time", "Ratio"],
    )

    def add(job, scene, model, name, peer, **options):
        jobs = partial(ours, scene.frames, model), partial(peer, scene.frames)
        seconds, found = race(*jobs, **options)
        mine, theirs = (
            (f"{scene.error(each):.3f}", duration(took / len(scene.frames)))
            for took, each in zip(seconds, found, strict=True)
        )
        table.add(job, *mine, name, *theirs, f"{seconds[1] / seconds[0]:.2f}")

    scene = movie(300, (512, 512), 3, seed=1)
    add(
        "Translation, 300 × 512²",
        scene,
        "translation",
        "OpenCV, correlation",
        opencv_shifts,
        budget=15,
    )
    shifts = partial(ours, model="translation")
    add("Rigid, the same", scene, "rigid", "Our translation", shifts, budget=12)
    scene = movie(40, (512, 512), 5, seed=2, bend=1)
    flow = partial(opencv_flow, template=scene.template)
    add("Non-rigid, 40 × 512²", scene, "nonrigid", "OpenCV, DIS flow", flow, budget=12)
    scene = movie(12, (40, 128, 128), 5, seed=3, bend=1)
    splines = partial(elastix, template=scene.template)
    add("Non-rigid, 12 × 40 × 128²", scene, "nonrigid", "elastix", splines, rounds=1)
    return table


def long_stacks(rng):
    table = Table(
        "Alignment of long stacks",
        "Frames of 64² uint16. The time is for the estimate and its application, and the "
        "memory is the estimate's peak, result included.",
        ["Frames", "Time", "Time a frame", "Memory", "Error over the bound"],
    )
    scene, walk = Scene(picture("gravel"), 64, 200), random_walk(20_000, rng) / 5
    whole = scene.stack(walk, rng)
    for count in (2000, 20_000):
        stack, start = whole[:count], time.perf_counter()
        align.estimate(stack).apply(stack)
        seconds = time.perf_counter() - start
        peak, alignment = peak_bytes(partial(align.estimate, stack))
        table.add(
            count,
            duration(seconds),
            duration(seconds / count),
            f"{peak / 1e6:.1f} MB",
            f"{rms_error(alignment.shifts, walk[:count]) / scene.bound():.2f}",
        )
    return table


def large_frames(rng):
    table = Table(
        "Alignment of large frames",
        "The estimate for six noisy frames of 6000² uint16 that move by whole pixels. "
        "Memory is its peak, in float32 copies of one frame.",
        ["Model", "Time a frame", "Memory", "Worst error, px"],
    )
    noise = rng.standard_normal((6040, 6040), np.float32)
    scene, corners = (
        cv2.GaussianBlur(noise, (0, 0), 3) * 2000,
        rng.integers(0, 40, (6, 2)),
    )
    stack = np.array(
        [
            (scene[y:, x:][:6000, :6000] + rng.normal(2000, 60, (6000, 6000))).astype(
                "u2"
            )
            for y, x in corners
        ]
    )
    for model in ("translation", "rigid", "nonrigid"):
        start = time.perf_counter()
        peak, alignment = peak_bytes(partial(align.estimate, stack, model=model))
        table.add(
            model,
            duration((time.perf_counter() - start) / len(stack)),
            f"{peak / (4 * 6000**2):.1f}",
            f"{np.abs(alignment.shifts - corners + corners[0]).max():.4f}",
        )
    return table


def tables():
    rng = np.random.default_rng(1)
    yield races()
    yield long_stacks(rng)
    yield large_frames(rng)
