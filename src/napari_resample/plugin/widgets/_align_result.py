"""The page on which an alignment is judged: its verdict, pictures and plot."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QImage, QPainter
from qtpy.QtWidgets import QCheckBox, QLabel, QWidget

from napari_resample.actions._core.subject import to_physical
from napari_resample.actions._families.alignments import moving_axes
from napari_resample.align import _report
from napari_resample.layers import _history

from . import _glance, _plot
from ._align_page import AlignedPage
from ._panel import as_text
from ._picture import CAPTION, GAP, as_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari.components import ViewerModel

    from napari_resample.align import Alignment
    from napari_resample.layers._state import Aligned

_MEAN_HEIGHT, _KYMOGRAPH_HEIGHT = 116, 44
_PLOT_HEIGHT, _ROW_HEIGHT = 150, 64


class ResultPage(AlignedPage):
    """Before and after, the switch between the two, and the motion."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._plotted: Any = None
        self._pictured: Any = None
        self.verdict = as_text(QLabel())
        self.switch = QCheckBox("Show the layer as it was before")
        self.switch.setToolTip(
            "Only a look: edits and Save image… take the aligned layer. Saving through "
            "napari takes what is shown."
        )
        self.switch.toggled.connect(self._flip)
        self.pictures = BeforeAndAfter()
        self.plot = _plot.Plot(viewer)
        self.plot.setToolTip("Click to go to a frame.")
        self.plot.clicked.connect(self.go_to)
        parts = (self.verdict, self.pictures, self.switch, self.plot, self.frame_line)
        for index, part in enumerate(parts):
            self.column.insertWidget(index, part)

    def show_layer(self, layer: Any) -> None:
        """Turn back what was flipped when another layer is chosen."""
        if layer is not self.layer:
            self._flip(False)
        super().show_layer(layer)
        if not self.aligned:
            self._plotted = self._pictured = None
            self.verdict.clear()
            self.plot.clear()
            self.pictures.display(None)
        self.switch.blockSignals(True)
        self.switch.setChecked(layer is not None and _history.is_flipped(layer))
        self.switch.blockSignals(False)

    def on_alignment(self, aligned: Aligned) -> None:
        """Give the verdict, and plot the motion."""
        assert self.layer is not None
        alignment = aligned.motion.alignment
        self.verdict.setText(f"{self.layer.name}\n{alignment.verdict}")
        if alignment is not self._plotted:
            self._plotted, others = alignment, _report.other_motion(alignment)
            space = [aligned.letters[a] for a in moving_axes(aligned.letters)[1:]]
            self.plot.setFixedHeight(_PLOT_HEIGHT + _ROW_HEIGHT * len(others))
            draw = partial(
                _draw, alignment, space[-alignment.shifts.shape[1] :], others
            )
            self.plot.display(draw, below=len(others))

    def on_frame(self, aligned: Aligned) -> None:
        """Mark the frame, and make the pictures if they are not those of this result."""
        assert self.layer is not None
        self.plot.mark(self.frame)
        key = id(self.layer), aligned.entry
        if self.busy or self._pictured == key:
            return
        states = aligned.before, _history.present_state(self.layer)
        before, after = (self.frames_of(state, aligned) for state in states)
        spans = np.ptp(aligned.motion.alignment.shifts, axis=0)
        along_x = bool(spans[-1] >= spans[-2])
        origin = [*aligned.geometry["translate"], 1]
        start = np.linalg.solve(to_physical(aligned.before.geometry), origin)
        plane = moving_axes(before.letters)[-2:]

        def show(images: list[QImage]) -> None:
            self._pictured = key
            self.pictures.display(images, "x" if along_x else "y")

        self.pictures.display(None)
        self.make(partial(_pictures, before, after, along_x, start[plane]), show)

    def hideEvent(self, event: Any) -> None:
        """Leave no layer flipped without its switch in sight."""
        super().hideEvent(event)
        self._flip(False)

    def _flip(self, to_before: bool) -> None:
        if aligned := self.aligned:
            images = (each for each in self.viewer.layers if isinstance(each, Image))
            _history.flip(_history.aligned_with(aligned, images), to_before=to_before)


class BeforeAndAfter(QWidget):
    """Two means over the frames, with a kymograph under each."""

    def __init__(self) -> None:
        super().__init__()
        self.images: list[QImage] = []
        self._along = "x"
        self.setFixedHeight(_MEAN_HEIGHT + _KYMOGRAPH_HEIGHT + 2 * CAPTION + 2)
        self.setToolTip(
            "Drift blurs the mean, and slants the stripes of the kymograph, which is one "
            "line of each frame with time running down."
        )

    def display(self, images: list[QImage] | None, along: str = "x") -> None:
        """Show the mean and the kymograph before, and then those after."""
        self.images, self._along = images or [], along
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Draw the means in their proportions, and stretch the kymographs."""
        painter, width = QPainter(self), (self.width() - GAP) / 2
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        centre, below = Qt.AlignmentFlag.AlignCenter, _MEAN_HEIGHT + CAPTION + 2
        for side, word in enumerate(("before", "after") if self.images else ()):
            left, (mean, lines) = side * (width + GAP), self.images[2 * side :][:2]
            zoom = min(width / mean.width(), _MEAN_HEIGHT / mean.height())
            box = QRectF(0, 0, zoom * mean.width(), zoom * mean.height())
            box.moveCenter(QRectF(left, CAPTION, width, _MEAN_HEIGHT).center())
            painter.drawText(QRectF(left, 0, width, CAPTION), centre, f"Mean {word}")
            # The painter's own smoothing aliases when it shrinks.
            size = (box.size() * self.devicePixelRatioF()).toSize()
            smooth = Qt.TransformationMode.SmoothTransformation
            painter.drawImage(box, mean.scaled(size, transformMode=smooth))
            painter.drawImage(QRectF(left, below, width, _KYMOGRAPH_HEIGHT), lines)
            box = QRectF(left, below + _KYMOGRAPH_HEIGHT, width, CAPTION)
            painter.drawText(box, centre, f"Kymograph along {self._along}")
        painter.end()


def _pictures(*arguments: Any) -> list[QImage]:
    before, after = _glance.compared(*arguments)
    # One range of greys for both, so that only the alignment differs.
    return [
        as_image(np.repeat(_glance.stretched(values, like)[..., None], 3, -1))
        for summary in (before, after)
        for values, like in zip(summary, after, strict=True)
    ]


def _draw(
    alignment: Alignment, letters: list[str], others: dict[str, Any], axes: Axes
) -> None:
    _report.draw_drift(axes, alignment, letters)
    axes.set(ylabel="Drift (px)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
    rows = axes.figure.axes
    for row, (name, values) in zip(rows[1:], others.items(), strict=True):
        row.plot(values, color=axes.yaxis.label.get_color())
        row.set(ylabel=name.replace(" ", "\n"))
    rows[-1].set(xlabel="Frame")
    rows[-1].locator_params(axis="x", integer=True, nbins=6)
