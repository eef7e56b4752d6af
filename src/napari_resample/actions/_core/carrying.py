"""What an edit does to the things that came with the pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_resample.io import _carried

from .action import Action
from .space import between
from .subject import Change, Subject

_KERNELS_WITHIN_RANGE = ("auto", "nearest", "linear", "area", "gaussian", "label")


def carried_on(
    carried: dict[str, Any], action: Action[Any], before: Subject, change: Change
) -> dict[str, Any]:
    """Update the given fields of an `io.Image`. The next write names the lost."""
    if change.kept_frames is not None and not carried.get("time_stamps"):
        carried = carried | _steady_stamps(before)
    if not before.has_pixels or not any(carried.values()):
        return carried
    new, outdated = dict(carried), []
    after = replace(
        before, arrays=change.arrays, geometry=before.geometry | change.geometry
    )
    if stamps := carried.get("time_stamps"):
        new["time_stamps"] = _stamps(stamps, before, after, change)
        outdated += [_carried.STAMPS] * (not new["time_stamps"])
    if action.rescales_values and not before.holds_ids:
        if any(carried.get("display_ranges", ())):
            new["display_ranges"] = ()
            outdated.append(_carried.RANGES)
        line = carried.get("value_calibration")
        # A sum of values that are in proportion to something is in the same proportion.
        if line and (line[0] or not action.parameters.get("preserve_sum")):
            new["value_calibration"] = None
            outdated.append(_carried.VALUES)
    source = _carried.without(carried.get("source_metadata", {}), outdated)
    if "significant_bits" in source and not _fits_sensor(action, before, after):
        source = {
            key: value for key, value in source.items() if key != "significant_bits"
        }
        new["source_metadata"] = source
    curve = source.get("imagej", {})
    if action.rescales_values and "cf" in curve:
        rest = {
            key: value for key, value in curve.items() if key not in ("cf", "vunit")
        }
        source = _carried.without(source | {"imagej": rest}, [_carried.VALUES])
    if regions := source.get("regions"):
        same_canvas = after.shape == before.shape and np.allclose(
            between(before, after), np.eye(before.ndim + 1)
        )
        if (
            not same_canvas
            or not action.leaves
            or regions.get("state") == _carried.UNFIT
        ):
            source |= {"regions": regions | {"state": _carried.UNFIT}}
        elif action.leaves == "scene":
            source |= {"regions": regions | {"state": _carried.UNMOVED}}
    return new | ({"source_metadata": source} if source else {})


def _fits_sensor(action: Action[Any], before: Subject, after: Subject) -> bool:
    """Tell whether the new values still have the bit depth that the file stated."""
    pixels, kernel = after.arrays[0], action.parameters.get("kernel")
    if action.rescales_values or pixels.dtype.kind not in "iu":
        return False
    if isinstance(kernel, str) and kernel in _KERNELS_WITHIN_RANGE:
        return True
    # Lazy pixels would have to be computed to find out.
    return isinstance(pixels, np.ndarray) and pixels.max(initial=0) <= before.saturation


def _steady_stamps(subject: Subject) -> dict[str, Any]:
    """Spell out the times that the step implies, before a gap makes it untrue."""
    time = subject.letters.find("T")
    if time < 0 or (unit := subject.geometry["units"][time]).kind != "[time]":
        return {}
    times = np.arange(subject.shape[time]) * subject.geometry["scale"][time] * unit.size
    return {"time_stamps": tuple(times.tolist())}


def _stamps(stamps: Any, before: Subject, after: Subject, change: Change) -> Any:
    """Return the times of the new frames, or none if each no longer has one."""
    time = (change.letters or before.letters).find("T")
    if time < 0 or len(stamps) != before.shape[time]:
        return stamps
    if change.kept_frames is not None:
        return tuple(stamps[frame] for frame in change.kept_frames)
    own = np.eye(before.ndim + 1)[time]
    if change.run and not np.allclose(change.run.motion.matrices[:, time], own):
        return ()
    row = between(after, before)[time]
    if not np.allclose(np.delete(row[:-1], time), 0):
        return ()
    places = row[time] * np.arange(after.shape[time]) + row[-1]
    if len(places) == len(stamps) and np.allclose(places, np.arange(len(stamps))):
        return stamps
    if len(stamps) < 2:
        return ()
    # Beyond either end, the last interval goes on.
    left, known = (
        np.floor(places).clip(0, len(stamps) - 2).astype(int),
        np.array(stamps),
    )
    return tuple((known[left] + (places - left) * np.diff(known)[left]).tolist())
