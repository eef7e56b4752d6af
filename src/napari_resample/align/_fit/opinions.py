"""A second opinion on a fit that has left the path which the search found.

The fit trusts strong contrast and the search does not. So an edge that only some frames
have, as where tissue is lost, can drag the fit alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.findings import Findings
from napari_resample.align._prepare.pictures import Matrix, Picture, Vector
from napari_resample.align._prepare.series import Series
from napari_resample.align._prepare.smoothing import tamed

Fit = tuple[Matrix, Findings]

# The search's own error is seldom over so many of its pixels, or of the fit's errors.
SEARCH_ERROR, _LESS_EXACT = 0.35, 4.0
# Along a shorter axis the search's window leaves it unsure in proportion.
_LONG_AXIS = 48
# Pixels. A departure that matters, and a difference between two fits that does.
_DEPARTS, _DIFFERS, _EXCUSED = 0.6, 0.3, 0.3


def best_opinion(
    series: Series, rough: Matrix, block: float, fit: Callable[[Series], Fit]
) -> Fit:
    """Fit frames whose `rough` poses were found in blocks of so many pixels.

    The findings tell how far each frame lies from the other opinions.
    """

    def apart(first: Matrix, second: Matrix) -> Vector:
        moves = ((first - second) @ [*series.grid.centre, 1])[:, :-1]
        moves = (moves - np.median(moves, axis=0)) / series.grid.spacing
        moves *= np.minimum(np.array(series.grid.shape) / _LONG_AXIS, 1)
        return np.asarray(np.linalg.norm(moves, axis=1) * (1 + (len(moves) == 2)))

    plain = fit(series)
    allowed = np.maximum(
        max(_DEPARTS, SEARCH_ERROR * block), _LESS_EXACT * plain[1].spread
    )
    departures = apart(plain[0], rough)
    if not (departures > allowed).any():
        return plain

    def read(index: int) -> Picture:
        return Picture(tamed((frame := series[index]).image), frame.grid)

    with _progress.stage(1, 1):
        wary = fit(replace(series, read=read))
    between, theirs = apart(plain[0], wary[0]), apart(wary[0], rough)
    odd = between > np.maximum(_DIFFERS, 3 * wary[1].spread)
    if odd.any() and np.square(theirs).sum() < np.square(departures).sum():
        plain, departures = wary, theirs
    # The two fits have most in common, so their agreement excuses only so much.
    dissent = np.maximum(
        np.minimum(departures, between), departures * _DEPARTS / allowed - _EXCUSED
    )
    return plain[0], plain[1]._replace(dissent=dissent)
