"""The page on which single frames are put right by hand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLabel

from napari_resample import align
from napari_resample.actions._core.space import indices_in, steps_of
from napari_resample.actions._families.alignments import moving_axes
from napari_resample.align._result.mending import Mended
from napari_resample.layers import _history
from napari_resample.layers._state import Aligned
from napari_resample.layers._subjects import Snapshot
from napari_resample.resample._for_actions.motion import translation

from . import _glance
from ._align_page import AlignedPage
from ._forecast import Plane
from ._form import scroll_past
from ._panel import as_text, button, count_double_clicks_once, row
from ._picture import Picture, rendered

Mend = Callable[[Mended], Mended]

_ARROWS = {"←": (-1, -1), "→": (-1, 1), "↑": (-2, -1), "↓": (-2, 1)}
_DEPTHS = {"z −": (-3, -1), "z +": (-3, 1)}


class MendPage(AlignedPage):
    """The frame on screen over its neighbours, and the ways to move it.

    `submit` takes each change, which may raise a `ValueError` for the user.
    """

    def __init__(self, viewer: ViewerModel, submit: Callable[[Mend], None]) -> None:
        super().__init__(viewer)
        self._submit = submit
        self.points: Any = None
        self.previous = button("◀ Doubtful", "The one before", partial(self._seek, -1))
        self.next = button(
            "Doubtful ▶", "The next flagged frame", partial(self._seek, 1)
        )
        self.overlay = Picture()
        self.overlay.setToolTip("Where the frame lies right, the two add up to grey.")
        key = as_text(QLabel("Magenta: this frame. Green: its neighbours."))
        self.arrows = {
            text: button(text, "Nudge the frame", partial(self._nudge, *way))
            for text, way in (_ARROWS | _DEPTHS).items()
        }
        self.step = QDoubleSpinBox()
        self.step.setRange(0.01, 999)
        self.step.setValue(1)
        self.step.setSuffix(" px")
        self.step.setToolTip("How far a nudge goes.")
        self.onwards = QCheckBox("And all later")
        self.onwards.setToolTip(
            "Move the later frames too, for a jump that was missed."
        )
        self.onwards.toggled.connect(self._on_slider)
        self.interpolate = button(
            "Interpolate",
            "Place it between the nearest trusted frames.",
            partial(self._change, Mended.interpolated),
        )
        self.drop = button(
            "Drop",
            "Take it out of the stack, with its points and shapes.",
            partial(self._change, Mended.without),
        )
        self.click_points = button(
            "Click points",
            "Click some places in this frame, and the same ones in the same order in one "
            "other frame. Then come back to this frame, and press Fit.",
            self._add_points,
        )
        self.model = QComboBox()
        self.model.addItems(["rigid", "translation", "similarity", "affine"])
        self.fit = button(
            "Fit", "Move this frame's points onto their partners.", self._fit
        )
        count_double_clicks_once(self.drop)
        # The arrows must stay under the mouse when the words change.
        self.frame_line.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 6)
        self.step.setMinimumWidth(120)
        for field in (self.step, self.model):
            scroll_past(field)
        parts = (
            row(self.previous, self.next), self.frame_line, self.overlay, key,
            row(*self.arrows.values()), row(self.step, self.onwards),
            row(self.interpolate, self.drop), row(self.click_points, self.model, self.fit),
        )  # fmt: skip
        for index, part in enumerate(parts):
            self.column.insertWidget(index, part)

    def on_alignment(self, aligned: Aligned) -> None:
        """Offer what suits the motion."""
        for each in (self.previous, self.next):
            each.setEnabled(bool(aligned.motion.doubtful))
        for text in _DEPTHS:
            self.arrows[text].setVisible(aligned.motion.alignment.shifts.shape[1] == 3)

    def on_frame(self, aligned: Aligned) -> None:
        """Lay the frame on the nearest trusted one on either side."""
        assert self.layer is not None
        kept, frame = aligned.motion.kept, self.frame
        if frame not in kept:
            return
        others = [n for n in kept if n != frame]
        trusted = [n for n in others if n not in aligned.motion.doubtful] or others
        earlier, later = (
            [n for n in trusted if (n > frame) == s] for s in (False, True)
        )
        # Later frames that go with it would only hide the jump.
        later *= not (self.onwards.isChecked() and earlier)
        neighbours = [kept.index(n) for n in (*earlier[-1:], *later[:1])]
        stack = self.frames_of(_history.present_state(self.layer), aligned)
        spacing = tuple(abs(self.layer.scale[moving_axes(stack.letters)[-2:]]))

        def draw() -> Any:
            pixels = _glance.overlaid(stack, kept.index(frame), neighbours)
            return rendered(Plane(pixels, spacing, cropped=False), np.asarray)

        self.make(draw, self.overlay.display)

    def _seek(self, way: int) -> None:
        if (aligned := self.aligned) and (frames := aligned.motion.doubtful[::way]):
            ahead = [n for n in frames if way * (n - self.frame) > 0]
            self.go_to([*ahead, *frames][0])

    def _change(self, change: Callable[[Mended, int], Mended]) -> None:
        if self.aligned:
            frame = self.frame
            self._submit(lambda motion: change(motion, frame))

    def _move(self, matrix: Callable[[], Any]) -> None:
        if not (aligned := self.aligned):
            return
        lead = _history.aligned_with(aligned, self.viewer.layers)[0]
        sizes = Snapshot(lead, unaligned=True).subject.shape
        shape, onwards = [sizes[a] for a in _space(aligned)], self.onwards.isChecked()

        def move(motion: Mended, frame: int) -> Mended:
            return motion.for_frames_of(shape).moved(frame, matrix(), onwards=onwards)

        self._change(move)

    def _nudge(self, axis: int, sign: int) -> None:
        if aligned := self.aligned:
            offset = np.zeros(aligned.motion.alignment.shifts.shape[1])
            offset[axis] = sign * self.step.value()
            self._move(partial(translation, offset))

    def _add_points(self) -> None:
        if (layer := self.layer) is None:
            return
        if self.points not in self.viewer.layers or self.points.ndim != layer.ndim:
            self.points = self.viewer.add_points(
                ndim=layer.ndim, name="Places to match", scale=layer.scale,
                units=layer.units, axis_labels=layer.axis_labels, symbol="cross",
                size=max(layer.data.shape[layer.ndim - 1] / 40, 3), face_color="yellow",
            )  # fmt: skip
        self.viewer.layers.selection.active = self.points
        self.points.mode = "add"

    def _fit(self) -> None:
        if aligned := self.aligned:
            lead = _history.aligned_with(aligned, self.viewer.layers)[0]
            self._move(partial(self._fitted, lead, aligned, self.frame))

    def _fitted(self, lead: Layer, aligned: Aligned, frame: int) -> Any:
        """Return the matrix that the points ask for, and clear them."""
        if self.points not in self.viewer.layers:
            raise ValueError("Press Click points first")
        image, canvas = Snapshot(lead), Snapshot(lead, unaligned=True)
        marks, space = Snapshot(self.points).subject, _space(aligned)
        frames = moving_axes(aligned.letters)[0]
        numbers = np.rint(indices_in(image.subject, marks)[:, frames])
        here = numbers == aligned.motion.kept.index(frame)
        if not here.any() or here.sum() * 2 != len(here) or np.ptp(numbers[~here]):
            raise ValueError(
                f"Frame {frame} has {here.sum()} points and the others {(~here).sum()}. "
                "Click as many in this frame as in one other, and come back to this one"
            )
        places = indices_in(canvas.subject, marks)[:, space]
        fit = align.fit_points(
            places[~here], places[here], model=self.model.currentText(),
            spacing=steps_of(canvas.subject)[space],
        )  # fmt: skip
        if fit.flagged[0]:
            raise ValueError(f"The points do not fit: {fit.reasons[0]}")
        self.points.data = self.points.data[:0]
        return fit.matrices[0]


def _space(aligned: Aligned) -> list[int]:
    """List the axes that the alignment moves, counted from the end."""
    axes = moving_axes(aligned.letters)[-aligned.motion.alignment.shifts.shape[1] :]
    return [axis - len(aligned.letters) for axis in axes]
