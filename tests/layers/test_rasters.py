"""Edits of how a layer was scanned: its lattice, its fields and its scan phase."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import gravel

from napari_resample import layers, resample
from napari_resample.resample import Lattice

BIG = 2**60
PLACE = {
    "translate": (5, -3),
    "rotate": 25,
    "shear": [0.2],
    "affine": [[1, 0.1, 2], [0, 2, 1], [0, 0, 1]],
}


@pytest.mark.parametrize(
    "target",
    [Lattice.rectangular(0.4, 0.7), Lattice([[0.47, -0.171], [0.171, 0.47]])],
)
def test_a_converted_lattice_stays_in_the_world(target):
    source = Lattice.hexagonal(0.5)
    y, x = source.positions((30, 30))
    steps = np.array([3**0.5 / 4, 0.5])
    layer = Image(1 + y + 2 * x, scale=steps, **PLACE)
    place = target.positions((9, 9))[:, 3, 8]
    world = layer.data_to_world(place / steps)
    layers.convert_lattice(layer, source, target)
    assert_allclose(layer.data_to_world((3, 8)), world)
    assert layer.data[3, 8] == pytest.approx(1 + place @ (1, 2), abs=1e-3)


def test_lattice_companions():
    source, target = Lattice.hexagonal(1), Lattice.rectangular(3**0.5 / 2, 0.5)
    ids = BIG + np.arange(120).reshape(10, 12)
    rgb, labels = Image(da.ones((10, 12, 3)), rgb=True), Labels(ids)
    spots = Points([[2, 4], [3, 4]])
    layers.convert_lattice([rgb, labels, spots], source, target)
    assert isinstance(rgb.data, da.Array)
    assert rgb.data.shape == (*labels.data.shape, 3)
    assert_allclose(spots.data, [[2, 4], [3, 4.5]])
    assert [labels.get_value(p, world=True) for p in spots.data] == [*ids[2:4, 4]]
    with pytest.raises(ValueError, match="not on the grid"):
        layers.convert_lattice([labels, Image(ids - BIG)], source, target)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("order", ["top", "bottom"])
def test_deinterlace(wrap, order, rng):
    data = rng.random((3, 2, 7, 6, 3))
    ids = BIG + rng.integers(99, size=(3, 2, 7, 6))
    clip, labels, still = (
        Image(wrap(data), rgb=True),
        Labels(wrap(ids)),
        Image(data[0, 0, ..., 0]),
    )
    layers.deinterlace([clip, labels, still], field_order=order)
    assert type(clip.data) is type(labels.data) is type(wrap(data))
    assert_allclose(
        clip.data[:, 1], resample.deinterlace(data[:, 1], field_order=order)
    )
    woven = resample.interlace(np.asarray(labels.data[:, 1]), field_order=order)
    assert_array_equal(woven, ids[:, 1])
    assert set(np.asarray(labels.data).flat) == set(ids.flat)
    assert clip.scale.tolist() == labels.scale.tolist() == [0.5, 1, 1, 1]
    assert "resample" not in still.metadata


@pytest.mark.parametrize(
    ("marked", "chosen", "used"),
    [
        ("bottom", None, "bottom"),
        ("bottom", "top", "top"),
        ("progressive", None, "top"),
        (None, None, "top"),
    ],
)
def test_the_field_order_is_the_layers_unless_chosen(marked, chosen, used, rng):
    data, standards = rng.random((3, 8, 6)), ((8, 50), (6, 60))
    clip, other = (Image(data, metadata={"field_order": marked}) for _ in range(2))
    layers.deinterlace(iter([clip]), "line", field_order=chosen)
    assert_array_equal(clip.data, resample.deinterlace(data, "line", field_order=used))
    layers.convert_standard(other, *standards, field_order=chosen)
    expected = resample.convert_standard(data, *standards, field_order=used)
    assert_array_equal(other.data, expected)


def test_convert_standard_keeps_the_picture_in_place():
    time, line, _ = np.indices((10, 50, 5))
    clip = Image(line * 1.0, scale=(0.04, 2, 1), translate=(0, 7, 0), rgb=False)
    labels = Labels(
        BIG + 2 * time + line % 2, scale=clip.scale, translate=clip.translate
    )
    layers.convert_standard([clip, labels], "pal", "ntsc", method="sequential")
    assert clip.data.shape == labels.data.shape == (12, 42, 5)
    assert_allclose(clip.data_to_world((12, -0.5, 0)), (0.4, 6, 0))
    assert_allclose(clip.data_to_world((0, 41.5, 0)), (0, 106, 0))
    assert 7 + 2 * clip.data[5, 20, 0] == pytest.approx(
        clip.data_to_world((5, 20, 0))[1]
    )
    time, line, _ = np.indices(labels.data.shape)
    assert abs(labels.data - BIG - (2 * time + line % 2) * 5 / 6).max() <= 0.5 + 1e-9


def test_video_needs_a_clip():
    with pytest.raises(ValueError, match="no time axis"):
        layers.deinterlace(Image(np.ones((8, 8))))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_scan_phase_is_measured_once_for_all_layers(wrap):
    truth = gravel()[:128, :128]
    scan = truth.copy()
    scan[1::2] = np.roll(scan[1::2], 2, axis=1)
    rgb = Image(wrap(np.dstack([scan] * 3)))
    labels, spots = Labels(BIG + scan.astype(int)), Points([[4, 9], [5, 9]])
    shapes = Shapes([[[1, 1], [9, 9]]])
    assert layers.correct_scan_phase([rgb, labels, spots, shapes]) == pytest.approx(
        2, abs=0.05
    )
    assert isinstance(rgb.data, type(wrap(scan)))
    assert_allclose(np.asarray(rgb.data)[:, :-8, 1], truth[:, :-8], atol=8)
    assert_array_equal(labels.data[:, :-2] - BIG, truth[:, :-2])
    assert_allclose(spots.data, [[4, 9], [5, 7]], atol=0.05)
    assert "resample" not in shapes.metadata
    with pytest.raises(ValueError, match="cannot be measured"):
        layers.correct_scan_phase(labels)
