"""DeltaVision's orders of sections, panels and stage positions."""

import mrc
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_resample import io

from .instrument_files import deltavision

# As Bio-Formats lists them: fastest first, with W for the wavelength and P for panels.
SEQUENCES = "ZTWP WZTP ZWTP ZPWT ZWPT WZPT WPTZ PWTZ PTWZ PZWT PWZT WPZT WTPZ TWPZ TPWZ"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.dv"


def in_order(image, axes):
    return np.einsum(f"{image.axes}->{axes}", np.asarray(image.data))


@pytest.mark.parametrize("panels", [0, 2])
@pytest.mark.parametrize("sequence", range(15))
def test_every_order_of_sections(path, rng, sequence, panels):
    data = rng.integers(0, 999, (panels or 1, 3, 2, 4, 5, 6))
    stored = np.einsum(f"PTWZyx->{SEQUENCES.split()[sequence][::-1]}yx", data)
    deltavision(path, stored, times=3, channels=2, sequence=sequence, panels=panels)
    for lazy in (False, True):
        images = io.read(path, lazy=lazy)
        assert_array_equal([in_order(each, "TCZYX") for each in images], data)
    if sequence < 3 and not panels:
        assert_array_equal(images[0].data, mrc.imread(str(path)))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("visits", [3, 9, 8], ids=["once", "thrice", "stopped"])
def test_positions_along_time_are_images(path, rng, visits, order):
    points = [(100, 200), (150, 200), (120, -40)]
    data = rng.integers(0, 999, (visits, 2, 4, 5, 6))
    rows = [(10 * t + n, *points[t % 3]) for t in range(visits) for n in range(8)]
    deltavision(path, data, times=visits, channels=2, rows=rows, order=order)
    images = io.read(path, lazy=True)
    assert [each.translate[:-3:-1] for each in images] == points
    for first, image in enumerate(images):
        assert_array_equal(image.data, data[first::3].squeeze())
        if visits > 3:
            assert image.time_stamps == tuple(range(10 * first, 10 * visits, 30))


def test_panels_have_their_positions_and_six_wavelengths(path, rng):
    data = rng.integers(0, 999, (2, 6, 5, 6))
    rows = [(0, 30 * panel, 7) for panel in range(2) for _ in range(6)]
    deltavision(path, data, times=1, channels=6, panels=2, rows=rows)
    first, second = io.read(path)
    assert (first.translate, second.translate) == ((0, 7, 0), (0, 7, 30))
    assert first.channel_names == ("460", "525", "600", "650", "700", "750")


def test_a_stage_that_trembles_or_follows_a_cell_makes_one_movie(path, rng):
    data = rng.integers(0, 999, (4, 64, 64))
    deltavision(path, data, times=4, rows=[(t, 50 + t % 2 / 10, 9) for t in range(4)])
    assert_array_equal(io.read(path)[0].data, data)
    deltavision(path, data, times=4, rows=[(t, 50 + t, 9) for t in range(4)])
    with pytest.warns(UserWarning, match="stage moves by up to 3 µm"):
        assert_array_equal(io.read(path)[0].data, data)


@pytest.mark.parametrize(("times", "channels"), [(0, 1), (1, 0), (0, 0)])
def test_a_count_of_zero_is_one(path, rng, times, channels):
    data = rng.integers(0, 999, (4, 5, 6))
    deltavision(path, data, times=times, channels=channels)
    (image,) = io.read(path)
    assert image.axes == "ZYX"
    assert_array_equal(image.data, data)


def test_a_tilt_series_is_no_volume(path):
    deltavision(path, np.ones((4, 5, 6)), times=1, kind=1)
    (image,) = io.read(path)
    assert (image.axes, image.units) == ("IYX", ("pixel", "µm", "µm"))


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"times": 1, "sequence": 15}, "image sequence 15"),
        ({"times": 40000}, "time points"),
    ],
)
def test_what_cannot_be_read_is_named(path, header, words):
    deltavision(path, np.ones((40000, 1, 2)), **header)
    with pytest.raises(ValueError, match=words) as raised:
        io.read(path)
    assert "damaged" not in str(raised.value)
