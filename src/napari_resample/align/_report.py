"""What an alignment did, in words and in a picture of the means and the drift."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import _atomic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from napari_resample.align._result.alignment import Alignment

_ROW_INCHES = (13.0, 5.0)
_MAX_PIXELS = 30_000  # well within what Matplotlib can draw
_MAX_MARKED_FRAMES = 60
_MAX_LAZY_PLANES = 64  # each is read and moved only for this picture


class Stack(NamedTuple):
    """Pixels before and after, with a letter for each axis."""

    name: str
    before: Any
    after: Any
    letters: str
    alignment: Alignment
    #: The axes that moved.
    space: list[int]
    #: "frame" or "channel".
    noun: str
    #: The channel that was measured, if only one was.
    channel: int | None

    @property
    def summary(self) -> str:
        """What was done, in a line."""
        count = len(self.alignment)
        largest = np.linalg.norm(self.alignment.shifts, axis=1).max()
        return (
            f"{self.name}: aligned {count} {self.noun}{'s' * (count != 1)} "
            f"({self.letters}), largest shift {largest:.2f} px"
        )

    @property
    def verdict(self) -> str:
        """How far to trust it."""
        return f"{self.name}: {self.alignment.verdict}"


def draw(stacks: Sequence[Stack]) -> Figure:
    """Draw a row for each stack."""
    from matplotlib.figure import Figure

    width, height = _ROW_INCHES[0], _ROW_INCHES[1] * len(stacks)
    figure = Figure(figsize=(width, height), layout="constrained")
    rows = figure.subfigures(len(stacks), squeeze=False)[:, 0]
    for row, stack in zip(rows, stacks, strict=True):
        row.suptitle(stack.name, fontweight="bold", parse_math=False)
        verdict = textwrap.fill(stack.alignment.verdict, 170, max_lines=4)
        row.supxlabel(verdict, fontsize="medium", parse_math=False)
        panels = row.subplot_mosaic("BAD;BAU", height_ratios=(5, 2))
        _draw_means(panels["B"], panels["A"], stack)
        _draw_drift(panels["D"], panels["U"], stack)
    return figure


def save(path: Path, figure: Figure, *, overwrite: bool) -> None:
    """Write a figure as a PNG."""
    height = figure.get_figheight()
    with _atomic.replacing(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary, format="png", dpi=min(130, _MAX_PIXELS / height))


def _draw_means(left: Axes, right: Axes, stack: Stack) -> None:
    before, after = (_mean(data, stack) for data in (stack.before, stack.after))
    # One range of greys for both, so that only the alignment differs.
    low, high = np.percentile(before, (0.2, 99.8))
    for panel, mean, title in ((left, before, "before"), (right, after, "after")):
        panel.imshow(mean, cmap="gray", vmin=low, vmax=high)
        panel.set_title(f"Mean {title}")
        panel.set_axis_off()


def _mean(data: Any, stack: Stack) -> NDArray[np.float64]:
    """Average the planes one by one, leaving out values that are missing."""
    if stack.channel is not None:
        axis = stack.letters.index("C" if "C" in stack.letters else "S")
        data = np.take(data, [stack.channel], axis)
    data = np.moveaxis(data, stack.space[-2:], (-2, -1))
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


def _draw_drift(panel: Axes, below: Axes, stack: Stack) -> None:
    alignment = stack.alignment
    drift, flagged, errors = -alignment.shifts, alignment.flagged, alignment.uncertainty
    letters = [stack.letters[axis] for axis in stack.space]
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
    below.set(xlabel=stack.noun, ylabel="standard error")
    below.locator_params("x", integer=True)
    for each in (panel, below):
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.3)
