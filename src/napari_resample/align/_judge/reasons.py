"""Which frames not to trust, and why."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_resample.align._fit.findings import Findings
from napari_resample.align._link.path import Path
from napari_resample.align._prepare.pictures import Vector

BLANK = "it is blank"
UNMATCHED = "it matches no other frame"
NOT_IN_REFERENCE = "it does not match the reference"
TOO_FAR = "it has moved further than the largest shift allowed"
UNSETTLED = "its fit did not settle"
NEW_SCENE = "it begins another scene, which nothing ties to the one before"
TIED = "the specimen repeats, and another shift fits as well"
UNLIKE = "it is far dimmer or more blurred than its neighbours"
FAINT = "it shows too little to be placed within a pixel"
RESTLESS = "many of the frames that it was measured against are in doubt"
DISAGREEING = "its parts disagree about the motion"
DISPUTED = "other ways of measuring put it elsewhere"
RARE = "so few frames match that these may do so by chance"
PARTLY = "part of it matches nothing, and may be bent wrongly"

#: Frames with these reasons have no motion of their own, and take their neighbours'.
UNMEASURED = (BLANK, UNMATCHED, NOT_IN_REFERENCE, TOO_FAR, UNSETTLED)

# Deviations of chance: too few for a frame, where its neighbours have plenty.
_TOO_FEW, _PLENTY = 3.0, 8.0
# Pixels over the frame: an error of one is three of the first, and the second is one.
_FAINT, _DISAGREEING = 0.4, 1.0
_UNSETTLED, _DISPUTED = 0.25, 0.7
# The share of a far bent frame that may match nothing.
_PARTLY = 0.1
# The share of the frames that must match at all.
_RARE = 0.25
# The share of its neighbours' score or gain that a frame must have.
_UNLIKE, _NEIGHBOURS = 0.2, 15


def judged(path: Path, findings: Findings, placed: NDArray[np.bool_]) -> list[str]:
    """Return a reason for each frame that the final fit does not bear out, else ''."""
    reasons = np.full(len(placed), UNMATCHED, object)
    reasons[list(path.blank)] = BLANK
    if not placed.any():
        return list(reasons)
    scores, evidence, gains, _, noise, spread, last_step, dissent, unmatched = (
        each[placed] for each in findings
    )

    def usual(values: Vector) -> Vector:
        # SciPy's 1-D median filter is unreliable where the window outgrows the array.
        padded = np.pad(values, _NEIGHBOURS // 2, "symmetric")
        return np.asarray(np.median(sliding_window_view(padded, _NEIGHBOURS), axis=1))

    # Where frames were pooled, a weak one is no worse than its neighbours.
    telling = (usual(evidence) > _PLENTY) | (path.pool == 1)
    unlike = telling & (
        (scores < _UNLIKE * usual(scores)) | (gains < _UNLIKE * usual(gains))
    )
    unsettled = last_step > np.maximum(_UNSETTLED, 2 * spread)
    disputed = dissent > _DISPUTED
    restless = (unsettled | disputed).sum() >= max(len(unsettled) / 10, 3)
    rare = placed.sum() < _RARE * (len(placed) - len(path.blank))
    reasons[placed] = np.select(
        [
            (telling & (evidence < _TOO_FEW)) | (unlike & (evidence < _PLENTY)),
            unsettled,
            unlike,
            noise > _FAINT,
            spread > _DISAGREEING,
            disputed,
            unmatched > _PARTLY,
            np.full(len(spread), restless),
            np.full(len(spread), rare),
        ],
        [
            UNMATCHED,
            UNSETTLED,
            UNLIKE,
            FAINT,
            DISAGREEING,
            DISPUTED,
            PARTLY,
            RESTLESS,
            RARE,
        ],
        "",
    )
    return [str(reason) for reason in reasons]


def is_unmeasured(reason: str, bends: bool = False) -> bool:
    """Tell whether a reason leaves a frame no pose. None settles on what `bends`."""
    return reason in UNMEASURED and not (bends and reason == UNSETTLED)
