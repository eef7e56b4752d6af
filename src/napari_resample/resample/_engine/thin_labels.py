"""Keeping labels that are too thin to win a vote, and keeping them in one piece.

Every pair of neighbouring pixels of a thin label is drawn as a path between their new
places: through faces if they shared a face, and otherwise by the shortest way.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .dtypes import Array
from .mappings import Mapping, MatrixMapping

# The steps up to which neighbours are joined where the map has no formula.
_LONGEST_GUESSED = 3


def thin_parts(labels: Array, stretches: tuple[float, ...]) -> Array:
    """Tell which pixels belong to something narrower than two pixels, or than a new one.

    The nubs and corners of a thicker object do not count, and are smoothed as it is.
    """
    sides = [
        min(max(math.ceil(stretch), 2), length)
        for stretch, length in zip(stretches, labels.shape, strict=True)
    ]
    thick = _in_a_box(labels, sides)
    if thick.all():
        return ~thick
    rim = [side // 2 for side in sides]
    thin: Array = _grown(~_grown(thick, labels, rim), labels, rim) & ~thick
    if max(stretches) == 1 or not thin.any():
        return thin
    from skimage.measure import label

    # Shrinking goes by the majority, but for what is long and crosses open background.
    empty = labels == 0
    thin &= ~empty & _grown(thick & empty, np.zeros_like(empty), sides)
    ids = np.zeros(labels.shape, np.int32)
    ids[thin] = np.unique(labels[thin], return_inverse=True)[1] + 1
    pieces = label(ids) if labels.ndim <= 3 else ids
    members = pieces[thin]
    thin[thin.nonzero()] = np.bincount(members)[members] >= 2 * max(sides)
    return thin


def _in_a_box(labels: Array, sides: list[int]) -> Array:
    """Tell which pixels lie in some box of `sides` that holds one ID."""
    starts = np.ones(labels.shape, bool)
    for axis, side in enumerate(sides):
        lines, marks = labels.swapaxes(0, axis), starts.swapaxes(0, axis)
        same = lines[1:] == lines[:-1]
        for _ in range(side - 1):
            marks[:-1] &= marks[1:] & same
            marks[-1] = False
    for axis, side in enumerate(sides):
        marks = starts.swapaxes(0, axis)
        for _ in range(side - 1):
            marks[1:] |= marks[:-1]
    return starts


def _grown(marks: Array, labels: Array, steps: list[int]) -> Array:
    """Spread marks so many steps along each axis, within their own ID."""
    grown = marks.copy()
    for axis, count in enumerate(steps):
        lines, along = labels.swapaxes(0, axis), grown.swapaxes(0, axis)
        same = lines[1:] == lines[:-1]
        for _ in range(count):
            along[1:] |= along[:-1] & same
            along[:-1] |= along[1:] & same
    return grown


def draw(
    labels: Array, thin: Array, mapping: Mapping, out: Array, free: Array, origin: Array
) -> None:
    """Draw the thin labels where `out`, which begins at `origin`, is `free`."""
    points = np.argwhere(thin & (labels != 0))
    locate, longest = _locator(mapping) if len(points) else (None, 0)
    if locate is None:
        return
    ids, places = labels[tuple(points.T)], locate(points)

    def paint(at: Array, values: Array) -> None:
        at = at - origin
        inside = ((at >= 0) & (at < out.shape)).all(axis=1)
        index = tuple(at[inside].astype(np.intp).T)
        out[index] = np.where(free[index], values[inside], out[index])

    for step in itertools.product((-1, 0, 1), repeat=labels.ndim):
        others = points + step
        inside = np.asarray(((others >= 0) & (others < labels.shape)).all(axis=1))
        index = tuple((others * inside[:, None]).T)
        # Two thin pixels find each other, and need only one path.
        linked = (
            inside & (labels[index] == ids) & (~thin[index] | (step > (0,) * len(step)))
        )
        by_face = sum(map(abs, step)) == 1
        for axis in np.flatnonzero(step).tolist() if not by_face else ():
            between = np.where(np.arange(len(step)) == axis, others, points)
            linked &= labels[tuple((between * inside[:, None]).T)] != ids
        start, values = places[linked], ids[linked]
        apart = locate(others[linked]) - start
        near = np.abs(apart).max(axis=1, initial=0) <= longest
        start, values, apart = start[near], values[near], apart[near]
        steps = np.abs(apart).max(axis=1, keepdims=True, initial=1)
        here = start.copy()
        for done in range(1, int(steps.max(initial=0)) + 1):
            there = start + np.floor(apart * np.minimum(done / steps, 1) + 0.5)
            for axis in range(labels.ndim):
                here[:, axis] = there[:, axis]
                if by_face or axis == labels.ndim - 1:
                    paint(here, values)
    paint(places, ids)


def _locator(mapping: Mapping) -> tuple[Callable[[Array], Array] | None, float]:
    """Return what finds the new pixel of old ones, and the longest path to draw."""
    if isinstance(mapping, MatrixMapping):
        if (
            not np.isfinite(mapping.matrix).all()
            or np.linalg.cond(mapping.matrix[:-1, :-1]) > 1e9
        ):
            return None, 0
        forward = (
            np.linalg.pinv(mapping.matrix)
            if mapping.projective
            else np.linalg.inv(mapping.matrix)
        )

        def by_matrix(points: Array) -> Array:
            moved = points @ forward[:, :-1].T + forward[:, -1]
            with np.errstate(all="ignore"):
                # A tie falls as it does when a new pixel looks for its nearest old one.
                return np.asarray(np.ceil(moved[:, :-1] / moved[:, -1:] - 0.5 - 1e-9))

        return by_matrix, min(max(mapping.shape), 64)
    from scipy.spatial import KDTree

    positions = mapping.positions(tuple(slice(0, n) for n in mapping.shape))
    placed = np.isfinite(positions).all(axis=0)
    tree = KDTree(positions[:, placed].T, balanced_tree=False, compact_nodes=False)
    pixels = np.vstack([np.argwhere(placed), np.full(placed.ndim, np.nan)])
    reach = 0.75 * math.sqrt(placed.ndim)
    return (
        lambda points: pixels[tree.query(points - 1e-6, distance_upper_bound=reach)[1]]
    ), _LONGEST_GUESSED
