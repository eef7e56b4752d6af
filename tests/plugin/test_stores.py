"""OME-Zarr stores, labels and further axes on their way through napari."""

import numpy as np
import pytest
import zarr
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io, layers
from napari_resample.io import _lazy
from napari_resample.plugin._reader import get_reader, read_layers
from napari_resample.plugin._writer import write_layers

from ..io.stores import CHANNEL, SPACE, add_labels, blobs, ome_of, store, validate


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ome.zarr"


def opened(path):
    viewer = ViewerModel()
    return [
        getattr(viewer, f"add_{kind}")(d, **how) for d, how, kind in read_layers(path)
    ]


def save(path, *saved):
    write_layers(str(path), [layer.as_layer_data_tuple() for layer in saved])


@pytest.mark.slow
@pytest.mark.parametrize("with_a_large_image", [False, True])
def test_saved_labels_can_be_painted(path, monkeypatch, with_a_large_image):
    viewer = ViewerModel()
    save(path, viewer.add_image(np.ones((300, 300))), viewer.add_labels(blobs(300)))
    if with_a_large_image:
        monkeypatch.setattr(_lazy, "LARGE_BYTES", 200_000)
    image, labels = opened(path)
    assert (image.multiscale, labels.multiscale, labels.editable) == (True, False, True)
    labels.paint((20, 20), 9)
    save(path, image, labels)
    assert io.read(path)[1].data[20, 20] == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ids", "way"),
    [((3, 7), "b.ome.tif"), ((864691135000000001, 2**63 + 1), "a.ome.zarr")],
)
def test_colours_and_properties_are_the_layers_and_go_back(path, ids, way):
    first, second = ids
    said = {
        "colors": [
            {"label-value": first, "rgba": [255, 0, 0, 255], "mine": "x"},
            {"label-value": second, "rgba": [0, 51, 0, 128]},
        ],
        "properties": [
            {"label-value": first, "class": "cell", "area": 27, "index": 1},
            {"label-value": second, "area": 30, "count": 2, "index": 5},
        ],
    }
    data = blobs(9, (0, *ids))
    add_labels(store(path, blobs(9)), "n", data, ome={"image-label": said})
    image, labels = opened(path)
    assert_allclose(labels.get_color(second), (0, 0.2, 0, 128 / 255), atol=1e-6)
    assert labels.get_color(99)[3] == 1
    assert labels.features["index"].tolist() == [first, second]
    assert labels.features["area"].tolist() == [27, 30]
    layers.shift([image, labels], (0, 1))
    save(path.with_name(way), image, labels)
    save(path, *opened(path.with_name(way)))
    validate(path)
    assert ome_of(path / "labels/n")["image-label"] == said


def test_a_layers_own_colours_and_features_are_saved(path):
    labels = ViewerModel().add_labels(
        blobs(9),
        colormap={3: "blue", 7: "red", None: "white"},
        features={"label": [7, 3], "mean": [0.5, np.nan]},
    )
    save(path, labels)
    assert ome_of(path)["image-label"] == {
        "colors": [
            {"label-value": 3, "rgba": [0, 0, 255, 255]},
            {"label-value": 7, "rgba": [255, 0, 0, 255]},
        ],
        "properties": [{"label-value": 7, "mean": 0.5}, {"label-value": 3}],
    }


@pytest.mark.parametrize(
    "first",
    [
        {"name": "view", "type": "angle", "unit": "degree"},
        {"name": "tau", "type": "lifetime", "unit": "picosecond"},
        {"name": "t", "type": "time", "unit": "picosecond"},
        {"name": "z", "type": "space", "unit": "decimeter"},
    ],
)
def test_an_axis_is_the_same_after_saving_in_place(path, first):
    store(path, np.stack([blobs(9)] * 3), [first, *SPACE])
    (layer,) = opened(path)
    assert str(layer.units[0]) == first["unit"]
    layers.shift(layer, (0, 1, 1), kernel="nearest")
    save(path, layer)
    assert ome_of(path)["multiscales"][0]["axes"] == [first, *SPACE]


def test_each_channel_keeps_its_omero_settings(path):
    channels = [
        {"color": "FF0000", "active": bool(n), "label": "ab"[n]}
        | {"window": {"min": 0, "max": 100 + n, "start": 0, "end": 7}}
        for n in range(2)
    ]
    ome = {"omero": {"channels": channels}}
    store(path, np.stack([blobs(9)] * 2), [CHANNEL, *SPACE], ome=ome)
    save(path, *reversed(opened(path)))
    kept = [each | {"inverted": False} for each in reversed(channels)]
    assert ome_of(path)["omero"]["channels"] == kept


def test_what_we_cannot_read_is_left_to_other_plugins(tmp_path, path):
    for url in ("https://example.invalid/a.ome.zarr", "s3://bucket/a.tif"):
        assert get_reader(url) is None
    assert get_reader(tmp_path) is None
    (tmp_path / "spots.csv").write_text("x,y")
    assert get_reader(tmp_path) is None
    zarr.create_group(path).create_array("table", data=np.ones(3))
    assert get_reader(path) is None
    io.write(tmp_path / "frame_1.tif", io.Image(blobs(9)))
    io.write(path, io.Image(blobs(9)))
    for ours in (tmp_path, path, tmp_path / "missing.tif"):
        assert get_reader(ours) is read_layers
    assert_array_equal(read_layers(path)[0][0], blobs(9))
