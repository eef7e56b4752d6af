import gc
import json
import pickle
import shutil

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io
from napari_resample.io._zarr import pyramid

from .stores import validate

LABELS = {"layer_type": "labels"}


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("axes", "dtype"),
    [
        ("YX", "bool"),
        ("IYX", ">u2"),
        ("TYXS", "uint8"),
        ("ZCYX", "complex64"),
        ("TZCYX", "float16"),
        ("XY", "int64"),
    ],
)
def test_round_trip_is_valid_and_whole(tmp_path, rng, axes, dtype, lazy):
    data = rng.integers(0, 99, [{"Y": 9, "X": 301}.get(a, 3) for a in axes]).astype(
        dtype
    )
    image = io.Image(
        da.from_array(data, 100) if lazy else data,
        axes,
        scale=rng.uniform(0.1, 2, len(axes)),
        translate=rng.normal(size=len(axes)),
        units=[{"T": "min", "X": "um", "Y": "furlong"}.get(a) for a in axes],
        name="cells/é",
        channel_names=("a", "b", "c") if "C" in axes else (),
        metadata={"resample": [{"name": "shift"}]},
    )
    io.write(tmp_path / "a é.ome.zarr", image)
    validate(tmp_path / "a é.ome.zarr")
    (back,) = io.read(tmp_path / "a é.ome.zarr", lazy=lazy)
    assert isinstance(back.data, da.Array) == lazy
    assert back.data.dtype.name == data.dtype.name
    assert_array_equal(pickle.loads(pickle.dumps(back.data)), data)
    assert back.levels[0].shape[axes.index("X")] == 151
    for field in ("axes", "scale", "units", "translate", "name", "channel_names"):
        assert getattr(back, field) == getattr(image, field)
    assert back.metadata == image.metadata


@pytest.mark.parametrize("tiled", [False, True])
def test_levels_lie_where_they_say_and_do_not_alias(tmp_path, monkeypatch, tiled):
    x = 7 + 0.5 * np.arange(1031)
    data = np.tile(x, (2, 9, 1))
    data[1] = np.cos(0.9 * np.pi * np.arange(1031))
    if tiled:
        monkeypatch.setattr(pyramid, "_TILE_SIDE", 50)
        data = da.from_array(data, 300)
    io.write(
        tmp_path / "a.zarr", io.Image(data, scale=(1, 1, 0.5), translate=(0, 0, 7))
    )
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
    assert len(datasets) == 4
    for dataset in datasets[1:]:
        scale, shift = dataset["coordinateTransformations"]
        ramp, ripple = group[dataset["path"]][:, 0]
        step = scale["scale"][2]
        where = shift["translation"][2] + step * np.arange(len(ramp))
        assert_allclose(ramp[8:-8], where[8:-8], atol=0.01 * step)
        assert np.abs(ripple[8:-8]).max() < 0.01


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_and_series(tmp_path, rng, lazy):
    ids = rng.choice([0, 7, 900], (3, 60)).repeat(5, 0).repeat(5, 1).astype("uint16")
    data = da.from_array(ids, 100) if lazy else ids
    images = [
        io.Image(ids / 2, name="cells"),
        io.Image(data, name="../nuclei", metadata=LABELS),
        io.Image(data, name="nuclei", metadata=LABELS),
        io.Image(np.ones((4, 4)), name="other"),
    ]
    io.write(tmp_path / "a.zarr", images)
    assert len(validate(tmp_path / "a.zarr/0").labels.attributes.ome.labels) == 2
    back = io.read(tmp_path / "a.zarr")
    assert [(i.name, i.metadata) for i in back] == [
        (i.name, i.metadata) for i in images
    ]
    assert_array_equal(back[1].data, ids)
    assert set(np.unique(back[1].levels[0])) == {0, 7, 900}


def test_version_04_with_a_shared_transform_and_labels(tmp_path):
    def add(group):
        group.create_array("s0", data=np.ones((4, 5), "u1"))
        own = [
            {"type": "scale", "scale": [2, 3]},
            {"type": "translation", "translation": [1, 1]},
        ]
        group.attrs["multiscales"] = [
            {
                "axes": [
                    {"name": n, "type": "space", "unit": "um"} for n in ("r", "q")
                ],
                "datasets": [{"path": "s0", "coordinateTransformations": own}],
                "coordinateTransformations": [{"type": "scale", "scale": [10, 10]}],
            }
        ]

    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    add(root)
    add(root.create_group("labels", attributes={"labels": ["n"]}).create_group("n"))
    image, labels = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.scale, image.translate) == ("YX", (20, 30), (10, 10))
    assert (image.units[0], labels.name, labels.metadata) == ("µm", "n", LABELS)


def test_the_first_version_of_the_note(tmp_path):
    io.write(tmp_path / "a.zarr", io.Image(np.ones((3, 4, 5), "u1"), "CYX"))
    zarr.open_group(tmp_path / "a.zarr").attrs["napari-resample"] = json.loads(
        '{"version": 1, "axes": "YXS", "stored_as": "YXC", "dtype": "bool",'
        ' "units": ["ell", "ell", "pixel"], "metadata": {"resample": [1]}}'
    )
    (image,) = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.data.shape, image.data.dtype) == ("YXS", (4, 5, 3), bool)
    assert (image.units[0], image.metadata) == ("ell", {"resample": [1]})


def test_saving_over_a_lazy_store(tmp_path):
    path = tmp_path / "a.zarr"
    io.write(path, io.Image(np.ones((2, 8, 8))))
    old = io.read(path, lazy=True)[0].data
    io.write(path, io.Image(old + 1))
    new = io.read(path, lazy=True)[0].data
    assert (old.mean().compute(), new.mean().compute()) == (1, 2)
    del old
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]
    shutil.rmtree(path)
    with pytest.raises(ValueError, match="has changed"):
        new.compute()


def test_damage_is_refused(tmp_path, rng):
    path = tmp_path / "a.zarr"
    io.write(path, io.Image(rng.random((8, 8))))
    (path / "0/c/0/0").write_bytes((path / "0/c/0/0").read_bytes()[:99])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(path)
    header = json.loads((path / "0/zarr.json").read_text())
    (path / "0/zarr.json").write_text(json.dumps(header | {"shape": [10**6] * 2}))
    with pytest.raises(ValueError, match="declares 8,000 GB"):
        io.read(path)


def test_public_stores(public_data):
    for path in (public_data / "ome_zarr").iterdir():
        image = io.read(path)[0]
        finest = "0/0" if "bf2raw" in path.name else "0"
        assert_array_equal(image.data, zarr.open_array(path / finest, mode="r"))
        assert image.axes == {2: "YX", 4: "TZYX", 5: "TCZYX"}[image.data.ndim]
        assert len(image.levels) == 1
        if path.name.startswith("5d"):
            assert image.channel_names[:2] == ("lynEGFP", "NLStdTomato")
