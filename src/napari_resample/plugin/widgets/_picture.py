"""Showing a plane whole, beside its middle magnified."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QImage, QPainter
from qtpy.QtWidgets import QSizePolicy, QWidget

from ._forecast import Plane

CAPTION = 18
GAP = 6
_HEIGHT = 150
# Pixels across the magnified part, and at most across the whole that is coloured.
_DETAIL = 32
_OVERVIEW = 600

Colouring = Callable[[NDArray[Any]], NDArray[Any]]


class Picture(QWidget):
    """A plane in its true proportions, beside its middle magnified."""

    def __init__(self) -> None:
        super().__init__()
        self.plane: Plane | None = None
        self._images: list[QImage] = []
        self.setFixedHeight(_HEIGHT + CAPTION)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def display(self, shown: tuple[Plane, list[QImage]] | None) -> None:
        """Show a plane with its overview and its detail, or nothing."""
        self.plane, self._images = shown or (None, [])
        self.setVisible(self.plane is not None)
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Draw the overview smoothly, and the detail as the pixels that it is."""
        if self.plane is None:
            return
        overview, detail = self._images
        side = min(_HEIGHT, 0.38 * self.width())
        room = self.width() - side - GAP
        size = np.multiply(self.plane.pixels.shape[:2], self.plane.spacing)
        height, width = size * min(_HEIGHT / size[0], room / size[1])
        painter = QPainter(self)
        painter.drawImage(QRectF(room + GAP, (_HEIGHT - side) / 2, side, side), detail)
        painter.setRenderHint(
            QPainter.RenderHint.SmoothPixmapTransform, bool(overview.width() > width)
        )
        painter.drawImage(
            QRectF((room - width) / 2, (_HEIGHT - height) / 2, width, height), overview
        )
        whole = "Middle of the slice" if self.plane.cropped else "Whole slice"
        for left, span, text in ((0, room, whole), (room + GAP, side, "Centre")):
            box = QRectF(left, _HEIGHT, span, CAPTION)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        painter.end()


def range_of(values: NDArray[Any]) -> tuple[float, float]:
    """Return the least and the greatest value, which differ."""
    finite = values[np.isfinite(values)].astype(float)
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return (low, high) if low < high else (low, low + 1)


def rendered(plane: Plane, colour: Colouring) -> tuple[Plane, list[QImage]]:
    """Return what `Picture.display` takes. Any thread may call."""
    lengths = np.array(plane.pixels.shape[:2])
    rows, columns = -(-lengths // _OVERVIEW)
    overview = as_image(colour(plane.pixels[::rows, ::columns]))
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
    return plane, [overview, as_image(colour(middle))]


def as_image(colours: NDArray[Any]) -> QImage:
    """Lay RGB or RGBA colours over black, as the canvas does."""
    rgb = colours[..., :3] * (colours[..., 3:] if colours.shape[-1] == 4 else 1)
    levels = np.rint(255 * rgb).astype(np.uint8)
    height, width = levels.shape[:2]
    data = levels.tobytes()
    return QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
