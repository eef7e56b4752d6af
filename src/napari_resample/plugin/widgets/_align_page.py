"""What the pages that judge and mend an alignment share."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QLabel

from napari_resample._progress import Cancelled
from napari_resample.actions._families.alignments import moving_axes
from napari_resample.layers import _history
from napari_resample.layers._state import Aligned, State

from . import _axes
from ._glance import Frames
from ._job import Job
from ._panel import Scroll, as_text


class AlignedPage(Scroll):
    """A page about one aligned layer, whose pictures are made while it is in sight."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.layer: Layer | None = None
        self.frame_line = as_text(QLabel())
        self._job: Job | None = None
        viewer.dims.events.point.connect(self._on_slider)

    @property
    def aligned(self) -> Aligned | None:
        """The layer's alignment, if that was its last edit."""
        return None if self.layer is None else _history.aligned(self.layer)

    @property
    def busy(self) -> bool:
        """Whether the pictures are about to be replaced."""
        return self._job is not None

    @property
    def frame(self) -> int:
        """The frame on screen, by the number that it had before any was dropped."""
        assert self.layer is not None
        index = _axes.index_along(self.viewer, self.layer, self._axis)
        return self._numbers[min(index, len(self._numbers) - 1)]

    def go_to(self, frame: float) -> None:
        """Show the nearest frame that is left."""
        if self.layer is not None and self.aligned:
            gaps = [abs(number - frame) for number in self._numbers]
            _axes.slide_to(self.viewer, self.layer, self._axis, gaps.index(min(gaps)))

    def show_layer(self, layer: Layer | None) -> None:
        """Follow a change of the layer, or of its history."""
        self.layer = layer
        self.stop()
        if aligned := self.aligned:
            self.on_alignment(aligned)
            self._on_slider()

    def on_alignment(self, aligned: Aligned) -> None:
        """Show what does not depend on the frame."""

    def on_frame(self, aligned: Aligned) -> None:
        """Show what does. The page is in sight."""

    def frames_of(self, state: State, aligned: Aligned) -> Frames:
        """Return the pixels of one of the layer's states."""
        ndim, channel = (
            len(state.geometry["scale"]),
            aligned.action.parameters.get("channel"),
        )
        letters = aligned.letters.rjust(ndim, "S")[-ndim:]
        own = channel if aligned.leads and isinstance(channel, int) else None
        return Frames(state.data.arrays[0], letters, own)

    def make(self, compute: Callable[[], Any], show: Callable[[Any], None]) -> None:
        """Make a picture in the background, instead of any that is being made."""

        def on_done(future: Future[Any]) -> None:
            self._job = None
            try:
                with suppress(Cancelled):
                    show(future.result())
            except (ValueError, OSError) as error:
                self.frame_line.setText(str(error))

        self.stop()
        self._job = Job(self, compute, lambda *_: None, on_done)

    def stop(self) -> None:
        """Drop the picture in hand."""
        if self._job is not None:
            self._job.abandon()
            self._job = None

    def showEvent(self, event: Any) -> None:
        """Catch up on what happened while hidden."""
        self._on_slider()

    def hideEvent(self, event: Any) -> None:
        """Compute nothing that nobody sees."""
        self.stop()

    @property
    def _axis(self) -> int:
        assert self.aligned
        return moving_axes(self.aligned.letters)[0] - len(self.aligned.letters)

    @property
    def _numbers(self) -> list[int]:
        assert self.layer is not None
        assert self.aligned
        motion = self.aligned.motion
        whole = list(range(len(motion.alignment)))
        return whole if _history.is_flipped(self.layer) else motion.kept

    def _on_slider(self) -> None:
        if self.layer not in self.viewer.layers or not self.isVisible():
            return
        if not (aligned := self.aligned):
            return
        frame, motion = self.frame, aligned.motion
        if reason := motion.alignment.reasons[frame]:
            words = f"is in doubt: {reason}"
        elif frame in motion.by_hand:
            words = "was placed by hand"
        else:
            words = f"is trusted, and scores {motion.alignment.scores[frame]:.2f} of 1"
        now = f" (now {n})" if (n := self._numbers.index(frame)) != frame else ""
        self.frame_line.setText(f"Frame {frame}{now} {words}.")
        self.on_frame(aligned)
