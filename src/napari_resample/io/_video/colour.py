"""Between the planes of a video frame and grey or RGB pixels."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import resample

# The shares of red and blue in luma, by FFmpeg's number for the colour space.
_BT601 = (0.299, 0.114)
_SHARES = {1: (0.2126, 0.0722), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_FULL_RANGE = 2


def to_ycbcr(colour_space: int = 0) -> NDArray[np.float64]:
    """Return the matrix from RGB to luma and two differences of the same span."""
    red, blue = _SHARES.get(colour_space, _BT601)
    luma = np.array([red, 1 - red - blue, blue])
    return np.array(
        [luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)]
    )


@dataclass(frozen=True)
class Coding:
    """How the frames of a clip hold their pixels."""

    pixel_format: str
    bits: int
    limited: bool
    colour_space: int
    siting: str
    interlaced: bool

    @classmethod
    def of(cls, frame: Any, siting: str | None, interlaced: bool) -> "Coding":
        """Choose the nearest plain pixel format; mostly it is the frame's own."""
        layout = frame.format
        name, bits = layout.name, layout.components[0].bits
        full = frame.color_range == _FULL_RANGE or name.startswith("yuvj")
        if layout.is_rgb or layout.has_palette or layout.is_bayer:
            name, bits = ("rgb48le", 16) if bits > 8 else ("rgb24", 8)
            full = True
        elif len(layout.components) < 3:
            full = frame.color_range != 1
            if not re.fullmatch(r"gray(\d+le)?", name):
                name, bits = ("gray16le", 16) if bits > 8 else ("gray", 8)
        elif not re.fullmatch(r"yuv[aj]?4(20|22|44)p(\d+le)?", name):
            halved = layout.chroma_height(frame.height) < frame.height
            name = "yuv420p" if halved else "yuv444p"
            name, bits = (f"{name}16le", 16) if bits > 8 else (name, 8)
        siting = siting or ("center" if name.startswith("yuvj") else "left")
        return cls(name, bits, not full, int(frame.colorspace), siting, interlaced)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of one sample."""
        return np.dtype("<u2" if self.bits > 8 else "u1")

    def planes(self, frame: Any) -> list[NDArray[Any]]:
        """Return grey alone, or the three planes of RGB or YCbCr."""
        frame = frame.reformat(format=self.pixel_format)
        if self.pixel_format.startswith("rgb"):
            return list(np.moveaxis(frame.to_ndarray(), -1, 0))
        return [
            np.frombuffer(plane, self.dtype).reshape(plane.height, -1)[:, : plane.width]
            for plane in frame.planes[:3]
        ]

    def is_grey(self, planes: list[NDArray[Any]]) -> bool:
        """Tell whether the first plane says everything."""
        is_rgb = self.pixel_format.startswith("rgb")
        neutral = planes[0] if is_rgb else 1 << (self.bits - 1)
        return all((plane == neutral).all() for plane in planes[1:])

    def rgb(self, planes: list[NDArray[Any]]) -> NDArray[Any]:
        """Convert to RGB that spans the range of `dtype`."""
        if self.pixel_format.startswith("rgb"):
            return np.stack(planes, axis=-1)
        rows = len(planes[0])
        planes = [plane.astype(np.float32) for plane in planes]
        if self.interlaced and len(planes[1]) < rows and rows % 4:
            # Complete the last pair of chroma rows, each from its own field.
            whole = rows + -rows % 4
            planes = [
                np.pad(plane, ((0, size - len(plane)), (0, 0)), "reflect")
                for plane, size in zip(
                    planes, (whole, whole // 2, whole // 2), strict=True
                )
            ]
        ycbcr = resample.upsample_chroma(
            planes, siting=self.siting, interlaced=self.interlaced
        )[:rows]
        unit, top = 1 << (self.bits - 8), np.iinfo(self.dtype).max
        spans = np.array([219, 224, 224]) * unit if self.limited else 2**self.bits - 1
        ycbcr -= np.array([16 * self.limited, 128, 128], np.float32) * unit
        matrix = np.linalg.inv(to_ycbcr(self.colour_space)) * top / spans
        rgb: NDArray[Any] = ycbcr @ matrix.T.astype(np.float32)
        return rgb.round().clip(0, top).astype(self.dtype)
