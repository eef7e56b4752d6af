"""What an alignment did, in words and in a picture of the means and the drift."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import _atomic
from napari_resample.align._report_text import drawable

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
        name, fonts = drawable(stack.name, "bold")
        row.suptitle(name, fontproperties=fonts, fontsize="large", parse_math=False)
        verdict, fonts = drawable(stack.alignment.verdict, "normal")
        verdict = textwrap.fill(verdict, 170, max_lines=4)
        row.supxlabel(verdict, fontproperties=fonts, parse_math=False)
        panels = row.subplot_mosaic("BAD;BAU", height_ratios=(5, 2))
        _draw_means(panels["B"], panels["A"], stack)
        _draw_doubts(panels["D"], panels["U"], stack)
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


def draw_drift(panel: Axes, alignment: Alignment, letters: Sequence[str]) -> None:
    """Draw the drift along each axis within two standard errors, and mark the flagged."""
    drift, flagged = -alignment.shifts, alignment.flagged
    frames, errors = np.arange(len(drift)), _trusted_errors(alignment)
    for curve, error, letter in zip(drift.T, errors.T, letters, strict=True):
        (line,) = panel.plot(curve, marker=_marker(alignment), label=letter.lower())
        band = curve - 2 * error, curve + 2 * error
        panel.fill_between(
            frames, *band, color=line.get_color(), alpha=0.3, linewidth=0
        )
    if flagged.any():
        across = np.repeat(frames[flagged], drift.shape[1])
        panel.plot(
            across, drift[flagged].ravel(), "x", color="#e5484d", label="flagged"
        )
    # Without a least range, the jitter of a still stack would look like drift.
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, -0.5), max(high, 0.5))


def other_motion(alignment: Alignment) -> dict[str, NDArray[np.float64]]:
    """Return how each frame had turned, grown, stretched or bent, as its model has it."""
    if (local := alignment.local_shifts) is not None:
        lengths = np.linalg.norm(local, axis=1).reshape(len(local), -1)
        return {"Bend (px)": lengths.max(axis=1)}
    left, sizes, right = np.linalg.svd(np.linalg.inv(alignment.matrices[:, :-1, :-1]))
    turns = left @ right
    if turns.shape[1] == 2:
        angles = np.unwrap(np.arctan2(turns[:, 1, 0], turns[:, 0, 0]))
    else:
        angles = np.arccos(((np.trace(turns, axis1=1, axis2=2) - 1) / 2).clip(-1, 1))
    curves = {
        "Turn (°)": np.degrees(angles),
        "Size (%)": 100 * (sizes.prod(axis=1) ** (1 / sizes.shape[1]) - 1),
        "Stretch (%)": 100 * (sizes[:, 0] / sizes[:, -1] - 1),
    }
    count = {"translation": 0, "rigid": 1, "similarity": 2}.get(alignment.model, 3)
    return dict(list(curves.items())[:count])


def _trusted_errors(alignment: Alignment) -> NDArray[np.float64]:
    return np.where(alignment.flagged[:, None], np.nan, alignment.uncertainty)


def _marker(alignment: Alignment) -> str:
    return "." if len(alignment) <= _MAX_MARKED_FRAMES else ""


def _draw_doubts(panel: Axes, below: Axes, stack: Stack) -> None:
    alignment, trusted = stack.alignment, _trusted_errors(stack.alignment)
    draw_drift(panel, alignment, [stack.letters[axis] for axis in stack.space])
    below.plot(np.where(trusted > 0, trusted, np.nan), marker=_marker(alignment) or ",")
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
