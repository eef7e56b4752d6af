"""From one frame's sums to the forces on its cells, and how far each is trusted."""

import numpy as np

from napari_resample._runtime.jit import compiled_brief
from napari_resample.align._fit.cells import (
    DENOISED,
    DENOISED_MEAN,
    DENOISED_MISFIT,
    MEAN,
    MEAN_MEAN,
    MISFIT,
    MISFIT_MEAN,
    MISFIT_MISFIT,
    PIXELS,
    PROBED,
    WEIGHT,
    Floats,
)
from napari_resample.align._fit.template import Template
from napari_resample.align._models.model import Forces
from napari_resample.align._models.over_cells import by_part, weighted_median

# A cell counts half when its pull, or its misfit, is this many times the usual one.
_ODD_PULL, _ODD_MISFIT = 5.0, 3.0
# What is kept of each cell.
_TRUST, _COVERED, _USUAL, _LEFT, _SHARE, _ODD, _ROWS = range(7)


class Balance:
    """The sums of a frame that was taken to be `gain` times a template."""

    def __init__(self, template: Template, sums: Floats, gain: float) -> None:
        self._template, self._sums, self._gain = template, sums, float(gain)
        self._stiffness, self._trusted_stiffness = np.empty(
            (2, *template.stiffness.shape)
        )
        self._pulls, self._trusted_pulls = np.empty((2, *template.stiffness.shape[1:]))
        self._cells = np.empty((_ROWS, sums.shape[1]))
        usual = sums[WEIGHT] if template.misfit is None else template.misfit
        _begin(
            sums, template.cells.sizes, usual, template.misfit is not None, self._cells
        )
        #: What the gain and the offset lack.
        self.lacking = 0.0, 0.0

    def forces(self) -> Forces:
        """Fit the exposure, and return the trusted forces that remain."""
        template = self._template
        self.lacking = _weigh(
            self._sums, self._cells, template.stiffness, self._gain,
            float(template.noise), self._stiffness, self._pulls,
        )  # fmt: skip
        return self.left()

    def take_away(self, error: Floats) -> None:
        """Allow for a step that removes an error (d, cells)."""
        _take_away(self._stiffness, error, self._pulls, self._cells[_SHARE])

    def left(self) -> Forces:
        """Return the trusted forces as they are; the next call reuses their arrays."""
        forces, trust = (
            Forces(self._trusted_stiffness, self._trusted_pulls),
            self._cells[_TRUST],
        )
        for values, out in zip((self._stiffness, self._pulls), forces, strict=True):
            _times(values.reshape(-1, len(trust)), trust, out.reshape(-1, len(trust)))
        return forces

    def distrust(self, patchy: bool) -> None:
        """Weigh down cells that pull their own way, or hold what the others do not."""
        _distrust(
            self._sums, self._pulls, self._gain + self.lacking[0], patchy, self._cells
        )

    def likeness(self) -> tuple[float, float]:
        """Correlate the frame with the others, each part about its own mean.

        Also return that in deviations of chance.
        """
        parts = by_part(
            self._sums[:DENOISED], self._cells[_TRUST, None], self._template.cells.parts
        )
        gain, totals = self._gain, parts.sum(axis=1).tolist()
        pixels, _, _, _, _, misfits, both, cross, means, with_mean, theirs = totals
        _, weight, misfit, mean, others = parts[:5]
        levels = np.array([misfit + gain * mean, others])
        (own, shared), (_, other) = (levels / np.maximum(weight, 1e-30)) @ levels.T
        ours, theirs = misfits + 2 * gain * both + gain**2 * means - own, theirs - other
        if not min(ours, theirs) > 0:
            return 0.0, 0.0
        score = float((cross + gain * with_mean - shared) / np.sqrt(ours * theirs))
        return score, score * pixels**0.5


@compiled_brief
def _begin(
    sums: Floats, sizes: Floats, usual: Floats, whole: bool, cells: Floats
) -> None:
    for c in range(len(sizes)):
        covered = sums[PIXELS, c] / sizes[c]
        cells[_TRUST, c], cells[_COVERED, c] = 1.0, covered
        cells[_USUAL, c] = usual[c] * covered if whole else usual[c]


@compiled_brief
def _times(values: Floats, weights: Floats, out: Floats) -> None:
    for row in range(len(values)):
        for c in range(len(weights)):
            out[row, c] = values[row, c] * weights[c]


@compiled_brief
def _take_away(stiffness: Floats, error: Floats, pulls: Floats, shares: Floats) -> None:
    for d in range(len(pulls)):
        for c in range(len(shares)):
            shares[c] = stiffness[d, d, c] + (shares[c] if d else 0.0)
        for e in range(len(pulls)):
            for c in range(len(shares)):
                pulls[d, c] -= stiffness[d, e, c] * error[e, c]


@compiled_brief
def _weigh(
    sums: Floats,
    cells: Floats,
    unit: Floats,
    gain: float,
    noise: float,
    stiffness: Floats,
    pulls: Floats,
) -> tuple[float, float]:
    trust, covered, misfit = cells[_TRUST], cells[_COVERED], cells[_LEFT]
    weight = rest = mean = guide = with_rest = with_mean = 0.0
    for c in range(len(trust)):
        weight += sums[WEIGHT, c] * trust[c]
        rest += sums[MISFIT, c] * trust[c]
        mean += sums[MEAN, c] * trust[c]
        guide += sums[DENOISED, c] * trust[c]
        with_rest += sums[DENOISED_MISFIT, c] * trust[c]
        with_mean += sums[DENOISED_MEAN, c] * trust[c]
    more = offset = level = pixels = 0.0
    if weight > 0:
        contrast = with_mean - guide * mean / weight
        more = (with_rest - guide * rest / weight) / contrast if contrast > 0 else 0.0
        offset = (rest - more * mean) / weight
    for c in range(len(trust)):
        left = sums[MISFIT_MISFIT, c] + offset * offset * sums[WEIGHT, c]
        left += more * (more * sums[MEAN_MEAN, c] + 2 * offset * sums[MEAN, c])
        left -= 2 * (offset * sums[MISFIT, c] + more * sums[MISFIT_MEAN, c])
        misfit[c] = left if left > 0 else 0.0
    for d in range(len(pulls)):
        for c in range(len(trust)):
            level += trust[c] * unit[d, d, c] * misfit[c]
            pixels += trust[c] * unit[d, d, c] * sums[PIXELS, c]
    gain += more
    # Scaled so that the stiffness is also the variance of the pulls.
    noise = noise * level / (pixels + 1e-30) + 1e-9 * gain * gain + 1e-30
    scale = gain / noise if gain > 0 else 0.0
    for d in range(len(pulls)):
        row = PROBED + 3 * d
        for c in range(len(trust)):
            pull = sums[row + 1, c] - offset * sums[row, c] - more * sums[row + 2, c]
            pulls[d, c] = pull * scale
        for e in range(len(pulls)):
            for c in range(len(trust)):
                stiffness[d, e, c] = unit[d, e, c] * covered[c] * gain * scale
    return more, offset


@compiled_brief
def _distrust(
    sums: Floats, pulls: Floats, gain: float, patchy: bool, cells: Floats
) -> None:
    trust, usual, misfit = cells[_TRUST], cells[_USUAL], cells[_LEFT]
    shares, odd = cells[_SHARE], cells[_ODD]
    count, total, floor = len(trust), 0.0, 1e-30
    for c in range(count):
        total += shares[c]
        floor += 1e-3 * usual[c] / count
        trust[c], odd[c] = 1.0, 0.0
    if not total > 0:
        return
    for d in range(len(pulls)):
        for c in range(count):
            odd[c] += pulls[d, c] * pulls[d, c] / (shares[c] + 1e-3 * total / count)
    level = weighted_median(odd, shares, total)
    level = _ODD_PULL * _ODD_PULL * (level if level > 1 else 1.0)
    for c in range(count):
        trust[c] = 1 / (1 + odd[c] / level)
        odd[c] = misfit[c] / (usual[c] + floor)
    if patchy:
        return
    level = _ODD_MISFIT * _ODD_MISFIT * weighted_median(odd, shares, total)
    for c in range(count):
        # A misfit far fainter than the cell's own contrast is one of place, not content.
        own = sums[MEAN_MEAN, c] - sums[MEAN, c] * sums[MEAN, c] / (
            sums[WEIGHT, c] + 1e-30
        )
        own = gain * gain * own / 2 if own > 0 else 0.0
        ratio = misfit[c] / (level * (usual[c] + floor) + own + 1e-30)
        trust[c] /= 1 + ratio * ratio
