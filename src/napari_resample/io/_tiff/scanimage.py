"""ScanImage's pages, which run through channels first, then planes or frames."""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import tifffile

from .._header import Header, number
from . import plain, scan_fields

_VOLUME_FRAMES = ("numFramesPerVolumeWithFlyback", "numFramesPerVolume")


class _Settings:
    """The lines ``name = value``, by the last parts of a name, which all versions share."""

    def __init__(self, text: str) -> None:
        lines = re.findall(r"([\w.]+) *= *([^\r\n]*)", text)
        self._values = {f".{name}": value.strip("' ") for name, value in lines}

    def text(self, *names: str) -> str:
        endings = (f".{name}" for name in names)
        found = (
            v for end in endings for k, v in self._values.items() if k.endswith(end)
        )
        return next(found, "")

    def value(self, *names: str) -> float | None:
        return next(filter(None, (number(self.text(name)) for name in names)), None)

    def count(self, *names: str) -> int:
        return max(int(self.value(*names) or 1), 1)

    def is_on(self, *names: str) -> bool:
        return self.text(*names) in ("1", "true")


def arranged(file: Any, doubts: list[str]) -> tuple[list[Any], list[Header]]:
    """Return the pages as a series of frames, planes and channels for each region."""
    first = file.pages.first
    header = plain.parse(first)
    if len(file.series) > 1 or first.ndim != 2:
        return file.series, [plain.parse(each.keyframe) for each in file.series]
    settings = _Settings(f"{first.software}\n{first.description}")
    header.channel_names = _channels(settings)
    pages, channels = list(file.series[0]), len(header.channel_names) or 1
    pages += [None] * (-len(pages) % channels)
    frames = [pages[at : at + channels] for at in range(0, len(pages), channels)]
    averaged = settings.count(
        "logAverageFactor", "numAvgFramesSave", "acqNumAveragedFrames"
    )
    rate = settings.value("scanFrameRate", "acq.frameRate")
    period = averaged / rate if rate else None
    planes = settings.count(
        "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"
    )
    if settings.text("hStackManager.enable") in ("0", "false"):
        planes = 1
    repeats = settings.count("framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
    repeats = max(repeats // averaged, 1)
    sizes = {"T": len(frames)}
    if planes > 1 and _is_fast(settings):
        stated = settings.value(*_VOLUME_FRAMES) or 0
        repeats = repeats if stated >= planes * repeats else 1
        kept = planes * repeats
        frames, whole, before = _volumes(frames, kept, settings, averaged, doubts)
        header.keep("begins_inside_a_volume", before)
        sizes = {"T": len(frames) // kept, "Z": planes, "Q": repeats}
        volumes = settings.value("scanVolumeRate")
        period = 1 / volumes if volumes else period and period * whole
    elif planes > 1:
        # A slow stack stays at each plane for all of its frames.
        frames += [[None] * channels] * (-len(frames) % repeats)
        if len(frames) > planes * repeats:
            frames += [[None] * channels] * (-len(frames) % (planes * repeats))
            sizes = {"T": len(frames) // (planes * repeats), "Z": planes, "Q": repeats}
            period = None
        else:
            sizes = {"Z": len(frames) // repeats, "T": repeats}
    if next(iter(sizes)) == "T":
        header.time_stamps = _stamps(file, frames[:: len(frames) // sizes["T"]])
    sizes = {axis: n for axis, n in (sizes | {"C": channels}).items() if n > 1}
    if "T" in sizes:
        header.set_step("T", period, "s")
    if "Z" in sizes:
        step = _plane_step(settings, doubts) or 0
        header.set_step("Z", step, "µm")
        header.place("Z", 0, descending=step < 0)
    series = tifffile.TiffPageSeries(
        [page for frame in frames for page in frame],
        (*sizes.values(), *first.shape),
        first.dtype,
        "".join(sizes) + "YX",
        parent=file,
        kind="scanimage",
    )
    if settings.is_on("mroiEnable"):
        name, microns = Path(file.filename).stem, settings.value("objectiveResolution")
        if headers := scan_fields.headers(header, first, name, microns):
            return [series] * len(headers), headers
        doubts.append(
            "its regions (mROI) differ from plane to plane or are not described, so each "
            "frame holds them as strips, one below another"
        )
    return [series], [header]


def _channels(settings: _Settings) -> list[str]:
    saved = re.findall(r"\d+", settings.text("channelSave", "channelsSave"))
    if not saved:
        saved = [n for n in "1234" if settings.is_on(f"acq.savingChannel{n}")]
        count = int(settings.value("numberOfChannelsSave") or len(saved))
        if count != len(saved):
            saved = [str(n + 1) for n in range(min(count, 64))]
    return [f"Channel {n}" for n in saved]


def _plane_step(settings: _Settings, doubts: list[str]) -> float | None:
    listed = re.findall(r"-?\d[\d.]*(?:e[-+]?\d+)?", settings.text("hStackManager.zs"))
    depths = list(dict.fromkeys(map(float, listed)))
    if len(depths) < 2:
        return settings.value("actualStackZStepSize", "stackZStepSize", "zStepSize")
    step = (depths[-1] - depths[0]) / (len(depths) - 1)
    if all(math.isclose(b - a, step, rel_tol=0.01) for a, b in pairwise(depths)):
        return step
    doubts.append(f"its planes are not evenly spaced, but at {depths} µm")
    return None


def _is_fast(settings: _Settings) -> bool:
    if mode := settings.text("hStackManager.stackMode"):
        return mode == "fast"
    return settings.is_on("hFastZ.enable", "fastZEnable")


def _volumes(
    frames: list[Any],
    planes: int,
    settings: _Settings,
    averaged: int,
    doubts: list[str],
) -> tuple[list[Any], int, int]:
    """Return the frames of whole volumes, how many each took, and the first's place."""
    idle = int(settings.value("numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0)
    if settings.text("discardFlybackFrames", "fastZDiscardFlybackFrames") in (
        "0",
        "false",
    ):
        idle = 0
    stated = settings.value(*_VOLUME_FRAMES)
    whole = max(int(stated or planes + idle), planes)
    if whole > 2**16:
        raise ValueError(f"its header declares {whole:,} frames a volume")
    # A later file of a recording may begin in the middle of a volume.
    before = (math.ceil(settings.count("frameNumbers") / averaged) - 1) % whole
    blank = [[None] * len(frames[0])]
    frames = blank * before + frames + blank * (-(before + len(frames)) % whole)
    if whole > planes:
        doubts.append(f"left out the {whole - planes} flyback frames of each volume")
    kept = [each for at, each in enumerate(frames) if at % whole < planes]
    return kept, whole, before


def _stamps(file: Any, frames: list[Any]) -> list[Any]:
    pattern = r"frameTimestamps_sec *= *(\S+)"
    pages = [frame[0] for frame in frames]
    if not re.search(pattern, file.pages.first.description):
        return []
    if any(page is None or page.is_virtual for page in pages):
        return []
    found = (re.search(pattern, page.aspage().description) for page in pages)
    return [match and match[1] for match in found]
