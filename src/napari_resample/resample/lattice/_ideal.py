"""The ideal filter on the band that two lattices share.

Rows are straight, so the spectrum on a rectangular grid of frequencies is an FFT along
each axis in turn, with a phase for each row's offset. What lies in the band goes back
onto a finer rectangular grid, which the point sampler reads as in a sinc warp.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_resample._runtime import memory, threads

from .._engine import dtypes
from .._engine.borders import Border
from .._engine.dtypes import BLOCK, Array, DType
from .._engine.point_sampler import PointSampler
from .._engine.sinc_zoom import ZOOM, KaiserBessel
from ._cells import cell_share, neighbours
from ._extension import Extension, Trend
from ._lattice import Lattice, pass_band

# Samples of forecast beyond each border, by dimension: a volume pays for them thrice.
_MARGIN = {2: 64, 3: 24}


class IdealFilter:
    """Evaluates arrays of one shape on `source`, cut to the band of `target` too."""

    def __init__(
        self, source: Lattice, target: Lattice, shape: tuple[int, ...], work: DType
    ) -> None:
        self.layout, self.work = source._layout, work
        frame, least = self.layout.frame, _MARGIN[len(shape)]
        highest = np.abs(pass_band(source, target) @ frame).max(axis=0)
        # A narrower band has a wider impulse response.
        self.margins = [
            max(least, min(round(least / (2 * f)), n))
            for f, n in zip(highest, shape, strict=True)
        ]
        # An even number of rows keeps a half-pitch stagger periodic.
        self.periods = [
            2 * fft.next_fast_len(math.ceil(n / 2) + margin, real=True)
            for n, margin in zip(shape, self.margins, strict=True)
        ]
        tops = np.floor(highest * self.periods + 1e-6).astype(int).tolist()
        self.harmonics = [np.arange(-top, top + 1) for top in tops[:-1]]
        self.harmonics.append(np.arange(tops[-1] + 1))
        self.bell = KaiserBessel(8 if work == np.float32 else 12, ZOOM)
        self.sizes = [
            2 * fft.next_fast_len(max(math.ceil(ZOOM * (top + 0.5)), 8), real=True)
            for top in tops
        ]
        memory.check_fits(
            2 * (math.prod(self.sizes) + math.prod(self.periods)) * work.itemsize,
            f"a sinc conversion of shape {shape} (kernel='linear' needs less)",
        )
        self.extension = Extension(self.layout, self.margins, self.periods)
        self.gain = self._gain(source, target)

    def _gain(self, source: Lattice, target: Lattice) -> Array:
        """Return the share of each harmonic that lies in both bands."""
        to_space = np.linalg.inv(self.layout.frame).T / self.periods
        cells = [neighbours(lattice.reciprocal.matrix) for lattice in (source, target)]
        gain = np.empty([len(m) for m in self.harmonics], np.float32)
        for part in dtypes.blocks(gain.shape[:1], BLOCK // 8, gain[0].size):
            grid = np.ix_(self.harmonics[0][part], *self.harmonics[1:])
            frequencies = [
                np.asarray(sum(c * m for c, m in zip(row, grid, strict=True) if c))
                for row in to_space
            ]
            gain[part] = np.minimum(*(cell_share(c, frequencies) for c in cells))
        return gain

    def __call__(self, values: Array, workers: int | None) -> Callable[[Array], Array]:
        """Return the filtered `values` as a function of places (axes, points)."""
        trend, count = Trend.of(values, self.layout), threads.thread_count(workers)
        fine = self._enlarged(self._spectrum(self._period(values, trend), count), count)
        sampler = PointSampler(fine[None], self.bell, Border("wrap"))
        zoom = np.divide(self.sizes, self.periods)[:, None]

        def evaluate(places: Array) -> Array:
            out = np.empty((1, places.shape[1]), self.work)
            sampler.at(np.ascontiguousarray(places * zoom), out)
            return np.asarray(out[0] + trend.at(places))

        return evaluate

    def _period(self, values: Array, trend: Trend) -> Array:
        """Extend the values, less their plane: it passes any filter but has no period."""
        period = np.zeros(self.periods, self.work)
        places = self.layout.places(np.indices(values.shape, sparse=True))
        period[tuple(map(slice, values.shape))] = values - trend.at(places)
        self.extension.fill(period, values.shape)
        return period

    def _spectrum(self, period: Array, count: int) -> Array:
        """Return the amplitude of each of the `harmonics`."""
        shape = (len(period), *self.gain.shape[1:])
        spectrum = np.empty(shape, np.result_type(self.work, np.complex64))
        for part in dtypes.blocks(shape[:1], BLOCK // 4, period[0].size):
            data = period[part]
            for axis in range(period.ndim - 1, 0, -1):
                data = fft.fft(data, None, axis, "forward", True, count)
                data = data.take(self.harmonics[axis], axis, mode="wrap")
                data *= self.extension.phases(
                    axis, self.harmonics[axis], part, data.dtype
                )
            spectrum[part] = data
        del period, data
        spectrum = fft.fft(spectrum, None, 0, "forward", True, count)
        return np.asarray(spectrum.take(self.harmonics[0], 0, mode="wrap"))

    def _enlarged(self, spectrum: Array, count: int) -> Array:
        """Return the pass band on the fine grid, as coefficients of the bell."""
        spectrum *= self.gain
        for axis, size in enumerate(self.sizes):
            response = self.bell.frequency_response(self.harmonics[axis] / size)
            lines = np.moveaxis(spectrum, axis, -1)
            lines /= response.astype(self.work)
        # The result is long enough to hold each row's spectrum until its turn comes.
        fine = np.zeros(self.sizes, self.work)
        data = fine.view(spectrum.dtype)[..., : spectrum.shape[-1]]
        data[np.ix_(*self.harmonics[:-1])] = spectrum
        del spectrum, lines
        data = fft.ifftn(data, None, range(data.ndim - 1), "forward", True, count)
        for part in dtypes.blocks(fine.shape[:-1], BLOCK // 4, self.sizes[-1]):
            fine[part] = fft.irfft(
                data[part], self.sizes[-1], -1, "forward", False, count
            )
        return fine
