"""What a frame should look like, and how much each pixel and frequency can tell."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_resample.align._fit import spectra
from napari_resample.align._fit.canvas import Canvas
from napari_resample.align._fit.cells import Cells, Floats
from napari_resample.align._prepare.pictures import SHORTEST_AXIS, Grid, Image, Picture
from napari_resample.align._prepare.smoothing import (
    filled,
    local_mean,
    typical,
)

# No frame is more exact than this share of its finest detail's power.
_LEAST_NOISE = 1e-2
# Light is never even: a wave of this many pixels may be all shading.
_SHADING = 5000
# Noise this much stronger at some frequencies is taken out of each frame.
_STRONG_COLOUR = 2.5
_FAKED, _EVEN = 2.0, 30


@dataclass
class Template:
    """A frame is fitted by making its difference from the mean orthogonal to probes.

    The probes are the *denoised* mean's slopes, over the noise at each pixel and at each
    frequency. With a perfect mean this is the maximum-likelihood estimate. The frame's
    own noise is in the mean too, but does not pull, as a derivative is antisymmetric.
    """

    grid: Grid
    cells: Cells
    #: The weights, the mean, the denoised mean, and a probe for each axis.
    guides: Image
    #: The mean of the even and of the odd frames, by which the others are judged.
    halves: tuple[Image, Image]
    #: Each cell's pull for an error of one unit, (d, d, cells).
    stiffness: Floats
    #: Each cell's weighted squared misfit in a usual frame.
    misfit: Floats | None = None
    #: A pull's variance, over its stiffness times the misfit of a pixel.
    noise: float = 1.0
    #: What to multiply a misfit's cosine spectrum by, if anything.
    whitening: Image | None = None
    #: The mean, where `guides` and `halves` hold it whitened.
    plain_mean: Image | None = None
    #: The share of the slopes' power that is the specimen's.
    clarity: float = 1.0
    #: The error in pixels that a quintic spline would leave in a shift.
    sharpness: float = 0.0
    #: Near 0 where something has passed by, and 1 elsewhere.
    trust: Image | float = 1.0
    #: The share of its way from where it was averaged that a frame's own noise holds back.
    own_pull: float = 0.0

    @property
    def mean(self) -> Image:
        """The mean of the frames, continued over what none covers."""
        return np.asarray(
            self.guides[1] if self.plain_mean is None else self.plain_mean
        )

    def picture(self) -> Picture:
        """Return the mean, NaN where it has no weight."""
        unknown = np.float32(np.nan)
        return Picture(np.where(self.guides[0] > 0, self.mean, unknown), self.grid)


def template_of_one(picture: Picture) -> Template:
    """Make a template of one picture, whose noise is unknown."""
    known, grid = ~np.isnan(picture.image), picture.grid
    guides = np.zeros((3 + known.ndim, *grid.shape), np.float32)
    guides[0] = local_mean(known, 3) > 0.999
    guides[1] = guides[2] = filled(picture.image, known)
    smooth = (guides[1] + local_mean(guides[1], 3) * 3) / 4
    # A specimen's slopes barely notice so small a blur; most of the noise's are gone.
    if _steepness(smooth) < 0.6 * _steepness(guides[1]):
        smooth = local_mean(smooth, 3)
    cells, plain = Cells(grid), np.zeros_like(guides[3:])
    for axis in _moving(grid):
        guides[3 + axis] = np.gradient(smooth, grid.spacing[axis], axis=axis)
        plain[axis] = np.gradient(guides[1], grid.spacing[axis], axis=axis)
    guides[3:] *= guides[0]
    power = float(np.square(guides[3:]).sum())
    response = float((guides[3:] * plain).sum()) / power if power > 0 else 1.0
    stiffness = _products(cells, guides[3:], guides[3:]) * response
    return Template(grid, cells, guides, (guides[1], guides[1]), stiffness)


def template_of(canvas: Canvas, evolving: bool = False) -> Template:
    """Make the template of two or more aligned frames.

    An `evolving` specimen changes most where it is brightest and coarsest. That is no
    reason to follow its faint, fine parts alone, so its frequencies are weighed evenly.
    """
    grid, cover = canvas.grid, canvas.cover
    mean = canvas.mean()
    scatter = canvas.scatter(mean)
    mean = filled(mean, cover > 0)
    # Thinly covered margins fade into a blur, which leaves the noise even.
    most = max(float(cover.max()), 1)
    fade = np.sqrt(cover / np.float32(most))
    counted = cover + np.float32(1e-3 * most)
    blur = local_mean(mean * counted, 21) / local_mean(counted, 21)
    spectrum = fft.dctn(blur + fade * (mean - blur), norm="ortho")
    white, colour = _noise(canvas, fade, spectrum, evolving)
    faked = _faked_slopes(mean - blur, fade, white)
    del blur, fade, counted

    power = spectrum * spectrum / np.float32(white)
    power.flat[0] = 0
    share = spectra.wiener(power / colour)
    radians = sum(spectra.frequencies(grid.shape, a) ** 2 for a in range(mean.ndim))
    shading = 1 / (1 + radians * np.float32((_SHADING / 2 / np.pi) ** 2)) ** 2
    emphasis = 1 / (colour + shading * local_mean(power, 3) / np.float32(most))
    spectrum *= share
    guides = np.zeros((3 + mean.ndim, *grid.shape), np.float32)
    guides[1] = mean

    # Sums over the spectrum, which turn the probes' own power into what is needed.
    telling = power * share * share * emphasis * radians
    total = float(telling.sum()) + 1e-30
    whitening = None
    if float(colour.mean()) > _STRONG_COLOUR:
        whitening = colour**-0.5
    on_probes = emphasis if whitening is None else emphasis / whitening
    own = float((telling * on_probes * on_probes / emphasis).sum()) + 1e-30
    pulled = float((telling * emphasis * colour).sum()) / total
    clarity = float((telling * share).sum()) / total
    own_pull = float((share * emphasis * colour * radians).sum()) / total
    passed = float((np.square(share * on_probes) * colour * radians).mean()) * white
    spectrum *= on_probes
    spectrum.flat[0] = 0
    guides[2] = fft.idctn(spectrum, norm="ortho")
    for axis in _moving(grid):
        guides[3 + axis] = spectra.derivative(spectrum, axis)
    slopes = local_mean(np.square(guides[3:]).sum(axis=0), 15)
    guides[3:] /= grid.spacing.astype(np.float32).reshape(-1, *(1,) * mean.ndim)
    sharpness = _spline_error(telling) / total
    mean_colour = float(colour.mean()) if whitening is None else 1.0
    del spectrum, power, share, radians, shading, emphasis, telling, colour, on_probes

    trust = _trust(mean, scatter, np.maximum(cover - 1, 0), white * most)
    weight, variance = _weights(trust, scatter, cover, white * most)
    guides[0] = weight
    weight /= 1 + np.square(faked / np.float32(_FAKED * typical(slopes) + 1e-30))
    # Where the slopes are hardly larger than noise would make them, they are noise.
    local_noise = variance / variance.mean()
    weight *= np.clip(1 - 1.5 * passed * local_noise / (slopes + 1e-20), 0.02, 1)
    cells, plain = Cells(grid), guides[3:].copy()
    guides[3:] *= weight
    stiffness = _products(cells, guides[3:], plain) * (total / own)
    misfit = cells.totals(guides[0] * (variance if whitening is None else white * most))
    if whitening is not None:
        guides[1] = spectra.filtered(mean, whitening)
    size = _smoothing(guides[1], 2 * white)
    halves = (
        _half(canvas, 0, mean, whitening, size),
        _half(canvas, 1, mean, whitening, size),
    )
    return Template(
        grid,
        cells,
        guides,
        halves,
        stiffness,
        misfit,
        pulled / mean_colour,
        whitening,
        None if whitening is None else mean,
        clarity,
        sharpness,
        trust,
        own_pull,
    )


def _faked_slopes(detail: Image, fade: Image, white: float) -> Image:
    """Return the power of the slopes that fading makes, as where a strong edge ends."""
    steep = sum(
        np.square(np.gradient(fade, axis=a))
        for a in range(fade.ndim)
        if fade.shape[a] > 1
    )
    noise = np.float32(9 * white) / np.maximum(fade * fade, np.float32(0.01))
    return local_mean(np.maximum(detail * detail - noise, 0) * steep, 9)


def _steepness(image: Image) -> float:
    return float(np.abs(np.diff(image)).sum())


def _moving(grid: Grid) -> list[int]:
    return [axis for axis, n in enumerate(grid.shape) if n >= SHORTEST_AXIS]


def _products(cells: Cells, weighted: Image, plain: Image) -> Floats:
    stiffness = np.empty((len(plain), len(plain), math.prod(cells.shape)))
    for i, j in zip(*np.triu_indices(len(plain)), strict=True):
        stiffness[i, j] = stiffness[j, i] = cells.totals(weighted[i] * plain[j])
    return stiffness


def _noise(
    canvas: Canvas, fade: Image, spectrum: Image, evolving: bool
) -> tuple[float, Image]:
    """Return the mean's white noise, and each frequency's as a multiple of it."""
    power, draws = np.zeros_like(fade), 0.0
    for difference, share, weight in canvas.differences():
        difference *= fade
        waves = fft.dctn(difference, norm="ortho", overwrite_x=True)
        power += np.square(waves, out=waves) * np.float32(weight / share)
        draws += weight * weight
    slopes = sum(
        float(np.square(spectrum * spectra.frequencies(fade.shape, axis)).mean())
        for axis in range(fade.ndim)
    )
    power += np.float32(_LEAST_NOISE * slopes / canvas.count + 1e-12)
    return spectra.noise_colour(power, 1 / draws, not evolving)


def _spline_error(telling: Image) -> float:
    """Add up, over the frequencies that tell, the shift that a spline's alias fakes."""
    error = 0.0
    for axis, length in enumerate(telling.shape):
        cycles = (np.arange(length) + 0.5) / (2 * length)
        along = telling.sum(axis=tuple(set(range(telling.ndim)) - {axis}))
        error += float(along @ ((cycles / (1 - cycles)) ** 6 / (2 * np.pi * cycles)))
    return error / telling.ndim


def _weights(
    trust: Image, scatter: Image, cover: Image, white: float
) -> tuple[Image, Image]:
    """Return each pixel's weight, and the variance of a frame there.

    The scatter about the mean covers shot noise and read noise with no model of either.
    Where it is mostly more than `white` noise, it is the specimen changing. The weights
    are then kept nearly even, or the background would outvote the specimen.
    """
    freedom = np.maximum(cover - 1, 0)
    overall = float((scatter * trust).sum() / max((freedom * trust).sum(), 1))
    size = math.ceil((200 / max(freedom.max(), 1)) ** (1 / cover.ndim)) | 1
    variance = local_mean(scatter * trust, size) + np.float32(0.05 * overall)
    variance /= local_mean(freedom * trust, size) + np.float32(0.05)
    variance += np.float32(0.02 * max(overall, white))
    change = max(1 - white / overall, 0) if overall else 0
    weight = trust * np.sqrt(freedom / np.maximum(cover, 1))
    weight /= variance + np.float32(_EVEN * change**4 * overall)
    weight /= max(float(weight.max()), 1e-30)
    return weight, variance


def _trust(mean: Image, scatter: Image, freedom: Image, white: float) -> Image:
    """Return robust weights: near 0 where something passes by, and 1 elsewhere.

    Debris or a flash makes the frames differ by more than they do in most places,
    and by more than the mean's own contrast there. A specimen that changes does not.
    """
    if scatter.sum() <= 1.5 * white * freedom.sum() or freedom.max() < 2:
        return np.ones((), np.float32)
    variance = local_mean(scatter, 7) / (local_mean(freedom, 7) + 0.05)
    usual = 4 * max(typical(variance[freedom > 0]), white)
    contrast = local_mean((mean - np.float32(typical(mean[freedom > 0]))) ** 2, 7)
    excess = variance / (usual + contrast + 1e-6)
    if not excess.max() > 0.5:
        return np.ones((), np.float32)
    excess = ndimage.maximum_filter(excess, 7)
    return np.asarray(1 / (1 + np.minimum(excess, 100) ** 6), np.float32)


def _smoothing(mean: Image, noise: float) -> int:
    """Return the narrowest box that leaves less noise than detail in half the frames."""
    detail = float(np.square(mean - local_mean(mean, 15)).mean())
    signal = max(detail - noise / 2, 0)
    return next((n for n in (1, 3, 5) if 4 * noise < signal * n**mean.ndim), 7)


def _half(
    canvas: Canvas, parity: int, mean: Image, whitening: Image | None, size: int
) -> Image:
    half = canvas.half(parity)
    np.copyto(half, mean, where=np.isnan(half))
    return local_mean(
        half if whitening is None else spectra.filtered(half, whitening), size
    )
