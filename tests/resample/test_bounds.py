"""The tests of wild input again, in a process whose loops check every index."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import numpy as np
import pytest

from napari_resample.resample._engine.line_loops import frozen, transpose
from tests.resample import test_auto, test_geometry, test_shift

with pytest.raises(IndexError):
    transpose(frozen(np.zeros(63)), 0, 8, np.zeros(64), 0, 8, 8, 8)

rng, every = np.random.default_rng(0), test_shift.TestEveryKernel()
for kernel in ("nearest", "linear", "spline2", "lanczos3", "sinc", "auto", "label"):
    for mode in test_shift.MODES:
        test_geometry.test_wild_positions_stay_in_bounds(rng, kernel, mode)
        every.test_huge_shifts_stay_in_bounds(kernel, mode)
    every.test_a_nan_stays_one_nan(kernel)
for kernel in ("spline3", "sinc"):
    test_geometry.test_any_small_shape_turns_and_resizes(kernel)
for place in [(0, 0), (39, 1)]:
    test_auto.test_a_hot_pixel_on_the_border_is_local_too(place)
test_auto.test_what_lies_outside_is_cval_alone(rng)
test_geometry.TestSplat().test_an_affine_map_gives_affine(rng, (5, 6, 7))
"""


@pytest.mark.slow
def test_nothing_reads_or_writes_out_of_bounds():
    environment = os.environ | {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_OPT": "0",
    }
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=Path(__file__).parents[2],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
