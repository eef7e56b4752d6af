"""Every loop compiles with this Python and this Numba, and gives a right result.

A new Python can change the bytecode of any loop, so `.ci/run` repeats this file on the
newest one. A new loop that nothing here reaches fails the last assertion.
"""

import importlib
import pkgutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_resample
from napari_resample import _warmup, align, resample
from napari_resample._runtime import fingerprint

KERNELS = ["linear", "cubic", "spline3", "lanczos3", "sinc", "auto"]


def wave(rows, columns):
    return 2000 + 900 * np.cos(0.11 * rows) * np.sin(0.07 * columns)


def all_loops():
    for package in (align, resample):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for value in vars(importlib.import_module(module.name)).values():
                if hasattr(value, "py_func"):
                    yield value


def check_kernels():
    rows, columns = np.indices((96, 96)) - 47.5
    image, inside = wave(rows, columns).round().astype(np.uint16), np.s_[30:-30, 30:-30]
    cos, sin = np.cos(np.radians(10)), np.sin(np.radians(10))
    rotated = wave(cos * rows + sin * columns, cos * columns - sin * rows)
    for kernel in KERNELS:
        options = {"kernel": kernel, "mode": "symmetric"}
        shifted = resample.shift(image, (0.3, -0.4), **options)
        assert_allclose(
            shifted[inside], wave(rows - 0.3, columns + 0.4)[inside], atol=5
        )
        result = resample.rotate(image, 10, preserve_range=True, **options)
        assert_allclose(result[inside], rotated[inside], atol=5)


def check_other_routes():
    flat = np.full((64, 64), 7, np.float32)
    holed = np.where(np.eye(64) > 0, np.nan, flat)
    grid = np.indices((20, 20)) ** 1.35
    results = [
        resample.shift(holed, (0.3, 0.3), kernel="spline3", mode="edge"),
        resample.shift(flat.astype(np.int32), (0.3, 0.3), mode="edge"),
        resample.warp(flat, grid, kernel="cubic", mode="edge"),
        resample.rotate(flat, 10, kernel="sinc", cval=7),
        resample.rotate(flat, 10, kernel="sinc", method="shear", cval=7),
        resample.rotate(flat, 10, kernel="sinc", method="shear", mode="wrap"),
        resample.rotate(flat, 10, kernel="cubic", method="shear", cval=7),
        resample.rescale(np.full((900, 900), 7, np.uint8), 0.5, kernel="cubic"),
        resample.splat(flat, np.indices(flat.shape) * 1.2, (64, 64), kernel="linear"),
        resample.deinterlace(np.full((4, 16, 16), 7, np.uint8)),
        resample.stereo_pair(flat, np.zeros(flat.shape))[0],
    ]
    for result in results:
        assert_allclose(result[np.isfinite(result)], 7, rtol=1e-3)


@pytest.mark.slow
def test_every_loop_compiles():
    _warmup.warm_up([np.uint16])
    check_kernels()
    check_other_routes()
    loops = set(all_loops())
    assert len(loops) > 50
    # A loop that only other loops call has no signatures of its own.
    tracer = fingerprint._Tracer(napari_resample.__name__)
    tracer.describe([loop for loop in loops if loop.signatures])
    assert [
        loop.__name__ for loop in loops if loop.py_func not in tracer._visited
    ] == []
