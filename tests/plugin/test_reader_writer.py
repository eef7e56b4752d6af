import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager

from napari_resample import io
from napari_resample.plugin._reader import get_reader
from napari_resample.plugin._writer import write_layers

RECORD = [{"version": 1, "name": "shift", "parameters": {"shift": [1, 2]}}]


@pytest.fixture(autouse=True)
def discovered():
    PluginManager.instance().discover()


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "a.ome.tif")


def opened(path):
    return ViewerModel().open(path, plugin="napari-resample")


def save(path, *layers):
    return write_layers(path, [layer.as_layer_data_tuple() for layer in layers])


def test_calibration_and_record_survive_napari(viewer, path, rng):
    layer = viewer.add_image(
        rng.random((3, 8, 9)),
        name="cells",
        scale=(2, 0.25, 0.25),
        translate=(1, 2, 3),
        units=("um",) * 3,
        metadata={"resample": RECORD, "other": object()},
    )
    assert viewer.layers.save(path) == [path]
    (found,) = opened(path)
    np.testing.assert_array_equal(found.data, layer.data)
    assert (found.name, found.axis_labels) == ("cells", ("z", "y", "x"))
    assert (tuple(found.scale), tuple(found.translate)) == ((2, 0.25, 0.25), (1, 2, 3))
    assert found.units == layer.units
    assert found.metadata["resample"] == RECORD


def test_channels_become_named_layers_and_channels_again(path, rng):
    data = rng.integers(0, 99, (3, 2, 8, 9), np.uint16)
    units = ("min", "pixel", "Å", "Å")
    io.write(path, io.Image(data, "TCYX", units=units, channel_names=("DAPI", "GFP")))
    layers = opened(path)
    assert [layer.name for layer in layers] == ["DAPI", "GFP"]
    assert layers[1].axis_labels == ("t", "y", "x")
    np.testing.assert_array_equal(layers[1].data, data[:, 1])
    save(path, *layers)
    (image,) = io.read(path)
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.units) == ("TCYX", units)
    assert image.channel_names == ("DAPI", "GFP")


def test_labels_colour_and_pyramids_keep_their_kind(viewer, path, rng):
    ids = rng.integers(0, 100_000, (8, 8))
    colour = rng.integers(0, 255, (8, 8, 3), np.uint8)
    viewer.add_labels(ids)
    viewer.add_image(colour, rgb=True, scale=(2, 2))
    viewer.add_image([ids / 2, ids[::2, ::2] / 2], multiscale=True)
    save(path, *viewer.layers)
    labels, picture, pyramid = opened(path)
    assert type(labels).__name__ == "Labels"
    np.testing.assert_array_equal(labels.data, ids, strict=True)
    assert picture.rgb
    assert tuple(picture.scale) == (2, 2)
    np.testing.assert_array_equal(pyramid.data, ids / 2)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({}, "ZYX"),
        ({"axis_labels": ("t", "y", "x")}, "TYX"),
        ({"axis_labels": ("Time", "row", "column")}, "TYX"),
        ({"units": ("s", "um", "um")}, "TYX"),
    ],
)
def test_axes_come_from_labels_or_units(viewer, path, options, axes):
    save(path, viewer.add_image(np.zeros((2, 5, 6)), **options))
    assert io.read(path)[0].axes == axes


def test_an_upright_affine_is_folded_into_the_calibration(viewer, path):
    affine = [[2, 0, 5], [0, -1, 7], [0, 0, 1]]
    layer = viewer.add_image(np.eye(5), scale=(3, 3), translate=(1, 1), affine=affine)
    save(path, layer)
    assert opened(path)[0].data_to_world((2, 3)) == pytest.approx((19, -3))


@pytest.mark.parametrize("options", [{"rotate": 30}, {"shear": [0.5]}])
def test_a_rotated_layer_is_refused(viewer, path, options):
    with pytest.raises(ValueError, match="rotated or sheared"):
        save(path, viewer.add_image(np.eye(5), **options))


def test_files_opened_as_a_stack(viewer, tmp_path):
    paths = [str(tmp_path / f"{index}.tif") for index in range(2)]
    for index, path in enumerate(paths):
        io.write(path, io.Image(np.full((5, 6), index, np.uint8), scale=(2, 2)))
    (layer,) = viewer.open(paths, stack=True, plugin="napari-resample")
    assert layer.data[:, 0, 0].tolist() == [0, 1]
    assert tuple(layer.scale) == (1, 2, 2)
    io.write(paths[1], io.Image(np.eye(3)))
    with pytest.raises(ValueError, match="Cannot stack"):
        get_reader(paths)(paths)


def test_a_palette_becomes_the_colormap(tmp_path):
    palette = np.zeros((3, 256), np.uint16)
    palette[0, 1] = 65535
    tifffile.imwrite(tmp_path / "a.tif", np.eye(5, dtype=np.uint8), colormap=palette)
    (layer,) = opened(tmp_path / "a.tif")
    assert layer.colormap.map(1 / 255)[0] == pytest.approx((1, 0, 0, 1), abs=1e-4)


def test_other_files_are_declined():
    assert get_reader("a.png") is None
    assert get_reader(["a.tif", "a.png"]) is None
