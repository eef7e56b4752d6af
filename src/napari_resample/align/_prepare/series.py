"""Pictures that are made when they are asked for, and views of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import threads
from napari_resample.align._prepare.pictures import (
    Grid,
    Image,
    Picture,
    Whole,
    has_contrast,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Series:
    """Frames on about one grid. None is kept, so memory does not grow with them."""

    read: Callable[[int], Picture]
    count: int
    grid: Grid
    workers: int | None = None
    #: Each frame's own grid, if they differ.
    grids: tuple[Grid, ...] = ()

    @classmethod
    def of(cls, pictures: Sequence[Picture], workers: int | None = None) -> "Series":
        """Wrap pictures that are at hand."""
        grids = tuple(picture.grid for picture in pictures)
        return cls(pictures.__getitem__, len(pictures), grids[0], workers, grids)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Picture:
        return self.read(index)

    def grid_of(self, index: int) -> Grid:
        """Return a frame's grid without reading it."""
        return self.grids[index] if self.grids else self.grid

    @property
    def has_one_camera(self) -> bool:
        """Whether a pixel is the same pixel in every frame."""
        return all(
            grid.shape == self.grid.shape
            and (grid.to_space == self.grid.to_space).all()
            for grid in self.grids
        )

    def binned(self, bins: Whole) -> "Series":
        """Return the frames in blocks of pixels."""
        return replace(
            self,
            read=lambda index: self[index].binned(bins),
            grid=self.grid.binned(bins),
            grids=tuple(grid.binned(bins) for grid in self.grids),
        )

    def pooled(self, pools: Sequence[Sequence[int]]) -> "Series":
        """Return the mean of each pool of frames, as they lie."""

        def read(index: int) -> Picture:
            if len(pools[index]) == 1:
                return self[pools[index][0]]
            images = (self[member].image for member in pools[index])
            return Picture(mean_of(images, self.grid.shape), self.grid)

        grids = tuple(self.grids[pool[0]] for pool in pools) if self.grids else ()
        return replace(self, read=read, count=len(pools), grids=grids)

    def map(self, function: Callable[[int], T], indices: Sequence[int]) -> Iterator[T]:
        """Yield ``function(index)`` in order, computing only a few ahead.

        Sums taken in this order do not depend on the number of threads.
        """
        ahead = min(4 * threads.thread_count(self.workers), max(self.count // 8, 3))

        def task(place: int) -> T:
            with _progress.stage(0, 0):
                return function(indices[place])

        results = threads.in_order(task, len(indices), ahead, self.workers)
        with closing(results):
            for place, result in enumerate(results):
                _progress.advance(place / len(indices))
                yield result


def mean_of(images: Iterable[Image], shape: tuple[int, ...]) -> Image:
    """Average the images that are not blank; NaN where none knows the pixel."""
    total, count = np.zeros((2, *shape), np.float32)
    for image in filter(has_contrast, images):
        known = ~np.isnan(image)
        np.add(total, image, out=total, where=known)
        count += known
    count[count == 0] = np.nan
    return np.asarray(total / count, np.float32)


def spread(items: Sequence[int], count: int) -> list[int]:
    """Return up to `count` items, evenly spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[place] for place in places.round().astype(int).tolist()]
