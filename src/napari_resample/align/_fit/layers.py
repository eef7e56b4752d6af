"""Parting the camera's layer from the specimen, given the specimen's path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_resample import _progress
from napari_resample.align._fit.rounds import Group
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.camera import Camera, all_that_stays
from napari_resample.align._prepare.pictures import Grid, Image, Matrix, Picture
from napari_resample.align._prepare.series import Series
from napari_resample.align._prepare.smoothing import (
    local_mean,
    spectral_levels,
    typical,
)
from napari_resample.align._search.details import window

Spectrum = NDArray[Any]

# Rounds with the path as it came, and at most so many in all.
_HELD_ROUNDS, _MOST_ROUNDS = 3, 7
# Pixels. The layers are parted once a round moves the frames less than this.
_PARTED = 0.01
# Where motion shows less than this share of a wave, it is not amplified in full.
_LEAST_SHOWN = 0.02
# Deviations of chance by which the unexplained must resemble the frames' mean.
_RESEMBLES = 4.0
_TRIAL, _NOISY, _GRAINY = 0.3, 0.3, 0.7


class Prior(NamedTuple):
    """What is known of the camera's layer beforehand.

    It must make the `least` share of a template's slopes. If it is `overwhelming`, it
    begins as all of the frames' mean. A `short` path is kept as it came.
    """

    least: float = 0.0
    overwhelming: bool = False
    short: bool = False


def parted(series: Series, groups: Sequence[Group], prior: Prior) -> Camera | None:
    """Return the camera's layer, if it earns its place; `groups` move to their fit.

    What the templates leave unexplained, averaged where the camera saw it, is the layer
    less the part that has gone into the templates. That part of each wave is known from
    the path, so it is put back at once, where alternating would take hundreds of turns.
    A specimen's own changes are unexplained too, but only a layer resembles the frames'
    mean.
    """
    if not groups:
        return None
    alike = series
    if prior.least:
        # What a rough path leaves unexplained resembles the mean too.
        _steps(series, None, groups, move=True)
        if not any(group.moves_beyond_noise() for group in groups):
            return None
        if any(group.strangers for group in groups):
            # So does an abrupt change, and the frames on one side of it tell enough.
            groups = [most := max(groups, key=lambda group: len(group.members))]
            alike = series.pooled([[most.frames[place]] for place in most.members])
    waves, mean = _Waves(series.grid), all_that_stays(alike)
    strongest = 2 * local_mean(np.abs(waves.smooth_spectrum(mean)) ** 2, 5)
    camera = Camera(mean, mean) if prior.overwhelming else None
    count = sum(len(group.members) for group in groups)
    held: Any = np.float32(prior.overwhelming)
    for turn in range(_HELD_ROUNDS if prior.short else _MOST_ROUNDS):
        _progress.advance(1 - 0.7**turn)
        steps = _steps(
            series, camera, groups, move=turn >= _HELD_ROUNDS - 1 and not prior.short
        )
        if not turn:
            discord = _discord(groups)
        if turn >= _HELD_ROUNDS and np.square(steps).sum() < len(steps) * _PARTED**2:
            break
        with _progress.stage(0, 0):
            rest, noise, shown = waves.unexplained(groups)
        layer = np.zeros_like(rest) if camera is None else camera.layer
        left = waves.spectrum(rest)
        update = np.zeros_like(left)
        if not prior.overwhelming:
            share = waves.camera_share(rest, mean - layer, noise, shown) * (1 - held)
            if camera is None and waves.hold(share, mean, noise, shown) < prior.least:
                # Even if it holds no path, it may be much of each frame's noise.
                found = waves.image(left * share)
                if np.square(found).sum() < _NOISY * count * np.square(noise).sum():
                    return None
            held = np.maximum(held, np.minimum(local_mean(share, 3) * 8, 1))
            if camera is not None and held.mean() > _GRAINY:
                # A grain is as strong under the specimen's frequencies as beside them.
                grain = typical(np.abs(waves.spectrum(layer)) ** 2) / np.log(2)
                strongest = np.minimum(strongest, strongest * held + np.float32(grain))
                held = np.float32(1)
            update = waves.smooth_spectrum(mean - layer) * share
            left -= shown * update
        if camera is not None:
            # Beside a clear specimen, most of that sample is the layer's own remains.
            noise *= 0.5 if prior.least else 1
            update = update + left * held * _gain(
                left, waves.spectrum(noise), shown, strongest
            )
        camera = Camera(layer + waves.image(update), mean)
    assert camera is not None
    # Without a true layer the parts of a frame agree better, and without a false one worse.
    if (
        prior.least
        and (np.maximum(_discord(groups), 1) > 1.7 * np.maximum(discord, 1)).any()
    ):
        return None
    return _balanced(series, camera, mean, groups) if prior.short else camera


def _steps(
    series: Series,
    camera: Camera | None,
    groups: Sequence[Group],
    *,
    move: bool = False,
) -> Floats:
    """Return each frame's step in pixels, once a layer is taken out."""
    for group in groups:
        group.series = series if camera is None else camera.taken_from(series)
        with _progress.stage(0, 0):
            group.step(group.template(), move=move)
    return np.concatenate([group.proposals for group in groups])


def _discord(groups: Sequence[Group]) -> Floats:
    return np.array([np.median(group.excess()) for group in groups])


def _balanced(
    series: Series, camera: Camera, mean: Image, groups: Sequence[Group]
) -> Camera:
    """Move so much of the specimen into or out of a layer that the path holds.

    Over a short path, a specimen of half the contrast that moves twice as far fits nearly
    as well, with the camera holding the other half. The fit cannot tell which is right.
    """
    specimen = mean - camera.layer
    for _ in range(2):
        now, more = (
            _steps(
                series,
                Camera(camera.layer - np.float32(share) * specimen, mean),
                groups,
            )
            for share in (0, _TRIAL)
        )
        effect = (more - now) / _TRIAL
        if not np.square(effect).sum() > len(effect) * _PARTED**2:
            break
        share = np.clip(-(now * effect).sum() / np.square(effect).sum(), -0.5, 1.5)
        camera = Camera(camera.layer - np.float32(share) * specimen, mean)
        specimen = mean - camera.layer
        if abs(share) < 0.1:
            break
    return camera


def _gain(rest: Spectrum, noise: Spectrum, shown: Image, most: Image) -> Image:
    """Return the Wiener filter from what is unexplained to what the layer lacks.

    That cannot have much more power than the frames' mean, or `most`.
    """
    _, power = spectral_levels(np.abs(rest) ** 2, 1.3)
    _, floor = spectral_levels(np.abs(noise) ** 2, 1.3)
    share = np.maximum(1 - floor * local_mean(shown, 3) / power, 0)
    gain = share / (shown + np.float32(_LEAST_SHOWN))
    return np.asarray(np.minimum(gain, most * shown / power))


class _Waves:
    """Spectra of images on the camera's pixels, with zero amid its neighbours."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._padded = tuple(
            fft.next_fast_len(n + min(n // 3, 32), real=True) for n in grid.shape
        )
        self._wrapping = tuple(range(len(self._padded) - 1))
        self._axes = [fft.fftshift(fft.fftfreq(n)) for n in self._padded[:-1]]
        self._axes.append(fft.rfftfreq(self._padded[-1]))
        self._radians = sum(
            np.ix_(*((2 * np.pi * a).astype("f4") ** 2 for a in self._axes))
        )

    def spectrum(self, image: Image) -> Spectrum:
        return np.asarray(fft.fftshift(fft.rfftn(image, self._padded), self._wrapping))

    def smooth_spectrum(self, image: Image) -> Spectrum:
        """Return the spectrum of an image that goes on smoothly round its edges."""
        for axis, (length, padded) in enumerate(
            zip(image.shape, self._padded, strict=True)
        ):
            lines = image.swapaxes(0, axis)
            rise = np.linspace(0, 1, padded - length + 2, dtype=np.float32)[1:-1]
            bridge = lines[-1] + np.multiply.outer(rise, lines[0] - lines[-1])
            image = np.concatenate([lines, bridge]).swapaxes(0, axis)
        return self.spectrum(image)

    def image(self, spectrum: Spectrum) -> Image:
        whole = fft.irfftn(fft.ifftshift(spectrum, self._wrapping), self._padded)
        return np.ascontiguousarray(whole[tuple(map(slice, self._grid.shape))])

    def unexplained(self, groups: Sequence[Group]) -> tuple[Image, Image, Image]:
        """Return the mean misfit, a sample of its noise, and how much each wave shows."""
        rest, noise = np.zeros((2, *self._grid.shape), np.float32)
        shown, count = np.zeros_like(self._radians), 0
        for group in groups:
            for each in self._misfits(group):
                rest += each
                noise += each if count % 2 else -each
                count += 1
            poses = np.array([group.motions[i].pose for i in group.members])
            shown += len(poses) * (1 - self._taken_in(poses))
        return rest / count, noise / count, np.maximum(shown / count, 0)

    def camera_share(
        self, rest: Image, mean: Image, noise: Image, shown: Image
    ) -> Image:
        """Return the share of each wave of the frames' mean that is the camera's."""
        taper = window(rest.shape)
        ours, theirs = (
            self.spectrum(rest * taper),
            self.spectrum((mean - mean.mean()) * taper),
        )
        common, power = (ours * theirs.conj()).real, np.abs(theirs) ** 2
        _, level = spectral_levels(np.abs(ours) ** 2, 1.3)
        # The frames' noise is in both, and is no layer.
        common -= (
            shown * spectral_levels(np.abs(self.spectrum(noise * taper)) ** 2, 1.3)[1]
        )
        weight = 1 / (level + shown * shown * local_mean(power, 3) + np.float32(1e-30))
        best = np.zeros_like(power)
        # Each frequency is judged with many others, and with its neighbours alone.
        for side in (21, 9, 3) if rest.ndim == 2 else (7, 3):
            total = local_mean(common * shown * weight, side)
            chance = local_mean(level * power * np.square(shown * weight), side)
            chance = np.sqrt(chance * np.float32(1.2 / side**rest.ndim))
            size = local_mean(power * shown * shown * weight, side) + np.float32(1e-30)
            sure = (
                total > np.minimum(_RESEMBLES, 0.55 * side ** (rest.ndim / 2)) * chance
            )
            np.copyto(
                best,
                np.minimum(total / size, 1),
                where=sure & (total > 0.8 * best * size),
            )
        return best

    def hold(self, share: Image, mean: Image, noise: Image, shown: Image) -> float:
        """Return the share of a template's slopes that a layer makes."""
        power = np.abs(self.spectrum((mean - mean.mean()) * window(mean.shape))) ** 2
        floor = float(np.square(noise).sum())
        slopes = np.maximum(local_mean(power, 3) - floor, 0) * self._radians
        return float((slopes * share * (1 - shown)).sum() / (slopes.sum() + 1e-30))

    def _misfits(self, group: Group) -> Any:
        grid, template = self._grid, group.template()
        weight = np.sqrt(template.trust)

        def in_camera(place: int) -> Image:
            misfit = np.nan_to_num(group.misfit(place, template), copy=False) * weight
            pose = np.linalg.inv(group.motions[place].pose)
            seen = Picture(misfit, template.grid).seen_on(grid, pose)
            return np.nan_to_num(seen.on(grid.shape), copy=False)

        return group.series.map(in_camera, group.members)

    def _taken_in(self, poses: Matrix) -> Image:
        """Return the share of each of the camera's waves that a template takes in."""
        grid = self._grid
        places = (np.linalg.inv(poses) @ [*grid.centre, 1])[:, :-1] / grid.spacing
        ramps = [
            np.exp(2j * np.pi * np.outer(along, cycles)).astype(np.complex64)
            for along, cycles in zip(places.T, self._axes, strict=True)
        ]
        letters = "zyx"[-len(ramps) :]
        formula = ",".join("t" + letter for letter in letters) + "->" + letters
        mean = np.einsum(formula, *ramps, optimize=True) / len(poses)
        # A turn moves the corners most, and no wave may show more than is allowed for.
        turned = float(poses[:, :-1, :-1].std(axis=0).max()) * max(grid.shape) / 2
        return np.asarray(
            np.abs(mean) ** 2 * np.exp(-self._radians * turned**2), np.float32
        )
