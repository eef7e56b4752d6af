"""De-interlacing and standards conversion."""

from fractions import Fraction
from functools import partial

import av
import numpy as np
from skimage import data

from benchmarks.harness import PUBLIC_DATA, Table, race
from napari_resample import resample

METHODS = ("line", "merge", "field", "line-field", "ideal", "adaptive")


def luma(path):
    with av.open(str(path)) as container:
        frames = container.decode(video=0)
        return np.array([f.to_ndarray()[: f.height] for f in frames])


def ffmpeg(frames, name, field_order):
    """De-interlace 8-bit grey frames with one of ffmpeg's filters."""
    graph, tick = av.filter.Graph(), Fraction(1, 25)
    _, height, width = frames.shape
    graph.link_nodes(
        graph.add_buffer(width=width, height=height, format="gray", time_base=tick),
        graph.add(name, f"mode=send_field:parity={field_order[0]}ff"),
        graph.add("buffersink"),
    ).configure()
    for number, values in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(values, format="gray")
        frame.pts, frame.time_base = number, tick
        graph.push(frame)
    graph.push(None)
    return np.array([graph.pull().to_ndarray() for _ in range(2 * len(frames))])


def psnr(result, truth):
    error = np.mean((result.astype(float) - truth) ** 2)
    return 10 * np.log10(255**2 / error) if error else np.inf


def clips():
    """Yield a name, interlaced frames, their field order and the progressive truth."""
    folder = PUBLIC_DATA / "y4m"
    if folder.is_dir():
        truth = luma(folder / "bulk_water_progressive.y4m")
        for order in ("top", "bottom"):
            name = f"bulk_water_{order[0]}ff"
            yield name, luma(folder / f"{name}.y4m"), order, truth
    camera = data.camera()
    pan = np.array(
        [camera[60 + t // 2 :, 100 + 3 * t :][:240, :320] for t in range(16)]
    )
    half = pan.copy()
    half[..., :160] = pan[0, :, :160]
    turn = [resample.rotate(camera, 0.3 * t, kernel="spline3") for t in range(16)]
    turn = np.array(turn)[:, 100:340, 100:420]
    for name, truth in (("Pan", pan), ("Half still", half), ("Slow turn", turn)):
        yield name, resample.interlace(truth), "top", truth
    for picture in (data.brick, data.coins, data.text):
        moved = [resample.shift(picture(), (0.4 * t, 0.9 * t)) for t in range(16)]
        truth = np.array(moved)[:, 20:170, 20:340]
        yield f"Drift, {picture.__name__}", resample.interlace(truth), "top", truth
    if folder.is_dir():
        truth = luma(folder / "small_input.y4m")[:4]
        yield "small_input", resample.interlace(truth), "top", truth


def tables():
    table = Table(
        "De-interlacing",
        "PSNR of the luma against the progressive clip, in dB, over all frames. The moving "
        "scenes are made from scikit-image's pictures. yadif and bwdif are "
        "ffmpeg's, through PyAV. The constants of `adaptive` were chosen on the first five "
        "rows; the others had no part in that.",
        ["Clip", *METHODS, "yadif", "bwdif"],
    )
    for name, frames, order, truth in clips():
        results = [resample.deinterlace(frames, m, field_order=order) for m in METHODS]
        results += [ffmpeg(frames, peer, order) for peer in ("yadif", "bwdif")]
        table.add(name, *(f"{psnr(result, truth):.2f}" for result in results))
    yield table

    table = Table(
        "Video speed",
        "Two seconds of 8-bit grey PAL, 50 frames of 576 by 720.",
        ["Job", "Times real time"],
    )
    frames = np.random.default_rng(0).integers(256, size=(50, 576, 720), dtype=np.uint8)
    jobs = {m: partial(resample.deinterlace, frames, m) for m in METHODS}
    for route in ("direct", "sequential"):
        jobs[f"To NTSC, {route}"] = partial(
            resample.convert_standard, frames, "pal", "ntsc", method=route
        )
    for name, seconds in zip(jobs, race(*jobs.values())[0], strict=True):
        table.add(name, f"{2 / seconds:.1f}")
    yield table
