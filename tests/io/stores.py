"""OME-Zarr as other software writes it, and as other software checks it."""

import numpy as np
import pytest
import zarr

SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
CHANNEL = {"name": "c", "type": "channel"}


def add_image(group, data, axes=SPACE, *, factors=(1,), step=1, ome=(), **storage):
    """Fill a group with levels that take every few rows and columns."""
    datasets = []
    for number, factor in enumerate(factors):
        names = [axis["name"] for axis in axes]
        level = data[..., ::factor, ::factor]
        group.create_array(f"s{number}", data=level, dimension_names=names, **storage)
        scale = [1] * (data.ndim - 2) + [step * factor] * 2
        transforms = [{"type": "scale", "scale": scale}]
        datasets.append({"path": f"s{number}", "coordinateTransformations": transforms})
    multiscales = [{"axes": axes, "datasets": datasets}]
    group.attrs["ome"] = {"version": "0.5", "multiscales": multiscales, **dict(ome)}
    return group


def store(path, data, axes=SPACE, **options):
    return add_image(zarr.create_group(path), data, axes, **options)


def add_labels(image, name, ids, **options):
    listed = {"ome": {"version": "0.5", "labels": [name]}}
    group = image.create_group("labels", attributes=listed).create_group(name)
    return add_image(group, ids, **options)


def ome_of(path):
    return zarr.open_group(path, mode="r", use_consolidated=False).attrs["ome"]


def levels_of(path):
    group = zarr.open_group(path, mode="r", use_consolidated=False)
    datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
    return {each["path"]: group[each["path"]].shape for each in datasets}


def validate(path):
    models = pytest.importorskip("ome_zarr_models.v05")
    return models.Image.from_zarr(zarr.open_group(path, mode="r"))


def blobs(side, ids=(0, 3, 7)):
    return np.array(ids, "u8" if max(ids) > 255 else "u1")[
        np.indices((side, side))[0] * len(ids) // side
    ]
