"""Stores and MRC files with version 1 of the note, as that release wrote them."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from napari_resample import io

FIXTURES = Path(__file__).parent / "fixtures"
RAMP = np.arange(60).reshape(3, 4, 5)


def test_zarr():
    (image,) = io.read(FIXTURES / "note-v1.ome.zarr")
    assert_array_equal(image.data, RAMP % 2 == 0, strict=True)
    assert (image.axes, image.scale) == ("QYX", (2, 0.5, 0.25))
    assert image.units == ("furlong", "µm", "µm")
    assert image.metadata["resample"][0]["parameters"] == {"shift": [1, 2]}


def test_mrc():
    (image,) = io.read(FIXTURES / "note-v1.mrc")
    assert_array_equal(image.data, RAMP)
    assert (image.axes, image.scale) == ("TYX", (1, 0.5, 0.25))
