"""Warps that a formula gives: swirl, polar, ripple and bulge.

Each acts on the last two axes, in true lengths, so a circle stays one whatever the
shape of the pixels.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record

from ._arguments import as_number
from ._edit import Edit, Outcome, Snapshot
from ._sampling import Sampling
from ._warp_maps import Positions, Space, Warp, warp_layers


def swirl(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    strength: float = 1,
    radius: float | None = None,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Twist every plane of a layer about a point, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Image, Labels, Points or Shapes layers. Several, and any linked to them, get
        the same warp in the world, as one undo step.
    center : (float, float), optional
        The point, as a row and a column of the first layer. By default its middle.
    strength : float
        The twist at the point, in radians.
    radius : float, optional
        Where the twist has all but gone, as in `resample.swirl`, in the first layer's
        units. By default its shorter side.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> spot = Points([[0, 10]])
    >>> layers.swirl(spot, center=(0, 0), strength=0.5, radius=1e9)
    >>> spot.data.round(2)
    array([[-4.79,  8.78]])
    """
    plan_swirl(
        layer,
        center=center,
        strength=strength,
        radius=radius,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_swirl(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    strength: float = 1,
    radius: float | None = None,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `swirl`, to be computed on any thread."""
    twist, given = as_number(strength, "strength"), _length(radius, "radius")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        space = Space(layers[0], center)
        reach = given or space.sides.min()

        def turned(by: float, points: Positions) -> Positions:
            y, x = points
            angle = by * np.exp(np.hypot(y, x) * (-5 / (reach * math.log(2))))
            cos, sin = np.cos(angle), np.sin(angle)
            return np.array([y * cos + x * sin, x * cos - y * sin])

        back, forth = (space.of_indices(partial(turned, by)) for by in (twist, -twist))
        sampling = Sampling(kernel, mode, cval)
        entry = _record.entry(
            "swirl", center=space.center, strength=twist, radius=reach, **vars(sampling)
        )
        return Outcome(warp_layers(layers, Warp(2, back, forth), sampling), entry, None)

    return Edit(layer, work, dtype=dtype)


def warp_polar(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    radius: float | None = None,
    output_shape: ArrayLike | None = None,
    scaling: str = "linear",
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Unroll every plane about a point, in place: rows become angles, columns distances.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `swirl`, but not Shapes, which the seam at 0° would cut.
    center : (float, float), optional
        As in `swirl`.
    radius : float, optional
        The greatest distance, in the first layer's units. By default half its diagonal.
    output_shape : (int, int), optional
        By default 360 angles, and columns as far apart as they were.
    scaling : {"linear", "log"}
        How distances are spaced. ``"log"`` starts one column from the point.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> spot = Points([[7, 0]])
    >>> layers.warp_polar(spot, center=(0, 0), radius=10)
    >>> spot.data.round(6)
    array([[90.,  7.]])
    """
    plan_warp_polar(
        layer,
        center=center,
        radius=radius,
        output_shape=output_shape,
        scaling=scaling,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_warp_polar(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    radius: float | None = None,
    output_shape: ArrayLike | None = None,
    scaling: str = "linear",
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `warp_polar`, to be computed on any thread."""
    given = _length(radius, "radius")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        # This loads the compiler.
        from napari_resample.resample._arguments import as_choice, as_sizes

        logarithmic = as_choice(scaling, ("linear", "log"), "scaling") == "log"
        sizes = (
            None if output_shape is None else as_sizes(output_shape, 2, "output_shape")
        )
        space = Space(layers[0], center)
        reach, pixel = given or math.hypot(*space.sides) / 2, space.pixel[1]
        if logarithmic and reach <= pixel:
            raise ValueError(
                f"radius must be more than a pixel for scaling='log', not {reach}"
            )
        shape = sizes or (360, math.ceil(round(reach / pixel, 9)) or 1)
        per_row = 2 * math.pi / shape[0]
        per_column = (math.log(reach / pixel) if logarithmic else reach) / shape[1]

        def backward(indices: Positions) -> Positions:
            angle, distance = indices[0] * per_row, indices[1] * per_column
            distance = pixel * np.exp(distance) if logarithmic else distance
            return space.indices(distance * np.array([np.sin(angle), np.cos(angle)]))

        def forward(indices: Positions) -> Positions:
            y, x = space.lengths(indices)
            row, distance = np.arctan2(y, x) / per_row, np.hypot(y, x)
            if logarithmic:
                distance = np.log(np.maximum(distance / pixel, 1))
            return np.array([(row + 0.5) % shape[0] - 0.5, distance / per_column])

        warp, sampling = Warp(2, backward, forward, shape), Sampling(kernel, mode, cval)
        entry = _record.entry(
            "warp_polar",
            center=space.center,
            radius=reach,
            output_shape=shape,
            scaling=scaling,
            **vars(sampling),
        )
        return Outcome(warp_layers(layers, warp, sampling), entry, None)

    edit = Edit(layer, work, dtype=dtype)
    for each in edit.layers:
        if isinstance(each, Shapes):
            raise TypeError(
                f"The shapes of {each.name!r} cannot be unrolled, since the seam at 0° "
                "would cut them; convert them to labels first"
            )
    return edit


def ripple(
    layer: Layer | Iterable[Layer],
    amplitude: float,
    wavelength: float,
    *,
    angle: float = 0,
    phase: float = 0,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Send a sine wave across every plane of a layer, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `swirl`.
    amplitude, wavelength : float
        In the first layer's units. Content moves at right angles to the wave, so
        areas are kept.
    angle : float
        The direction in which the wave runs, in degrees anticlockwise. At 0 it runs
        to the right, and content moves up and down.
    phase : float
        The wave's phase at the first pixel, in degrees.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> spot = Points([[0, 5]])
    >>> layers.ripple(spot, 2, 20)
    >>> spot.data
    array([[2., 5.]])
    """
    plan_ripple(
        layer,
        amplitude=amplitude,
        wavelength=wavelength,
        angle=angle,
        phase=phase,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_ripple(
    layer: Layer | Iterable[Layer],
    amplitude: float,
    wavelength: float,
    *,
    angle: float = 0,
    phase: float = 0,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `ripple`, to be computed on any thread."""
    height = as_number(amplitude, "amplitude")
    period = as_number(wavelength, "wavelength", positive=True)
    turn = math.radians(as_number(angle, "angle"))
    start = math.radians(as_number(phase, "phase"))
    cos, sin = math.cos(turn), math.sin(turn)

    def pushed(by: float, points: Positions) -> Positions:
        y, x = points
        push = by * np.sin((x * cos - y * sin) * (2 * math.pi / period) + start)
        return np.array([y + push * cos, x + push * sin])

    def work(layers: list[Snapshot]) -> Outcome[None]:
        space = Space(layers[0], (0, 0))
        back, forth = (
            space.of_indices(partial(pushed, by)) for by in (-height, height)
        )
        sampling = Sampling(kernel, mode, cval)
        entry = _record.entry(
            "ripple",
            amplitude=height,
            wavelength=period,
            angle=angle,
            phase=phase,
            **vars(sampling),
        )
        return Outcome(warp_layers(layers, Warp(2, back, forth), sampling), entry, None)

    return Edit(layer, work, dtype=dtype)


def bulge(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    strength: float = 0.5,
    radius: float | None = None,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Swell or pinch a disc in every plane of a layer, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `swirl`.
    center : (float, float), optional
        As in `swirl`.
    strength : float
        Between -1 and 1. The centre is magnified ``1 / (1 - strength)`` times.
    radius : float, optional
        Beyond this nothing moves. In the first layer's units; by default half its
        shorter side.
    kernel, mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> from napari.layers import Points
    >>> from napari_resample import layers
    >>> spots = Points([[0, 1], [0, 200]])
    >>> layers.bulge(spots, center=(0, 0), strength=0.5, radius=100)
    >>> spots.data[:, 1].round(2)
    array([  2., 200.])
    """
    plan_bulge(
        layer,
        center=center,
        strength=strength,
        radius=radius,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_bulge(
    layer: Layer | Iterable[Layer],
    *,
    center: ArrayLike | None = None,
    strength: float = 0.5,
    radius: float | None = None,
    kernel: Any = "spline3",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `bulge`, to be computed on any thread."""
    swell, given = as_number(strength, "strength"), _length(radius, "radius")
    if not -1 <= swell < 1:
        raise ValueError(f"strength must be at least -1 and less than 1, not {swell}")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        space = Space(layers[0], center)
        reach = given or space.sides.min() / 2

        def drawn_in(points: Positions) -> Positions:
            inside = np.maximum(1 - (points**2).sum(axis=0) / reach**2, 0)
            return np.asarray(points * (1 - swell * inside**2))

        warp = Warp(2, space.of_indices(drawn_in))
        sampling = Sampling(kernel, mode, cval)
        entry = _record.entry(
            "bulge", center=space.center, strength=swell, radius=reach, **vars(sampling)
        )
        return Outcome(warp_layers(layers, warp, sampling), entry, None)

    return Edit(layer, work, dtype=dtype)


def _length(value: float | None, name: str) -> float | None:
    return None if value is None else as_number(value, name, positive=True)
