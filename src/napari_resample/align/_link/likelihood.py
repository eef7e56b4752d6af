"""How likely some frames are if a specimen took a path behind a layer that stays.

At each frequency the frames are ``gain * specimen * exp(-i k shift)`` plus nuisances,
which are sorted by how quickly they change. The slowest does not change at all: it is the
camera's layer. Then come the specimen's own changes, and last the noise. All are Gaussian
with a power that depends on the radius of the frequency, and are integrated out. So a
path gains nothing by explaining what mere change explains as well, and a layer that is
not there costs nothing.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from napari_resample import _progress
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import SHORTEST_AXIS, Image
from napari_resample.align._prepare.smoothing import around_zero, filled, local_mean
from napari_resample.align._search.details import window

Spectra = NDArray[Any]

_MOST_FREQUENCIES = 4000
# Cycles a pixel; and the powers, over their ring's, of what is no smooth spectrum's.
_FINEST, _STILL_PEAK, _CHANGING_PEAK = 0.35, 5.0, 4.0
_SPEEDS = (0, 1, 2, 4, 8)


class _Powers(NamedTuple):
    """The specimen's power at each frequency, and each speed of nuisance's."""

    specimen: Floats
    nuisances: Floats


class Likelihood:
    """Shifts are (frames, d), in pixels: how far the content has moved."""

    def __init__(self, images: Iterable[Image], shape: tuple[int, ...]) -> None:
        self._axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
        self._movable = np.array(shape) >= SHORTEST_AXIS
        spectra = [_spectrum(image) for image in images]
        count = len(spectra)
        rings, radius = self._ring_numbers(shape)
        usable = (radius < _FINEST) & (radius * max(shape) > 1.2)
        mean = np.asarray(sum(spectra) / count)
        still = _peaks(np.abs(mean) ** 2, rings, _STILL_PEAK)
        strong = _peaks(np.abs(mean) ** 2, rings, 3 * _STILL_PEAK)
        self.has_fringes = bool(
            np.count_nonzero(strong & (radius * max(shape) > 4)) > 3
        )
        usable &= ~still
        if count > 3:
            threes = zip(spectra, spectra[1:], spectra[2:], strict=False)
            quick = np.asarray(sum(np.abs(a - 2 * b + c) ** 2 for a, b, c in threes))
            usable &= ~_peaks(quick, rings, _CHANGING_PEAK)
        if np.count_nonzero(usable) > _MOST_FREQUENCIES:
            usable &= radius <= np.sort(radius[usable])[_MOST_FREQUENCIES]
        order = np.argsort(rings[usable], kind="stable")
        self._places = [index[order] for index in np.nonzero(usable)]
        _, self._starts, self._sizes = np.unique(
            rings[usable][order], return_index=True, return_counts=True
        )
        self.size = len(order)
        if not self.size:
            return
        frames = np.array([spectrum[*self._places] for spectrum in spectra])
        # A bright frame is noisier, which is no sign that it has moved.
        noise = np.array([np.std((s - mean)[radius > _FINEST]) for s in spectra])
        self._grain = float(
            np.std(mean[radius > _FINEST]) ** 2 * count / (np.mean(noise**2) + 1e-30)
        )
        fine = zip(self._axes, np.nonzero(radius > _FINEST), strict=True)
        self._fine = np.array([a[i[:: len(i) // 200 + 1]] for a, i in fine])
        del spectra, mean
        if (usual := np.median(noise)) > 0:
            frames /= np.clip(noise / usual, 0.6, 3)[:, None]
        frames /= np.sqrt(np.mean(np.abs(frames) ** 2)) + np.float32(1e-30)
        self._gains = self._gains_of(frames)
        self._basis = _time_basis(self._gains)
        self._speeds = [speed for speed in _SPEEDS if speed < max(count * 2 // 3, 2)]
        self._counts = np.diff([*self._speeds, count])[:, None]
        self._frames = self._by_speed(frames)
        changes = np.abs(np.diff(frames / self._gains.clip(0.2)[:, None], axis=0)) ** 2
        self._steps = np.log(self._ring_mean(changes) + 1e-12).mean(axis=1)
        del frames
        self._energy = self._banded(np.abs(self._frames) ** 2)
        self._least = 1e-5 * self._ring_mean(self._energy.sum(axis=0)) / count + 1e-9

    def of(self, shifts: Floats) -> float:
        """Return the log likelihood, with the powers that suit this path best."""
        return self._fitted(shifts)[0] if self.size else 0.0

    def unexplained(self, shifts: Floats) -> tuple[float, float]:
        """Return the log likelihood, and what is lost of it by change beyond noise."""
        if not self.size:
            return 0.0, 0.0
        value, (_, nuisances) = self._fitted(shifts)
        noise = np.median(nuisances[-1, self.size // 2 :])
        return value, float(
            (self._counts * np.log(np.maximum(nuisances / noise, 1)))[1:].sum()
        )

    def shares(self, shifts: Floats) -> tuple[float, float]:
        """Return the shares of the telling power that stay in place, and that change."""
        if not self.size:
            return 0.0, 0.0
        _, (specimen, nuisances) = self._fitted(shifts)
        moves = self._by_speed(self._ramps(shifts))
        shown = (np.abs(moves[1:]) ** 2).sum(axis=0)
        chance = 1.2 + 6 / np.sqrt(np.repeat(self._sizes, self._sizes))
        layer = np.maximum(nuisances[0] - chance * nuisances[1], 0) / len(moves)
        worth = shown * specimen / (nuisances[-1] + specimen * len(moves))
        worth *= specimen / (specimen + nuisances[-1])
        worth /= worth.sum() + 1e-30
        return float(worth @ (layer / (layer + specimen))), float(worth @ shown) / len(
            moves
        )

    def has_a_pattern(self, shifts: Floats) -> bool:
        """Tell whether the specimen moves over stripes or a fixed grain."""
        if not self.size:
            return False
        nuisances = self._fitted(shifts)[1].nuisances
        still, slow = np.median(nuisances[:2] / nuisances[-1], axis=1)
        # So much of a specimen's own finest detail outlasts a mean along its path.
        kept = np.abs(np.exp(2j * np.pi * shifts @ self._fine).sum(axis=0)) ** 2
        grainy = self._grain > 1.5 * max(kept.mean() / len(shifts), 1)
        return bool(grainy or (slow < 1.5 and (self.has_fringes or still > 3)))

    def most_abrupt(self) -> int:
        """Return the frame that is least like the one before."""
        return int(self._steps.argmax()) + 1 if self.size else 1

    def rescaled(self, shifts: Floats, scales: Sequence[float]) -> tuple[float, Floats]:
        """Return the likeliest multiple of a path, after its log likelihood."""
        trials = ((self.of(shifts * scale), shifts * scale) for scale in (1, *scales))
        return max(trials, key=lambda trial: trial[0])

    def refined(self, shifts: Floats) -> tuple[float, Floats]:
        """Climb to the likeliest path nearby; return it after its log likelihood."""
        value = 0.0
        for _ in range(4 * bool(self.size)):
            _progress.advance(0.0)
            before, powers = self._fitted(shifts)
            found = optimize.minimize(
                self._cost,
                shifts.ravel(),
                (powers, before),
                "L-BFGS-B",
                jac=True,
                options={"maxfun": 20, "maxiter": 15},
            )
            # The powers hold the path's size where it is, so that is tried apart.
            value, shifts = self.rescaled(found.x.reshape(shifts.shape), (0.85, 1.18))
            if value < before + 5:
                break
        return value, shifts

    def scale_doubt(self, shifts: Floats) -> float:
        """Return the standard error of a path's size, as a share of it."""
        low, middle, high, back = (
            self.of(shifts * scale) for scale in (0.85, 1, 1.15, -1)
        )
        # The window makes neighbouring frequencies alike, so each counts about half.
        curvature = (2 * middle - low - high) / 0.15**2 / 2
        return 1.0 if back > middle - 8 else max(curvature, 1) ** -0.5

    def _ring_numbers(self, shape: tuple[int, ...]) -> tuple[NDArray[np.intp], Floats]:
        down, across = np.ix_(*self._axes[-2:])
        radius = np.hypot(down, across)
        rings = (np.log(radius * max(shape[-2:]) + 3) / 0.22).astype(np.intp)
        if len(shape) == 3:
            # Optics blur a volume far more along its depth.
            deep = np.abs(self._axes[0])[:, None, None]
            rings = rings * 5 + np.sqrt(deep * 40).astype(np.intp)
            radius = np.hypot(radius, deep / 2)
        return rings, radius

    def _ring_mean(self, values: Floats) -> Floats:
        means = np.add.reduceat(values, self._starts, axis=-1) / self._sizes
        return np.repeat(means, self._sizes, axis=-1)

    def _banded(self, values: Spectra) -> Spectra:
        ends = [*self._speeds[1:], len(values)]
        sums = [
            values[a:b].sum(axis=0) for a, b in zip(self._speeds, ends, strict=True)
        ]
        return np.array(sums, np.result_type(values, np.float64))

    def _by_speed(self, values: Spectra) -> Spectra:
        return np.asarray(self._basis @ values.view(np.float32)).view(np.complex64)

    def _gains_of(self, frames: Spectra) -> Floats:
        """Return how much of the frames' mean each holds."""
        mean = frames.mean(axis=0)
        change = self._ring_mean((np.abs(frames - mean) ** 2).mean(axis=0)) + 1e-9
        gains = (frames * (mean.conj() / change)).real.sum(axis=1)
        return np.asarray(
            gains / gains.mean() if gains.mean() > 0 else np.ones(len(gains))
        )

    def _ramps(self, shifts: Floats) -> Spectra:
        ramps = self._gains[:, None].astype(np.complex64)
        centred = shifts - shifts.mean(axis=0)
        for along, cycles, places in zip(
            centred.T, self._axes, self._places, strict=True
        ):
            phases = np.exp(-2j * np.pi * np.outer(along, cycles)).astype(np.complex64)
            ramps = ramps * phases.take(places, axis=1)
        return np.ascontiguousarray(ramps)

    def _posterior(
        self, cross: Spectra, weights: Floats, powers: _Powers
    ) -> tuple[float, Spectra, Floats]:
        """Return the log likelihood, and the specimen's mean and variance."""
        trust = 1 / powers.nuisances
        variance = 1 / ((weights * trust).sum(axis=0) + 1 / powers.specimen)
        pull = (cross * trust).sum(axis=0)
        explained = (pull.real**2 + pull.imag**2) * variance
        value = (explained + np.log(variance / powers.specimen)).sum()
        value += (self._counts * np.log(trust) - self._energy * trust).sum()
        return float(value), pull * variance, variance

    def _sums(self, moves: Spectra) -> tuple[Spectra, Floats]:
        return (
            self._banded(self._frames * moves.conj()),
            self._banded(moves.real**2 + moves.imag**2),
        )

    def _fitted(self, shifts: Floats) -> tuple[float, _Powers]:
        """Find the powers by MacKay's fixed point."""
        cross, weights = self._sums(self._by_speed(self._ramps(shifts)))
        total = self._ring_mean(self._energy) / self._counts
        nuisances = np.maximum(total / 2, total.min(axis=0)) + self._least
        powers = _Powers(
            total[0] / self._counts.sum() / 2 + total[1] / 4 + 1e-9, nuisances
        )
        for _ in range(7):
            _, specimen, variance = self._posterior(cross, weights, powers)
            power = specimen.real**2 + specimen.imag**2
            left = self._energy - 2 * (cross * specimen.conj()).real + weights * power
            taken = self._ring_mean(weights * variance) / powers.nuisances
            nuisances = self._ring_mean(left) / np.maximum(self._counts - taken, 1e-3)
            nuisances = np.maximum(np.maximum(nuisances, nuisances[-1]), self._least)
            seen = np.maximum(1 - self._ring_mean(variance) / powers.specimen, 1e-6)
            powers = _Powers(self._ring_mean(power) / seen + 1e-12, nuisances)
        return self._posterior(cross, weights, powers)[0], powers

    def _cost(
        self, flat: Floats, powers: _Powers, start: float
    ) -> tuple[float, Floats]:
        ramps = self._ramps(flat.reshape(len(self._gains), -1))
        moves = self._by_speed(ramps)
        value, specimen, variance = self._posterior(*self._sums(moves), powers)
        power = (np.abs(specimen) ** 2 + variance).astype(np.float32)
        slopes = self._frames * specimen.conj().astype(np.complex64) - moves * power
        slopes /= np.repeat(powers.nuisances.astype(np.float32), self._counts[:, 0], 0)
        in_time = np.asarray(self._basis.T @ slopes.view(np.float32)).view(np.complex64)
        cycles = np.transpose(
            [a[p] for a, p in zip(self._axes, self._places, strict=True)]
        )
        gradient = 4 * np.pi * (in_time.conj() * ramps).imag @ (cycles * self._movable)
        return start - value, -(gradient - gradient.mean(axis=0)).ravel()


def _spectrum(image: Image) -> Spectra:
    image = filled(image, ~np.isnan(image))
    taper = window(image.shape)
    level = (image * taper).sum() / taper.sum()
    return np.asarray(fft.rfftn((image - level) * taper))


def _peaks(power: Image, rings: NDArray[np.intp], factor: float) -> NDArray[np.bool_]:
    """Mark fringes, stripes and ripple."""
    near = np.log(around_zero(lambda p: local_mean(p, 3), power) + np.float32(1e-20))
    sizes = np.maximum(np.bincount(rings.ravel()), 1)
    usual = np.bincount(rings.ravel(), near.ravel()) / sizes
    return np.asarray(near > usual[rings] + np.log(factor))


def _time_basis(gains: Floats) -> Image:
    """Return orthonormal rows: the camera's layer as it fades, then ever quicker waves."""
    waves = fft.dct(np.eye(len(gains)), axis=0, norm="ortho")
    return np.asarray(np.linalg.qr(np.vstack([gains, waves[1:]]).T)[0].T, np.float32)
