"""The panel that shows what an edit would give, as its options are changed."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, cast

import numpy as np
from napari.layers import Labels
from numpy.typing import NDArray
from qtpy.QtCore import QRectF, Qt, QTimer
from qtpy.QtGui import QImage, QPainter
from qtpy.QtWidgets import QCheckBox, QLabel, QSizePolicy, QVBoxLayout, QWidget

from napari_resample._progress import Cancelled
from napari_resample.layers._edit import Edit

from ._axes import unit_symbol
from ._forecast import Forecast, Plane, View
from ._job import Job

_PAUSE_MS = 150
_HEIGHT = 150
_CAPTION = 18
_GAP = 6
# Pixels across the magnified part, and at most across the whole that is coloured.
_DETAIL = 32
_OVERVIEW = 600

Colouring = Callable[[NDArray[Any]], NDArray[Any]]


class Preview(QWidget):
    """The output's shape and size, and a picture of its current slice.

    `plan` gives the edit as the fields stand, or None while there is none to show.
    `stretch` fits the contrast to the result instead of taking the layer's.
    """

    def __init__(
        self, plan: Callable[[], Edit[Any] | None], *, stretch: bool = False
    ) -> None:
        super().__init__()
        self._plan = plan
        self._stretch = stretch
        self._job: Job | None = None
        self.summary = QLabel()
        self.summary.setWordWrap(True)
        self.summary.setTextFormat(Qt.TextFormat.PlainText)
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
        forecast = partial(Forecast, edit, View.of(layer))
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
        self.live.setText("Preview (working…)")

    def _on_forecast(self, colouring: Colouring, forecast: Forecast) -> None:
        if forecast.shape is None or not self.live.isChecked():
            self._show_only(describe(forecast))
            return
        self.summary.setText(describe(forecast))
        self._then(partial(_render, forecast, colouring), self.picture.display)

    def _show_only(self, text: str) -> None:
        self.summary.setText(text)
        self.picture.display(None)


class Picture(QWidget):
    """A plane in its true proportions, beside its middle magnified."""

    def __init__(self) -> None:
        super().__init__()
        self.plane: Plane | None = None
        self._images: list[QImage] = []
        self.setFixedHeight(_HEIGHT + _CAPTION)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def display(self, rendered: tuple[Plane, list[QImage]] | None) -> None:
        """Show a plane with its overview and its detail, or nothing."""
        self.plane, self._images = rendered or (None, [])
        self.setVisible(self.plane is not None)
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Draw the overview smoothly, and the detail as the pixels that it is."""
        if self.plane is None:
            return
        overview, detail = self._images
        side = min(_HEIGHT, 0.38 * self.width())
        room = self.width() - side - _GAP
        size = np.multiply(self.plane.pixels.shape[:2], self.plane.spacing)
        height, width = size * min(_HEIGHT / size[0], room / size[1])
        painter = QPainter(self)
        painter.drawImage(QRectF(room + _GAP, (_HEIGHT - side) / 2, side, side), detail)
        painter.setRenderHint(
            QPainter.RenderHint.SmoothPixmapTransform, bool(overview.width() > width)
        )
        painter.drawImage(
            QRectF((room - width) / 2, (_HEIGHT - height) / 2, width, height), overview
        )
        whole = "Middle of the slice" if self.plane.cropped else "Whole slice"
        for left, span, text in ((0, room, whole), (room + _GAP, side, "Centre")):
            box = QRectF(left, _HEIGHT, span, _CAPTION)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        painter.end()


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
            limits.extend(_range_of(values))
        low, high = limits
        levels = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1)
        if colormap is None:
            return np.asarray(levels**gamma)
        return np.reshape(colormap.map(levels.ravel() ** gamma), (*values.shape, 4))

    return colour


def _range_of(values: NDArray[Any]) -> tuple[float, float]:
    finite = values[np.isfinite(values)].astype(float)
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return (low, high) if low < high else (low, low + 1)


def _render(forecast: Forecast, colour: Colouring) -> tuple[Plane, list[QImage]] | None:
    if (plane := forecast.plane()) is None:
        return None
    lengths = np.array(plane.pixels.shape[:2])
    rows, columns = -(-lengths // _OVERVIEW)
    overview = _image(colour(plane.pixels[::rows, ::columns]))
    if max(overview.width(), overview.height()) > 2 * _HEIGHT:
        overview = overview.scaled(
            2 * _HEIGHT,
            2 * _HEIGHT,
            Qt.AspectRatioMode.KeepAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
    # The detail is a square in the world.
    side = min(_DETAIL * min(plane.spacing), *(lengths * plane.spacing))
    counts = np.rint(side / np.array(plane.spacing)).clip(1).astype(int)
    starts = (lengths - counts) // 2
    middle = plane.pixels[tuple(map(slice, starts, starts + counts))]
    return plane, [overview, _image(colour(middle))]


def _image(colours: NDArray[Any]) -> QImage:
    """Lay RGB or RGBA colours over black, as the canvas does."""
    rgb = colours[..., :3] * (colours[..., 3:] if colours.shape[-1] == 4 else 1)
    levels = np.rint(255 * rgb).astype(np.uint8)
    height, width = levels.shape[:2]
    data = levels.tobytes()
    return QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
