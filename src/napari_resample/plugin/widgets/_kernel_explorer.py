"""Comparing kernels on the user's own layer, which is only read."""

import importlib
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, Widget
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QLabel,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_resample import resample
from napari_resample._progress import Cancelled
from napari_resample.plugin._viewer import attached

from . import _plot
from ._form import Form
from ._job import Job
from ._kernel_explorer_source import source_in_view
from ._kernel_explorer_trials import TRIALS, Responses, compare, responses
from ._kernel_explorer_views import Curves, Gallery
from ._panel import Scroll
from ._pickers import LayerPicker
from ._tabs import SharedTabs

_COMMON = ("nearest", "linear", "cubic", "spline3", "lanczos3", "sinc", "area", "label")
_FOR_IMAGES = ("nearest", "linear", "cubic", "lanczos3", "sinc")
_FOR_LABELS = ("nearest", "label")
_LAYER_EVENTS = ("data", "set_data", "paint", "contrast_limits", "gamma", "colormap")
_SETTLE_MS = 150


class KernelExplorer(QWidget):
    """A crop of a layer resampled by each ticked kernel, and the kernels' responses.

    Only the page in view is computed, a moment after the last change to it.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._shared_tabs = SharedTabs(self)
        self.viewer = viewer = attached(napari_viewer)
        self._job: Job | None = None
        self._watched: list[Any] = []
        self._on_labels = False
        self._other_ticks: Sequence[str] = _FOR_LABELS
        self._settle = QTimer(self)
        self._settle.setSingleShot(True)
        self._settle.setInterval(_SETTLE_MS)
        self._settle.timeout.connect(self._start)

        self.layer = LayerPicker(viewer.layers, lambda x: isinstance(x, Image | Labels))
        self.layer.tooltip = "The layer to try the kernels on. It is never changed."
        self.trial = ComboBox(
            label="Test",
            choices=list(TRIALS),
            tooltip="What each kernel does to the crop",
        )
        self.boxes: dict[str, QCheckBox] = {}
        rare = [name for name in resample.kernels.names() if name not in _COMMON]
        self._grids = [self._tick_boxes(names) for names in (_COMMON, rare)]
        self.form = Form([self.layer, self.trial, self._grids[0]], self._grids[1:])
        self.gallery, self.curves = Gallery(), Curves(viewer)
        self.pages = QTabWidget()
        self.pages.addTab(self.gallery, "Pictures and spectra")
        self.pages.addTab(self.curves, "Responses")
        self.status = QLabel()
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.status.setFixedHeight(3 * self.status.fontMetrics().lineSpacing() + 16)
        column = QVBoxLayout(self)
        scroll = Scroll(self.form, self.pages)
        scroll.column.setStretchFactor(self.pages, 1)
        column.addWidget(scroll)
        column.addWidget(self.status)

        self.layer.changed.connect(self._on_layer_picked)
        self.trial.changed.connect(self._on_view_changed)
        self.pages.currentChanged.connect(self._refresh)
        viewer.scene.camera.events.center.connect(self._on_view_changed)
        viewer.dims.events.point.connect(self._on_view_changed)
        viewer.dims.events.order.connect(self._on_view_changed)
        self._tick(_FOR_IMAGES)
        self._on_layer_picked()

    @property
    def kernels(self) -> list[str]:
        """The names that are ticked."""
        return [name for name, box in self.boxes.items() if box.isChecked()]

    @property
    def busy(self) -> bool:
        """Whether what is shown is about to be replaced."""
        return self._job is not None or self._settle.isActive()

    def showEvent(self, event: QShowEvent | None) -> None:
        """Catch up with what changed while the widget was out of sight."""
        self._refresh()

    def hideEvent(self, event: QHideEvent | None) -> None:
        """Stop working."""
        self._refresh()

    def _tick_boxes(self, names: Sequence[str]) -> Container[Widget]:
        container: Container[Widget] = Container(labels=False)
        container.margins = (0, 0, 0, 0)
        grid = QGridLayout()
        container.native.layout().addLayout(grid)
        for index, name in enumerate(names):
            self.boxes[name] = box = QCheckBox(name)
            box.toggled.connect(self._refresh)
            grid.addWidget(box, *divmod(index, 4))
            grid.setColumnStretch(index % 4, 1)
        return container

    def _tick(self, names: Sequence[str]) -> None:
        for name, box in self.boxes.items():
            suits = name in _FOR_LABELS if self._on_labels else name != "label"
            box.setChecked(name in names)
            box.setEnabled(suits)
            unsuited = "It would blend IDs" if self._on_labels else "For Labels layers"
            box.setToolTip(f"Compare the {name} kernel" if suits else unsuited)

    def _on_layer_picked(self) -> None:
        layer = self.layer.value
        for emitter in self._watched:
            emitter.disconnect(self._on_view_changed)
        events = {} if layer is None else layer.events.emitters
        self._watched = [events[name] for name in _LAYER_EVENTS if name in events]
        for emitter in self._watched:
            emitter.connect(self._on_view_changed)
        if isinstance(layer, Labels) != self._on_labels:
            self._on_labels = not self._on_labels
            ticks, self._other_ticks = self._other_ticks, self.kernels
            self._tick(ticks)
        self.gallery.display([])
        self._refresh()

    def _on_view_changed(self) -> None:
        if self.pages.currentWidget() is self.gallery:
            self._refresh()

    def _refresh(self) -> None:
        if self._job is not None:
            self._job.cancel()
        if self.isVisible():
            self._settle.start()
        else:
            self._settle.stop()

    def _start(self) -> None:
        if self._job is not None:
            self._settle.start()
            return
        compute: Any
        if self.pages.currentWidget() is self.curves:
            compute = partial(_prepare_curves, self.kernels)
        elif self.layer.value is None:
            self.status.setText("Open an image, or try File > Open Sample > Resample.")
            return
        else:
            source = source_in_view(self.viewer, self.layer.value)
            compute = partial(compare, source, TRIALS[self.trial.value], self.kernels)
        self._job = Job(self, compute, self._on_progress, self._on_done)

    def _on_progress(self, fraction: float, label: str) -> None:
        self.status.setText(f"Trying {label}… {fraction:.0%}" if label else "Working…")

    def _on_done(self, future: Future[Any]) -> None:
        self._job = None
        try:
            result = future.result()
        except Cancelled:
            return
        except Exception as error:
            # Not a notification: every pan of the view would raise it again.
            self.gallery.display([])
            self.status.setText(f"Could not compare the kernels: {error}")
            return
        if isinstance(result, Responses):
            self.curves.display(result)
            text = "The ideal gain is 1 below Nyquist and 0 above. Less below it is "
            text += "blur; any above it is false detail."
        else:
            self.gallery.display(result)
            text = f"{TRIALS[self.trial.value].explanation} Pan to move the crop."
        self.status.setText(text if self.kernels else "Tick the kernels to compare.")


def _prepare_curves(names: Sequence[str]) -> Responses:
    for module in _plot.MODULES:
        importlib.import_module(module)
    return responses(names)
