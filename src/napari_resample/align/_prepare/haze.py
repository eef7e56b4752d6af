"""Light that is smooth across the frame, and tells nothing of the specimen's place."""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_resample.align._prepare.pictures import Image
from napari_resample.align._prepare.smoothing import filled, has_gaps

_DEGREE = 5


class Haze:
    """Polynomial surfaces over the last two axes."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._down, self._across = (
            np.linalg.qr(np.vander(np.linspace(-1, 1, n), _DEGREE + 1, True))[0].astype(
                "f4"
            )
            for n in shape[-2:]
        )
        self._low = np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE

    def of(self, image: Image) -> Image:
        """Return the surface that fits each plane best."""
        if not has_gaps(image):
            return self._surface(image)
        known = ~np.isnan(image)
        surface = self._surface(filled(image, known))
        for _ in range(4):
            surface = self._surface(np.where(known, image, surface))
        return surface

    def dominates(self, planes: Sequence[Image]) -> bool:
        """Tell whether it is most of the frames, or much of what changes between them."""
        changes = [after - before for before, after in itertools.pairwise(planes)]
        # A smooth specimen that moves changes as smoothly as it looks, and no more so.
        share = self._share(planes[::3])
        return share > 0.88 or self._share(changes) > max(0.25, 1.15 * share)

    def _share(self, planes: Sequence[Image]) -> float:
        step = len(self._down) * len(self._across) // 30_000 * 2 + 1
        shares = [
            np.var(self.of(plane).ravel()[::step][known]) / total
            for plane in planes
            if (known := ~np.isnan(some := plane.ravel()[::step])).any()
            and (total := np.var(some[known])) > 0
        ]
        return float(np.median(shares)) if shares else 0.0

    def _surface(self, image: Image) -> Image:
        terms = (self._down.T @ image @ self._across) * self._low
        return np.asarray(self._down @ terms @ self._across.T)
