"""What an alignment did, in words and in a picture of the means and the drift."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _atomic, align, io
from ..actions._families.alignments import Series
from ..actions._recipes import images, steps
from ..actions.align import Align

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_INCHES = (13.0, 5.0)
_MAX_PIXELS = 30_000  # well within what Matplotlib can draw
_MAX_MARKED_FRAMES = 60
_MAX_LAZY_PLANES = 64  # each is read and moved only for this picture


class Aligned(NamedTuple):
    """A stack before and after, and the channel that was measured, if only one was."""

    before: io.Image
    after: io.Image
    alignment: align.Alignment
    series: Series
    channel: int | None

    @classmethod
    def of(cls, result: steps.Edited, action: Align) -> Aligned:
        """Describe the result of an action."""
        after, (alignment,) = images.subject_of(result.after), result.values
        series = Series.of([after], None, alignment.axes * (len(alignment) == 1))
        channel = action.channel_of(after, result.after.axes)
        of_channels = series.counts_channels
        return cls(
            result.before,
            result.after,
            alignment,
            series,
            None if of_channels else channel,
        )

    @property
    def noun(self) -> str:
        """What was aligned."""
        return "channel" if self.series.counts_channels else "frame"

    @property
    def summary(self) -> str:
        """What was done, in a line."""
        largest, count = (
            np.linalg.norm(self.alignment.shifts, axis=1).max(),
            len(self.alignment),
        )
        return (
            f"{self.after.name}: aligned {count} {self.noun}{'s' * (count != 1)} "
            f"({self.after.axes}), largest shift {largest:.2f} px"
        )

    @property
    def verdict(self) -> str:
        """How far to trust it."""
        return f"{self.after.name}: {self.alignment.verdict}"


def draw(results: Sequence[Aligned]) -> Figure:
    """Draw a row for each stack."""
    from matplotlib.figure import Figure

    width, height = _ROW_INCHES[0], _ROW_INCHES[1] * len(results)
    figure = Figure(figsize=(width, height), layout="constrained")
    rows = figure.subfigures(len(results), squeeze=False)[:, 0]
    for row, result in zip(rows, results, strict=True):
        row.suptitle(result.before.name, fontweight="bold", parse_math=False)
        verdict = textwrap.fill(result.alignment.verdict, 170, max_lines=4)
        row.supxlabel(verdict, fontsize="medium", parse_math=False)
        panels = row.subplot_mosaic("BAD;BAU", height_ratios=(5, 2))
        _draw_means(panels["B"], panels["A"], result)
        _draw_drift(panels["D"], panels["U"], result)
    return figure


def save(path: Path, figure: Figure, *, overwrite: bool) -> None:
    """Write a figure as a PNG."""
    height = figure.get_figheight()
    with _atomic.replacing(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary, format="png", dpi=min(130, _MAX_PIXELS / height))


def _draw_means(left: Axes, right: Axes, result: Aligned) -> None:
    before, after = (
        _mean(image.data, result) for image in (result.before, result.after)
    )
    # One range of greys for both, so that only the alignment differs.
    low, high = np.percentile(before, (0.2, 99.8))
    for panel, mean, title in ((left, before, "before"), (right, after, "after")):
        panel.imshow(mean, cmap="gray", vmin=low, vmax=high)
        panel.set_title(f"Mean {title}")
        panel.set_axis_off()


def _mean(data: Any, result: Aligned) -> NDArray[np.float64]:
    """Average the planes one by one, leaving out values that are missing."""
    if result.channel is not None:
        axis = result.after.axes.index("C" if "C" in result.after.axes else "S")
        data = np.take(data, [result.channel], axis)
    data = np.moveaxis(data, result.series.space[-2:], (-2, -1))
    total, count = np.zeros(data.shape[-2:]), np.zeros(data.shape[-2:])
    indices = list(np.ndindex(data.shape[:-2]))
    if not isinstance(data, np.ndarray):
        indices = indices[:: -(-len(indices) // _MAX_LAZY_PLANES)]
    for index in indices:
        plane: Any = np.asarray(data[index])
        plane = np.abs(plane) if data.dtype.kind == "c" else plane
        known = np.isfinite(plane)
        np.add(total, plane, out=total, where=known)
        count += known
    return total / np.maximum(count, 1)


def _draw_drift(panel: Axes, below: Axes, result: Aligned) -> None:
    alignment = result.alignment
    drift, flagged, errors = -alignment.shifts, alignment.flagged, alignment.uncertainty
    letters = [result.series.letters[axis] for axis in result.series.space]
    marker = "." if len(drift) <= _MAX_MARKED_FRAMES else ""
    frames, trusted = np.arange(len(drift)), np.where(flagged[:, None], np.nan, errors)
    for curve, error, letter in zip(drift.T, trusted.T, letters, strict=True):
        (line,) = panel.plot(curve, marker=marker, label=letter.lower())
        band = curve - 2 * error, curve + 2 * error
        panel.fill_between(
            frames, *band, color=line.get_color(), alpha=0.25, linewidth=0
        )
        below.plot(np.where(error > 0, error, np.nan), marker=marker or ",")
    if flagged.any():
        across = np.repeat(frames[flagged], drift.shape[1])
        panel.plot(
            across, drift[flagged].ravel(), "x", color="crimson", label="flagged"
        )
    # Without a least range, the jitter of a still stack would look like drift.
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, -0.5), max(high, 0.5))
    panel.set(title="Drift, within two standard errors", ylabel="pixels")
    panel.tick_params(labelbottom=False)
    panel.legend(frameon=False)
    below.sharex(panel)
    below.set_ylim(0, 1.15 * np.nanmax(trusted, initial=1e-3))
    below.set(xlabel=result.noun, ylabel="standard error")
    below.locator_params("x", integer=True)
    for each in (panel, below):
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.3)
