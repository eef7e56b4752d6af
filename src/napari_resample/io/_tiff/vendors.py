"""What instruments' makers write into tags of their own."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _colours, _errors, _units
from .._header import Calibration, Header, number
from . import metaseries
from .plain import pixel_size

# Gatan's tags for X; those for Y follow them.
_GATAN_UNIT, _GATAN_ORIGIN, _GATAN_STEP = 65003, 65006, 65009
_GATAN_VALUE_UNIT, _GATAN_VALUE_ORIGIN, _GATAN_VALUE_STEP = 65022, 65024, 65025
# Zeiss gives the size of a pixel of a picture this wide.
_ZEISS_WIDTH = 1024
_LSM_12_BITS = 2


def lsm(fields: dict[str, Any]) -> Header:
    """Read the header of an LSM file, whose lengths are in metres."""
    header = Header()
    for axis in "ZYX":
        header.set_step(axis, fields.get(f"VoxelSize{axis}"), "µm", 1e6)
    header.set_step("T", fields.get("TimeIntervall"), "s")
    # The type 0 means that each channel has its own.
    types = (
        [fields["DataType"]]
        if fields.get("DataType")
        else fields.get("ChannelDataTypes", ())
    )
    if max(types, default=0) == _LSM_12_BITS:
        header.bit_depth = 12
    colours = fields.get("ChannelColors")
    if isinstance(colours, dict):
        header.channel_names = list(colours.get("ColorNames", ()))
        header.colormaps = [
            _colours.ramp(*rgba[:3]) if any(rgba[:3]) else None
            for rgba in colours.get("Colors", ())
        ]
    stamps = list(fields.get("TimeStamps", ()))
    header.time_stamps = [stamp - stamps[0] for stamp in stamps]
    header.keep("lsm", fields.get("ScanInformation"))
    return header


def micro_manager(summary: dict[str, Any]) -> Header:
    """Read the header of a Micro-Manager file that has no OME-XML."""
    header = Header(channel_names=list(summary.get("ChNames") or ()))
    header.bit_depth = summary.get("BitDepth")
    header.set_step("T", summary.get("Interval_ms"), "ms")
    header.set_step("Z", summary.get("z-step_um"), "µm")
    header.set_step("YX", summary.get("PixelSize_um"), "µm")
    header.colormaps = [_colours.from_integer(c) for c in summary.get("ChColors") or ()]
    header.keep("micro_manager", summary)
    return header


def micro_manager_bit_depth(page: Any) -> Any:
    """Return the bit depth that Micro-Manager notes on each page, if it wrote this one."""
    fields = page.tags.valueof("MicroManagerMetadata")
    return fields.get("BitDepth") if isinstance(fields, dict) else None


def add_to(header: Header, file: Any, doubts: list[str]) -> None:
    """Add what the file's maker says of its first series."""
    if (file.micromanager_metadata or {}).get("MajorVersion", 0) > 1:
        doubts.append("NDTiff.index is not beside it, so its planes are read in order")
    if orientation := header.source.get("tiff", {}).get("Orientation"):
        doubts.append(
            f"read as stored; its orientation ({orientation}) tells viewers to rotate or "
            "mirror it"
        )
    for name, read in _READERS.items():
        try:
            header.keep(name, read(header, file, file.pages.first))
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            SyntaxError,
        ) as error:
            if _errors.is_programming_error(error):
                reason = f": {_errors.describe_fault(error)}"
            else:
                reason = f", which is not valid ({error!r})"
            doubts.append(f"ignored its {name} metadata{reason}")


def _shaped(header: Header, file: Any, page: Any) -> Any:
    fields = file.shaped_metadata[0] if file.is_shaped and file.shaped_metadata else {}
    return {k: v for k, v in fields.items() if k not in ("shape", "axes", "truncated")}


def _fei(header: Header, file: Any, page: Any) -> Any:
    fields = file.fei_metadata or {}
    scan = fields.get("Scan", {})
    header.set_step("YX", scan.get("PixelWidth"), "µm", 1e6)
    header.set_step("Y", scan.get("PixelHeight"), "µm", 1e6)
    if "PixelWidth" not in scan:  # the navigation camera gives only its field
        field = fields.get("IRBeam", {}).get("HFW")
        header.set_step("YX", field, "µm", 1e6 / page.imagewidth)
    return fields


def _zeiss(header: Header, file: Any, page: Any) -> Any:
    fields = file.sem_metadata or {}
    if len(fields.get("", ())) > 3:
        header.set_step("YX", fields[""][3], "µm", 1e6 * _ZEISS_WIDTH / page.imagewidth)
    elif len(size := fields.get("ap_image_pixel_size", ())) == 3:
        header.set_step("YX", size[1], _units.symbol(size[2]))
    return fields


def _stk(header: Header, file: Any, page: Any) -> Any:
    fields = file.stk_metadata or {}
    unit = _units.symbol(fields.get("CalibrationUnits"))
    if fields.get("SpatialCalibration"):
        for axis in "YX":
            header.set_step(axis, fields.get(f"{axis}Calibration"), unit)
    if len(gaps := fields.get("ZDistance", ())) > 1:
        header.set_step("Z", gaps[0], "µm")
    if (times := fields.get("DatetimeCreated")) is not None:
        header.time_stamps = list((times - times[0]) / np.timedelta64(1, "s"))
    return fields


def _jeol(header: Header, file: Any, page: Any) -> None:
    """SightX writes the camera's own pixels into the resolution tags."""
    if "<TemReporter" not in page.description:
        return
    mode = re.search(r"<(?:\w+:)?ModeString>\s*(\w+)", page.description)
    factor = re.search(r"<(?:\w+:)?SelectorValue>\s*([\d.]+)", page.description)
    header.axes.clear()
    if mode and factor and mode[1].upper().endswith("MAG") and float(factor[1]):
        nanometres = {2: 25.4e6, 3: 1e7}[page.tags.valueof("ResolutionUnit", 2)]
        for axis in "YX":
            size = pixel_size(page, axis)
            header.set_step(axis, size, "nm", nanometres / float(factor[1]))


def _gatan(header: Header, file: Any, page: Any) -> None:
    tag = page.tags.valueof
    for index, axis in enumerate("XYZ"):
        unit, step = tag(_GATAN_UNIT + index), number(tag(_GATAN_STEP + index))
        if step and isinstance(unit, str | bytes) and unit:
            name = unit.decode("latin-1") if isinstance(unit, bytes) else unit
            origin = number(tag(_GATAN_ORIGIN + index)) or 0.0
            header.axes[axis] = Calibration(abs(step), _units.symbol(name), origin)
    slope, unit = number(tag(_GATAN_VALUE_STEP)), tag(_GATAN_VALUE_UNIT)
    offset = number(tag(_GATAN_VALUE_ORIGIN)) or 0.0
    if slope and isinstance(unit, str) and (offset, slope) != (0, 1):
        header.value_calibration = offset, slope, unit


def _hamamatsu(header: Header, file: Any, page: Any) -> Any:
    """Read the axes of a streak camera, where they are straight lines."""
    if not file.is_streak:
        return None
    fields = file.streak_metadata
    scaling = fields.get("Scaling", {})
    for axis in "YX":
        unit, step = (scaling.get(f"Scaling{axis}{key}") for key in ("Unit", "Scale"))
        table = scaling.get(f"Scaling{axis}Scaling", ())
        if len(table) > 1:
            ends = float(table[0]), float(table[-1])
            if step := (ends[1] - ends[0]) / (len(table) - 1):
                header.axes[axis] = Calibration(step, _units.symbol(unit), ends[0])
        elif unit:
            header.set_step(axis, step, _units.symbol(unit))
    return scaling


def _aperio(header: Header, file: Any, page: Any) -> None:
    if page.is_svs and (
        size := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description)
    ):
        header.set_step("YX", size[1], "µm")


def _tvips(header: Header, file: Any, page: Any) -> Any:
    fields = file.tvips_metadata or {}
    for axis in "YX":
        header.set_step(axis, fields.get(f"PixelSize{axis}"), "nm")
    return fields


def _olympus(header: Header, file: Any, page: Any) -> Any:
    fields = (file.sis_metadata or {}) if file.is_sis else {}
    for axis in "YX":
        # An uncalibrated picture has pixels of one metre.
        if (size := fields.get(f"pixelsize{axis.lower()}")) != 1:
            header.set_step(axis, size, "µm", 1e6)
    return fields


# Each calibrates the header if the file is its maker's, and returns what to keep.
_READERS: dict[str, Callable[[Header, Any, Any], Any]] = {
    "tifffile": _shaped,
    "fei": _fei,
    "zeiss": _zeiss,
    "metaseries": metaseries.read,
    "stk": _stk,
    "jeol": _jeol,
    "gatan": _gatan,
    "hamamatsu": _hamamatsu,
    "aperio": _aperio,
    "tvips": _tvips,
    "olympus": _olympus,
}
