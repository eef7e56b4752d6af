"""An alignment's flags and uncertainties, in words."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_MOST_LISTED = 6
# Pixels. Beyond this standard error, some frames are likely to be a pixel off.
_ROUGH = 0.4


def verdict(
    reasons: Sequence[str],
    uncertainty: NDArray[np.float64],
    notes: Sequence[str],
    noun: str,
) -> str:
    """Say how many frames can be trusted, how exact they are, and why the rest cannot."""
    count, good = len(reasons), np.array([not reason for reason in reasons])
    bad = count - int(good.sum())
    errors = uncertainty[good].max(axis=1)
    errors = errors[errors > 0]
    exactness = ""
    if errors.size:
        exactness = f" to about {_rounded(float(np.median(errors)))} px"
        if errors.max() > max(_ROUGH, 1.2 * np.median(errors)):
            exactness += f", and at worst {_rounded(float(errors.max()))} px"
    if not bad:
        word = "Rough" if errors.size and errors.max() > _ROUGH else "Good"
        whole = f"all {count} {noun}s are" if count > 1 else f"the {noun} is"
        text = f"{word}: {whole} placed{exactness}."
    elif bad >= max(count - 1, 1):
        text = f"Failed: no {noun} could be placed with confidence."
    else:
        word = "Doubtful" if bad > count / 5 else "Mostly good"
        text = f"{word}: {count - bad} of {count} {noun}s are placed{exactness}."
    lines = [text]
    for reason in dict.fromkeys(filter(None, reasons)):
        frames = [index for index, each in enumerate(reasons) if each == reason]
        lines.append(
            f"{noun.title()}{'s' * (len(frames) > 1)} {_listed(frames)}: {reason}."
        )
    return " ".join([*lines, *notes])


def _rounded(pixels: float) -> str:
    return np.format_float_positional(max(pixels, 1e-3), 1, fractional=False, trim="-")


def _listed(frames: list[int]) -> str:
    """Write indices as ranges: 1, 4-7."""
    runs = np.split(np.array(frames), np.flatnonzero(np.diff(frames) > 1) + 1)
    names = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    rest = sum(map(len, runs[_MOST_LISTED:]))
    return ", ".join(names[:_MOST_LISTED]) + f" and {rest} more" * bool(rest)
