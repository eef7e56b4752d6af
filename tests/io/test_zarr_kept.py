"""A store is valid for other programs, and saving over one keeps what it held."""

import json
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from ome_types import from_xml
from yaozarrs import validate_zarr_store

from napari_resample import io

from .stores import (
    CHANNEL,
    SPACE,
    add_labels,
    blobs,
    levels_of,
    ome_of,
    store,
    validate,
)

LABELS = {"layer_type": "labels"}
XML = "OME/METADATA.ome.xml"
PLANE = np.arange(48, dtype="u2").reshape(6, 8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ome.zarr"


def files(folder):
    return {each: each.read_bytes() for each in folder.rglob("*") if each.is_file()}


def listed_in_xml(path):
    return from_xml((path / XML).read_text("utf-8"), validate=True).images


@pytest.mark.slow
def test_several_images_are_listed_in_ome_xml(path):
    first = io.Image(
        np.ones((2, 3, 6, 8), "u2"), "TCYX", name="a & b", channel_names=[*"xyz"],
        scale=(2, 1, 250, 250), units=("min", "pixel", "nm", "nm"),
    )  # fmt: skip
    images = [
        first,
        io.Image(PLANE, metadata=LABELS),
        io.Image(np.ones((4, 5, 6), "i8"), "QYX"),
    ]
    io.write(path, images)
    one, two = listed_in_xml(path)
    assert (one.id, one.name, two.id) == ("Image:0", "a & b", "Image:1")
    pixels = one.pixels
    assert (pixels.size_t, pixels.size_c, pixels.size_y, pixels.size_x) == (2, 3, 6, 8)
    assert (pixels.time_increment, pixels.physical_size_x) == pytest.approx((120, 0.25))
    assert [each.name for each in pixels.channels] == [*"xyz"]
    assert pixels.metadata_only is not None
    assert "ModuloAlongZ" in (path / XML).read_text("utf-8")
    for place in "01":
        validate(path / place)
    # It says nothing of its own, so nothing stays behind or goes stale.
    io.write(path.with_name("b.zarr"), io.read(path))
    io.write(path, [first] * 3)
    assert len(listed_in_xml(path)) == 3
    assert [each.name for each in (path / "OME").glob("*.xml")] == ["METADATA.ome.xml"]


def test_the_xml_of_another_program_is_updated_or_set_aside(path):
    io.write(path, [io.Image(PLANE)] * 2)
    xml = (path / XML).read_text("utf-8")
    xml = xml.replace(
        "<Pixels ", '<Description>mine</Description><Pixels SignificantBits="12" '
    )
    (path / XML).write_text(xml, "utf-8")
    images = io.read(path)
    assert images[1].source_metadata["significant_bits"] == 12
    io.write(path, [replace(each, data=PLANE[:4]) for each in reversed(images)])
    for each in listed_in_xml(path):
        assert (each.description, each.pixels.size_y) == ("mine", 4)
        assert each.pixels.significant_bits == 12
    with pytest.warns(UserWarning, match="is now METADATA.previous.ome.xml"):
        io.write(path, [io.Image(PLANE)] * 3)
    assert len(listed_in_xml(path)) == 3
    assert "mine" in (path / "OME/METADATA.previous.ome.xml").read_text("utf-8")


@pytest.mark.parametrize(
    "ids", [(0, 3), (864691135000000001, 864691135000000002, 2**64 - 1)]
)
def test_label_values_are_integers(path, ids):
    data = blobs(300, ids)
    io.write(
        path, [io.Image(np.ones(data.shape)), io.Image(data, name="n", metadata=LABELS)]
    )
    validate(path)
    colours = ome_of(path / "labels/n")["image-label"]["colors"]
    assert [repr(each["label-value"]) for each in colours] == list(map(str, ids))
    assert len({tuple(each["rgba"]) for each in colours}) == len(ids)
    labels = io.read(path)[1]
    assert_array_equal(labels.data, data, strict=True)
    assert np.unique(labels.levels[0]).tolist() == list(ids)
    assert labels.source_metadata == {}


@pytest.mark.slow
@pytest.mark.parametrize("step", [4, 1], ids=["calibrated", "not calibrated"])
@pytest.mark.parametrize("name", ["a.ome.zarr", "b.ome.zarr"])
def test_coarser_labels_keep_their_place_and_levels(path, name, step):
    image = store(path, blobs(1024), factors=(1, 4))
    add_labels(image, "n", blobs(256), factors=(1, 2), step=step)
    io.write(out := path.with_name(name), io.read(path))
    validate(out)
    assert levels_of(out) == {"s0": (1024, 1024), "s1": (256, 256)}
    assert levels_of(out / "labels/n") == {"s0": (256, 256), "s1": (128, 128)}


@pytest.mark.slow
def test_labels_get_as_many_levels_as_their_image(path):
    image, labels = (
        io.Image(blobs(1024)),
        io.Image(blobs(256), name="n", metadata=LABELS),
    )
    io.write(path, [image, replace(labels, scale=(4, 4), translate=(1.5, 1.5))])
    assert [shape[0] for shape in levels_of(path).values()] == [1024, 512, 256]
    assert [shape[0] for shape in levels_of(path / "labels/n").values()] == [
        256,
        128,
        64,
    ]
    with pytest.warns(UserWarning, match="'n' .* stored as an image of their own"):
        io.write(path, [image, labels])


def test_a_pyramid_keeps_its_factors_and_grows_with_its_image(path):
    store(path, blobs(64), factors=(1, 4))
    io.write(path, io.Image(blobs(1200)))
    assert [shape[0] for shape in levels_of(path).values()] == [1200, 300, 150]


@pytest.mark.parametrize("way", [None, "b.tif", "b.ome.zarr"])
def test_omero_settings_are_kept(path, way):
    window = {"min": 0, "max": 4095, "start": 10, "end": 900}
    common = {
        "color": "00FF00",
        "inverted": False,
        "window": window,
        "family": "linear",
    }
    channels = [common | {"label": a, "active": a == "b"} for a in "ab"]
    omero = {"channels": channels, "rdefs": {"model": "color", "defaultZ": 0}}
    store(path, np.stack([PLANE] * 2), [CHANNEL, *SPACE], ome={"omero": omero})
    images = io.read(path)
    if way:
        io.write(path.with_name(way), images)
        images = io.read(path.with_name(way))
    io.write(path, images)
    validate(path)
    assert ome_of(path)["omero"] == omero


@pytest.mark.parametrize(
    "first",
    [
        {"name": "view", "type": "angle", "unit": "degree"},
        {"name": "z", "type": "polarization"},
        {"name": "t", "type": "time", "unit": "picosecond"},
        {"name": "time", "type": "time", "unit": "attosecond"},
        {"name": "depth", "type": "space", "unit": "decimeter", "longName": "Depth"},
    ],
)
def test_axes_keep_their_names_types_and_units(path, first):
    store(path, np.stack([PLANE] * 3), [first, *SPACE])
    (image,) = io.read(path)
    assert (image.axes[0] in "TZ") == (first["type"] in ("time", "space"))
    for target in (path, path.with_name("b.zarr")):
        io.write(target, io.read(path))
        validate(target)
        assert ome_of(target)["multiscales"][0]["axes"] == [first, *SPACE]


def test_an_angle_is_an_angle_in_both_formats(path):
    axes = [{"name": "view", "type": "angle", "unit": "degree"}, *SPACE]
    store(path, np.stack([PLANE] * 3), axes)
    io.write(tiff := path.with_name("b.ome.tif"), io.read(path))
    assert b'Type="angle" TypeDescription="view" Unit="degree"' in tiff.read_bytes()
    io.write(other := path.with_name("c.zarr"), io.read(tiff))
    assert ome_of(other)["multiscales"][0]["axes"] == axes


def test_an_unnamed_axis_is_custom_or_else_named_in_the_warning(path):
    io.write(path, io.Image(np.ones((2, 3, 6, 8)), "ITYX"))
    kinds = [axis["type"] for axis in ome_of(path)["multiscales"][0]["axes"]]
    assert kinds == ["time", "other", "space", "space"]
    assert (io.read(path)[0].axes, io.read(path)[0].source_metadata) == ("ITYX", {})
    for axes, words in ("ICYX", "axis I for space"), ("TX", "axis T for space"):
        data = np.ones((2, 3, 6, 8)[: len(axes)])
        with pytest.warns(UserWarning, match=words):
            io.write(path, io.Image(data, axes))
        validate(path)
        assert (io.read(path)[0].axes, io.read(path)[0].data.shape) == (
            axes,
            data.shape,
        )


def test_label_colours_and_properties_are_kept_and_new_ids_get_a_colour(path):
    said = {
        "colors": [{"label-value": 3, "rgba": [1, 2, 3, 255], "mine": 1}],
        "properties": [{"label-value": 3, "class": "cell"}],
        "source": {"image": "../../"},
    }
    add_labels(store(path, blobs(9)), "n", blobs(9, (0, 3)), ome={"image-label": said})
    image, labels = io.read(path)
    io.write(path, [image, labels])
    assert ome_of(path / "labels/n")["image-label"] == said
    io.write(path, [image, replace(labels, data=blobs(9))])
    validate(path)
    kept, added = ome_of(path / "labels/n")["image-label"]["colors"]
    assert (kept, added["label-value"]) == (said["colors"][0], 7)


def test_nested_labels_with_no_attribute_of_their_own(path):
    add_labels(store(path, blobs(9)), "original/0", blobs(9))
    for _ in range(2):
        image, labels = io.read(path)
        assert (labels.name, labels.metadata) == ("original/0", LABELS)
        io.write(path, [image, labels])
        assert ome_of(path / "labels")["labels"] == ["original/0"]


def test_labels_added_after_consolidating(path):
    image = store(path, blobs(9))
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(path)
    add_labels(image, "n", blobs(9))
    assert "consolidated_metadata" in json.loads((path / "zarr.json").read_text())
    images = io.read(path)
    assert_array_equal(images[1].data, blobs(9))
    io.write(path, images)
    assert_array_equal(zarr.open_consolidated(path)["labels/n/s0"], blobs(9))


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("is_bare", [False, True])
def test_shards_compression_and_attributes_of_arrays_are_kept(path, rng, is_bare, lazy):
    data = rng.integers(0, 99, (5, 40, 50), "u2")
    storage = {
        "chunks": (2, 8, 8),
        "shards": (4, 16, 32),
        "compressors": (zarr.codecs.GzipCodec(level=3),),
    }
    if is_bare:
        zarr.create_array(path, data=data, **storage)
    else:
        axes = [{"name": "z", "type": "space"}, *SPACE]
        store(path, data, axes, factors=(1, 2), attributes={"by": "us"}, **storage)
    io.write(path, io.Image(da.from_array(data + 1, 3) if lazy else data + 1))
    validate(path)
    for name in levels_of(path):
        level = zarr.open_array(path / name)
        assert {key: getattr(level, key) for key in storage} == storage
        assert is_bare or dict(level.attrs) == {"by": "us"}
    assert_array_equal(io.read(path)[0].data, data + 1)
    io.write(path, [io.Image(data)] * 2)
    assert zarr.open_array(path / "1/0").shards == storage["shards"]


def test_files_among_the_chunks_are_kept(path):
    io.write(path, [io.Image(PLANE), io.Image(PLANE, name="n", metadata=LABELS)])
    mine = ["0/notes.txt", "0/c/0/0.bak", "0/7", "0/rois/1", "labels/n/0/c/areas.csv"]
    for name in mine:
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(name)
    io.write(path, [replace(each, data=0 * PLANE) for each in io.read(path)])
    assert [(path / name).read_text() for name in mine] == mine
    assert not io.read(path)[0].data.any()


def version_06(path, ends):
    store(path, PLANE)
    to_stage = {"type": "affine", "affine": [[0, 1, 5], [1, 0, 7]]}
    multiscale = {
        "coordinateSystems": [{"name": n, "axes": SPACE} for n in ("stage", "own")],
        "datasets": [
            {
                "path": "s0",
                "coordinateTransformations": [
                    {"type": "scale", "scale": [2, 2]}
                    | {"input": ends("path", "s0"), "output": ends("name", "own")}
                ],
            }
        ],
        "coordinateTransformations": [
            to_stage | {"input": ends("name", "own"), "output": ends("name", "stage")}
        ],
    }
    ome = {"version": "0.6", "multiscales": [multiscale], "scene": {"of": "ours"}}
    zarr.open_group(path).attrs["ome"] = ome
    with pytest.warns(UserWarning, match="ignored the transformation"):
        return multiscale, io.read(path)[0]


@pytest.mark.parametrize(
    "ends", [lambda key, name: name, lambda key, name: {key: name}]
)
def test_a_store_of_version_06_keeps_its_transformations(path, ends):
    before, image = version_06(path, ends)
    io.write(path, replace(image, data=PLANE[1:], translate=(2, 0)))
    ome = ome_of(path)
    assert (ome["version"], ome["scene"]) == ("0.6", {"of": "ours"})
    (after,) = ome["multiscales"]
    for key in ("coordinateSystems", "coordinateTransformations"):
        assert after[key] == before[key]
    assert after["datasets"][0]["coordinateTransformations"] == [
        {
            "type": "sequence",
            "input": ends("path", "s0"),
            "output": ends("name", "own"),
            "transformations": [
                {"type": "scale", "scale": [2, 2]},
                {"type": "translation", "translation": [2, 0]},
            ],
        }
    ]


def test_transformations_that_cannot_be_kept_are_named(path):
    _, image = version_06(path, lambda key, name: {key: name})
    before = files(path)
    for other in (replace(image, units=("nm", "nm")), [image, image]):
        with pytest.raises(ValueError, match=r"would lose its .* \(affine\)"):
            io.write(path, other)
    assert files(path) == before
    with pytest.warns(UserWarning, match="transformations stayed behind"):
        io.write(other := path.with_name("b.zarr"), image)
    validate(other)


@pytest.mark.slow
def test_public_stores_keep_their_levels_and_channels(public_data, tmp_path):
    for source in (public_data / "ome_zarr").iterdir():
        with warnings.catch_warnings(action="ignore"):
            io.write(out := tmp_path / source.name, images := io.read(source))
        validate(out / "0" if len(images) > 1 else out)
        for old, new in zip(images, io.read(out), strict=True):
            assert [a.shape for a in new.levels] == [a.shape for a in old.levels]
            assert new.source_metadata.get("channels") == old.source_metadata.get(
                "channels"
            )


@pytest.mark.parametrize("value", [np.uint8(0), np.float32(1e20)])
def test_the_window_of_a_blank_channel_is_not_empty(path, value):
    io.write(path, io.Image(np.full((2, 6, 8), value), "CYX", channel_names=[*"ab"]))
    for channel in ome_of(path)["omero"]["channels"]:
        assert channel["window"]["start"] == value < channel["window"]["end"]


def test_a_store_of_version_04_keeps_its_chunks_and_the_files_among_them(path):
    root = zarr.create_group(path, zarr_format=2)
    root.create_array("0", data=PLANE, chunks=(2, 4))
    root.create_array("table", data=np.ones(3))
    scale = [{"type": "scale", "scale": [1, 1]}]
    datasets = [{"path": "0", "coordinateTransformations": scale}]
    root.attrs["multiscales"] = [
        {"version": "0.4", "axes": SPACE, "datasets": datasets}
    ]
    zarr.consolidate_metadata(path)
    (path / "0/notes.txt").write_text("mine")
    io.write(path, [*io.read(path), io.Image(PLANE, name="n", metadata=LABELS)])
    group = zarr.open_consolidated(path)
    validate_zarr_store(str(path))
    assert (group["0"].chunks, (path / "0/notes.txt").read_text()) == ((2, 4), "mine")
    assert not (path / "0/0.0").exists()
    assert_array_equal(group["labels/n/0"], PLANE)
