"""The calibration in Zeiss LSM files, and in Micro-Manager's own summary."""

from typing import Any

from .header import Calibration, Header, number


def lsm(fields: dict[str, Any]) -> Header:
    """Read the header of an LSM file, whose lengths are in metres."""
    header = Header()
    for axis in "ZYX":
        if step := number(fields.get(f"VoxelSize{axis}")):
            header.axes[axis] = Calibration(abs(step) * 1e6, "µm")
    if interval := number(fields.get("TimeIntervall")):
        header.axes["T"] = Calibration(abs(interval), "s")
    colours = fields.get("ChannelColors")
    if isinstance(colours, dict):
        header.channel_names = list(colours.get("ColorNames", ()))
    return header


def micro_manager(summary: dict[str, Any]) -> Header:
    """Read the header of a Micro-Manager file that has no OME-XML."""
    header = Header(channel_names=list(summary.get("ChNames") or ()))
    for axis, key, unit in (
        ("T", "Interval_ms", "ms"),
        ("Z", "z-step_um", "µm"),
        ("Y", "PixelSize_um", "µm"),
        ("X", "PixelSize_um", "µm"),
    ):
        if step := number(summary.get(key)):
            header.axes[axis] = Calibration(abs(step), unit)
    return header
