"""Improving a pose that is already within a pixel or two."""

from collections.abc import Callable

import numpy as np

from napari_resample import _progress
from napari_resample.align._frames import Image, Vector
from napari_resample.align._models.motion import Matrix, Motion
from napari_resample.align._models.normal_equations import add_products
from napari_resample.align._models.pyramid import Level, gradient, smoothed

# Turns (template, moved) into an image with the template's contrast.
Recolouring = Callable[[Image, Image], Image]

_FEWEST_PIXELS = 24
_PROBES = 1024
_LONGEST_STEP = 1.5
# Residuals of this many median residuals count half.
_OUTLYING = 5.0


class Template:
    """An image that others are fitted to, by inverse compositional Gauss-Newton.

    Slopes come from the template alone. Its noise is unrelated to the frame's, so the
    smoothing that interpolation does to that noise cannot attract the fit.
    """

    def __init__(self, level: Level, motion: Motion, smoothing: int = 0) -> None:
        self.level, self._motion = level, motion
        slopes = gradient(smoothed(level.image, smoothing), level.spacing)
        steepness = np.abs(slopes).sum(axis=0)
        unknown = np.isnan(steepness + level.image)
        np.copyto(slopes, 0, where=unknown)
        np.copyto(steepness, 0, where=unknown)
        self._volume = (1,) * (3 - motion.ndim) + level.shape
        self._image = np.where(unknown, np.float32(np.nan), level.image)
        self._slopes = slopes.reshape(-1, *self._volume)
        # Residuals are judged where there is structure: an empty background would
        # make all of the specimen an outlier.
        stride = 7 if steepness.size > 16 * _PROBES else 1
        running = np.cumsum(steepness.ravel()[::stride], dtype=np.float64)
        marks = (np.arange(_PROBES) + 0.5) / _PROBES * running[-1]
        self._probes = np.searchsorted(running, marks) * stride
        velocities = (motion.generators @ level.to_space)[:, :-1]
        self._velocities = np.zeros((*velocities.shape[:2], 4))
        self._velocities[..., -motion.ndim - 1 :] = velocities
        # The mean squared displacement, in pixels, that a change of parameters makes.
        moments = np.append((level.spacing * level.shape) ** 2 / 12, 1)
        pixels = motion.generators[:, :-1] / level.spacing[:, None]
        self._metric = np.einsum("pij,qij,j->pq", pixels, pixels, moments)

    def fit(
        self,
        frame: Level,
        pose: Matrix,
        tolerance: float,
        *,
        moved: Image | None = None,
        recolour: Recolouring | None = None,
        steps: int = 20,
    ) -> tuple[Matrix, Image]:
        """Step until the pose changes by less than `tolerance` pixels.

        Return it, and the frame as it lay before the last step. `moved` is the frame
        at the first pose, if that is at hand.
        """
        unit, stretch = np.eye(len(pose)), 1.0
        step = earlier = None
        if moved is None:
            moved = frame.seen_from(self.level, pose)
        for remaining in reversed(range(steps)):
            _progress.advance(0.0)
            proposal = self._propose(
                moved if recolour is None else recolour(self._image, moved)
            )
            if proposal is None:
                break
            if step is not None and earlier is not None:
                # Noise and change in the template overstate the curvature, so the
                # true one is read off the last step, as in the secant method.
                change = earlier - proposal
                response = step @ self._metric @ change
                size = change @ self._metric @ change
                stretch = min(max(response / size, 0.3), 8) if response > 0 else 2.0
            step, earlier = stretch * proposal, proposal
            length = float(np.sqrt(step @ self._metric @ step))
            if length > _LONGEST_STEP:
                step *= _LONGEST_STEP / length
            change = np.einsum("p,pij", step, self._motion.generators)
            better = self._motion.nearest(pose @ (unit - change))
            if not self._motion.plausible(better):
                break
            pose = better
            if length < tolerance or not remaining:
                break
            moved = frame.seen_from(self.level, pose)
        return pose, moved

    def exposure(self, moved: Image) -> tuple[float, float, float]:
        """Return the frame's gain and offset, and its median residual."""
        fixed, seen = self._image.take(self._probes), moved.take(self._probes)
        both = ~np.isnan(fixed + seen)
        if np.count_nonzero(both) < _PROBES // 16:
            fixed, seen = self._image, moved
            both = ~np.isnan(fixed + seen)
        pair = np.array([fixed[both], seen[both]], np.float64)
        count = pair.shape[1]
        if count < _FEWEST_PIXELS:
            return 0.0, 0.0, 0.0
        ranked = np.sort(pair)
        spreads = ranked[:, -1 - count // 6] - ranked[:, count // 6]
        if not spreads.all():
            spreads = pair.std(axis=1)
        if not spreads.all():
            return 0.0, 0.0, 0.0
        gain = float(spreads[1] / spreads[0])
        residuals = np.sort(pair[1] - gain * pair[0])
        offset = float(residuals[count // 2])
        typical = np.sort(np.abs(residuals - offset))[count // 2]
        return gain, offset, float(max(typical, 0.01 * spreads[1]))

    def _propose(self, moved: Image) -> Vector | None:
        gain, offset, typical = self.exposure(moved)
        if not gain > 0:
            return None
        count = len(self._velocities)
        sums = np.zeros((count + 3, count + 3))
        add_products(
            self._image.reshape(self._volume),
            self._slopes,
            moved.reshape(self._volume),
            self._velocities,
            np.float32(gain),
            np.float32(offset),
            np.float32(1 / (_OUTLYING * typical)),
            np.empty((count + 6, self._volume[-1]), np.float32),
            sums,
        )
        normal = sums[:-1, :-1] + sums[:-1, :-1].T - np.diag(sums.diagonal()[:-1])
        # A little damping holds still what the image says nothing about.
        stiffness = (sums.diagonal()[:count] / (self._metric.diagonal() + 1e-12)).max()
        normal[:count, :count] += 1e-4 * stiffness * self._metric
        try:
            solution = np.linalg.solve(normal, sums[-1, :-1])
        except np.linalg.LinAlgError:
            return None
        return solution[:count] / gain if np.isfinite(solution).all() else None


def best_smoothing(template: Level, moved: Image) -> int:
    """Choose the passes of smoothing that make the template's slopes most telling.

    A fit's precision is the squared product of those slopes with the frame's, over
    their own power.
    """
    image, theirs = template.image, gradient(moved, template.spacing)
    best, done = (0.0, 0), 0
    for passes in (0, 1, 2, 4, 8):
        image, done = smoothed(image, passes - done), passes
        ours = gradient(image, template.spacing)
        products = ours * theirs
        known = ~np.isnan(products)
        power = float(np.square(ours[known]).sum())
        precision = float(products[known].sum()) ** 2 / power if power > 0 else 0.0
        if precision <= best[0]:
            break
        best = precision, passes
    return best[1]
