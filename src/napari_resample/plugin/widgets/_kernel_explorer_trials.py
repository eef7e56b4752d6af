"""What the kernel explorer computes: a crop, resampled by each kernel. No Qt."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress, resample

Array = NDArray[Any]
#: Turns pixel values into red, green and blue from 0 to 1.
Painter = Callable[[Array], Array]

#: The side of a picture on screen. Every trial fills it at a whole magnification.
SIDE = 128
_TURNS = 15
_SPECTRUM_DB = 80


class Trial(NamedTuple):
    """Something to do to a square of `side` pixels."""

    side: int
    run: Callable[[Array, str], Array]
    explanation: str
    #: Whether a perfect kernel would give the crop back.
    round_trip: bool = False


def _enlarge(crop: Array, kernel: str) -> Array:
    return resample.resize(crop, [4 * n for n in crop.shape[:2]], kernel=kernel)


def _shrink(crop: Array, kernel: str) -> Array:
    return resample.resize(crop, [-(-n // 2) for n in crop.shape[:2]], kernel=kernel)


def _turn_full_circle(crop: Array, kernel: str) -> Array:
    for turn in range(_TURNS):
        with _progress.stage(turn / _TURNS, (turn + 1) / _TURNS):
            crop = resample.rotate(crop, 360 / _TURNS, mode="symmetric", kernel=kernel)
    return crop


TRIALS = {
    "Enlarge 4 times": Trial(
        SIDE // 4,
        _enlarge,
        "Look for blocks, blur and ringing. Whatever a spectrum has beyond the "
        "original's square was made up by the kernel.",
    ),
    "Shrink by half": Trial(
        SIDE,
        _shrink,
        "Detail too fine for the new pixels should fade, not turn into false patterns.",
    ),
    f"Rotate {_TURNS} times by {360 // _TURNS}°": Trial(
        184,
        _turn_full_circle,
        "A full turn should give the original back. The higher the figure, the "
        "closer it comes.",
        round_trip=True,
    ),
}


@dataclass(frozen=True)
class Source:
    """A place in an array that has not been read yet."""

    data: Any
    #: An index for each axis of `data` but that of the colours.
    centre: tuple[int, ...]
    #: The axes that run down and across the screen.
    plane: tuple[int, int]
    paint: Painter
    is_labels: bool = False

    def window(self, side: int) -> tuple[slice, ...]:
        """Return the square around the centre, moved or cut to lie in the array."""
        window = []
        for axis, middle in enumerate(self.centre):
            size = self.data.shape[axis]
            length = min(side if axis in self.plane else 1, size)
            start = min(max(middle - length // 2, 0), size - length)
            window.append(slice(start, start + length))
        return tuple(window)

    def read(self, side: int) -> Array:
        """Copy the window alone, as rows, columns and any colours."""
        block = np.moveaxis(np.array(self.data[self.window(side)]), self.plane, (0, 1))
        crop = block.reshape(block.shape[:2] + block.shape[len(self.centre) :])
        if self.is_labels:
            return crop
        # Floats keep rounding and saturation out of the comparison.
        crop = crop[..., :3] if crop.ndim == 3 else crop
        return np.where(np.isfinite(crop), crop, np.nan).astype(np.float64)


class Card(NamedTuple):
    """One result, with its picture and spectrum as 8-bit RGB."""

    name: str
    values: Array
    picture: Array
    spectrum: Array
    score: str


def compare(source: Source, trial: Trial, kernels: Sequence[str]) -> list[Card]:
    """Return a card for the crop, then one for each kernel's result."""
    crop = source.read(trial.side)
    if not crop.size:
        raise ValueError("The layer has no pixels.")
    results = {"Original": crop}
    for index, kernel in enumerate(kernels):
        with _progress.stage(index / len(kernels), (index + 1) / len(kernels), kernel):
            _progress.advance(0)
            results[kernel] = trial.run(crop, kernel)
    if trial.round_trip:
        results = {name: _never_outside(image) for name, image in results.items()}

    original, cards, peak = results["Original"], [], 0.0
    band = np.max([values.shape[:2] for values in results.values()], axis=0)
    for name, values in results.items():
        colours = source.paint(np.nan_to_num(values))[..., :3]
        amplitudes = _amplitudes(colours if source.is_labels else values, band)
        peak = peak or amplitudes.max()  # the original's, so that all share one scale
        scored = trial.round_trip and values is not original
        score = _score(values, original, source.is_labels) if scored else ""
        cards.append(
            Card(name, values, _bytes(colours), _spectrum(amplitudes, peak), score)
        )
    return cards


def _never_outside(image: Array) -> Array:
    """Cut out the middle square, which stays in the image at every angle."""
    side = min(math.ceil(min(image.shape[:2]) / math.sqrt(2)), SIDE)
    top, left = ((n - side) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def _score(result: Array, original: Array, is_labels: bool) -> str:
    if is_labels:
        return f"{np.mean(result == original):.1%} kept"
    known = np.isfinite(result - original)
    if not known.any() or not (span := np.ptp(original[known])):
        return ""
    error = math.sqrt(np.mean((result - original)[known] ** 2))
    return f"{20 * math.log10(span / error):.0f} dB" if error else "exact"


def _amplitudes(image: Array, band: Array) -> Array:
    """Return the spectrum, padded to `band` so that a frequency has one place."""
    grey = image.mean(axis=2) if image.ndim == 3 else image
    known = np.isfinite(grey)
    grey = np.where(known, grey - (grey[known].mean() if known.any() else 0), 0)
    # Without a taper the crop's own edges would draw a cross over the spectrum.
    taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in grey.shape))
    amplitudes = np.fft.fftshift(np.abs(np.fft.fft2(grey * taper))) / taper.sum()
    before = band // 2 - np.array(grey.shape) // 2
    return np.pad(amplitudes, np.transpose([before, band - grey.shape - before]))


def _spectrum(amplitudes: Array, peak: float) -> Array:
    from matplotlib import colormaps

    decibels = 20 * np.log10(np.maximum(amplitudes / (peak or np.inf), 1e-12))
    return _bytes(colormaps["magma"](1 + decibels / _SPECTRUM_DB)[..., :3])


def _bytes(colours: Array) -> Array:
    return np.ascontiguousarray(np.rint(255 * colours.clip(0, 1)), np.uint8)


class Responses(NamedTuple):
    """Each kernel's weight at `distances` and gain at `frequencies`."""

    distances: Array
    weights: dict[str, Array]
    frequencies: Array
    gains: dict[str, Array]


def responses(names: Sequence[str]) -> Responses:
    """Tabulate the impulse and frequency responses of the named kernels."""
    distances, frequencies = np.linspace(-4, 4, 481), np.linspace(0, 1.5, 301)
    kernels = {name: resample.kernels.get(name) for name in names}
    return Responses(
        distances,
        {name: kernel(distances) for name, kernel in kernels.items()},
        frequencies,
        {name: k.frequency_response(frequencies) for name, k in kernels.items()},
    )
