"""The panel that shows what an edit would give, as its options are changed."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, cast

import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import NDArray
from qtpy.QtCore import QTimer
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QCheckBox, QLabel, QVBoxLayout, QWidget

from napari_resample._progress import Cancelled
from napari_resample.layers._edit import Edit

from ._axes import unit_symbol
from ._forecast import Forecast, Plane, View
from ._job import COMPILING, Job
from ._panel import as_text
from ._picture import Colouring, Picture, range_of, rendered

_PAUSE_MS = 150


class Preview(QWidget):
    """The output's shape and size, and a picture of its current slice.

    `plan` gives the edit as the fields stand, or None while there is none to show.
    `stretch` fits the contrast to the result instead of taking the layer's.
    """

    def __init__(
        self,
        plan: Callable[[], Edit[Any] | None],
        view_of: Callable[[Layer], View],
        *,
        stretch: bool = False,
    ) -> None:
        super().__init__()
        self._plan, self._view_of = plan, view_of
        self._stretch = stretch
        self._job: Job | None = None
        self.summary = as_text(QLabel())
        self.live = QCheckBox("Preview")
        self.live.setToolTip("Show the current slice as it would be. Nothing changes.")
        self.live.setChecked(True)
        self.live.toggled.connect(self.refresh)
        self.picture = Picture()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        for part in (self.live, self.picture, self.summary):
            layout.addWidget(part)
        self.picture.hide()
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._start)

    @property
    def busy(self) -> bool:
        """Whether what is shown is about to be replaced."""
        return self._job is not None or self._pause.isActive()

    def refresh(self) -> None:
        """Start again, once the changes have paused."""
        self.stop()
        self._pause.start(_PAUSE_MS)

    def stop(self) -> None:
        """Drop the work in hand."""
        self._pause.stop()
        if self._job is not None:
            self._job.abandon()
            self.live.setText("Preview")
            self._job = None

    def showEvent(self, event: Any) -> None:
        """Catch up on what happened while hidden."""
        self.refresh()

    def hideEvent(self, event: Any) -> None:
        """Compute nothing that nobody sees."""
        self.stop()

    def _start(self) -> None:
        if not self.isVisible():
            return
        try:
            edit = self._plan()
        except Exception as error:
            self._show_only(str(error))
            return
        if edit is None:
            self._show_only("")
            return
        layer = edit.layers[0]
        forecast = partial(Forecast, edit, self._view_of(layer))
        self._then(
            forecast, partial(self._on_forecast, _colouring(layer, self._stretch))
        )

    def _then(self, compute: Callable[[], Any], show: Callable[[Any], None]) -> None:
        def on_done(future: Future[Any]) -> None:
            self._job = None
            self.live.setText("Preview")
            try:
                show(future.result())
            except Cancelled:
                pass
            except Exception as error:
                # Options are often wrong half-way through typing, so no notification.
                self._show_only(str(error))

        self._job = Job(self, compute, self._show_working, on_done)

    def _show_working(self, fraction: float, label: str) -> None:
        self.live.setText(
            f"Preview ({'compiling' if label == COMPILING else 'working'}…)"
        )

    def _on_forecast(self, colouring: Colouring, forecast: Forecast) -> None:
        if forecast.shape is None or not self.live.isChecked():
            self._show_only(describe(forecast))
            return
        self.summary.setText(describe(forecast))
        self._then(partial(_render, forecast, colouring), self.picture.display)

    def _show_only(self, text: str) -> None:
        self.summary.setText(text)
        self.picture.display(None)


def describe(forecast: Forecast) -> str:
    """Say how large the output is, and how large its pixels."""
    if forecast.shape is None:
        return "Output: the same items, at new coordinates"
    size = float(forecast.nbytes)
    power = min(int(np.log10(max(size, 1))) // 3, 4)
    amount = f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
    line = f"Output: {' × '.join(map(str, forecast.shape))}, {amount}"
    steps = [
        (f"{step:.4g}", symbol)
        for step, unit in zip(forecast.scale, forecast.units, strict=True)
        if (symbol := unit_symbol(unit))
    ]
    if len({symbol for _, symbol in steps}) == 1:
        line += f"\nSpacing: {' × '.join(step for step, _ in steps)} {steps[0][1]}"
    elif steps:
        line += f"\nSpacing: {' × '.join(map(' '.join, steps))}"
    return line


def _colouring(layer: Any, stretch: bool) -> Colouring:
    """Copy how the layer turns values into RGBA from 0 to 1, for any thread."""
    if isinstance(layer, Labels):
        return cast(Colouring, layer.colormap.map)
    if not hasattr(layer, "contrast_limits"):
        return np.asarray
    limits = [] if stretch else list(layer.contrast_limits)
    gamma = layer.gamma
    colormap = None if layer.rgb else layer.colormap

    def colour(values: NDArray[Any]) -> NDArray[Any]:
        if not limits:
            # The overview comes first, and sets the limits for the detail too.
            limits.extend(range_of(values))
        low, high = limits
        levels = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1)
        if colormap is None:
            return np.asarray(levels**gamma)
        return np.reshape(colormap.map(levels.ravel() ** gamma), (*values.shape, 4))

    return colour


def _render(forecast: Forecast, colour: Colouring) -> tuple[Plane, list[QImage]] | None:
    plane = forecast.plane()
    return None if plane is None else rendered(plane, colour)
