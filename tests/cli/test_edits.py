import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_resample import io

LINES = [
    "resize --factor 1.5",
    "resize --shape 20,50",
    "resize --pixel-size 300 --unit nm",
    "resize --isotropic",
    "rotate --angle -20",
    "rotate --angle 30 --plane zx --grow",
    "shift --by -0.5,1.25",
    "deskew --angle -30",
    "deskew --angle 40 --coverslip --along y",
    "deinterlace",
]


def positions(image, letters):
    axes = [image.axes.index(letter) for letter in letters]
    index = np.indices(image.data.shape)
    return np.array([image.translate[a] + index[a] * image.scale[a] for a in axes])


def centre(image):
    weights = image.data / image.data.sum()
    return np.array([(each * weights).sum() for each in positions(image, "ZYX")])


def write_spot(place):
    """Write a round spot on voxels that are not cubes."""
    image = io.Image(
        np.empty((31, 41, 81), np.float32),
        "ZYX",
        scale=(0.7, 0.5, 0.25),
        units=("µm",) * 3,
        translate=(-10.5, 90, -10),  # The middle is at (0, 100, 0).
    )
    offsets = np.moveaxis(positions(image, "ZYX"), 0, -1) - place
    image.data[...] = np.exp(-(offsets**2).sum(-1) / 3)
    io.write("in.ome.tif", image)


@pytest.fixture
def edited(run):
    def edit(line):
        code, _, err = run(f"{line} in.ome.tif out.ome.tif --overwrite")
        assert (code, err) == (0, "")
        return io.read("out.ome.tif", lazy=False)[0]

    return edit


@pytest.mark.parametrize(
    ("options", "shape", "scale"),
    [
        ("--factor 2", (62, 82, 162), (0.35, 0.25, 0.125)),
        ("--shape 82,27", (31, 82, 27), (0.7, 0.25, 0.75)),
        ("--pixel-size 250,750 --unit nm", (31, 82, 27), (0.7, 0.25, 0.75)),
        ("--isotropic", (87, 82, 81), (0.25, 0.25, 0.25)),
    ],
)
def test_resize_leaves_the_specimen_in_place(edited, options, shape, scale):
    write_spot((1, 102, -3))
    image = edited(f"resize {options}")
    assert image.data.shape == shape
    np.testing.assert_allclose(image.scale, scale)
    np.testing.assert_allclose(centre(image), (1, 102, -3), atol=0.01)


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("rotate --angle 90", (0, 96, 0)),
        ("rotate --angle -30 --grow", (0, 102, 12**0.5)),
        ("rotate --angle 30 --plane ZX", (-2, 100, 12**0.5)),
        ("shift --by -1.5,-2", (0, 99.25, 3.5)),
    ],
)
def test_moves_are_in_physical_space(edited, line, place):
    write_spot((0, 100, 4))
    np.testing.assert_allclose(centre(edited(line)), place, atol=0.01)


def test_a_quarter_turn_is_a_copy(edited, rng):
    data = rng.integers(0, 255, (6, 9, 3), np.uint8)
    io.write("in.ome.tif", io.Image(data, "YXS"))
    np.testing.assert_array_equal(
        edited("rotate --angle 90 --grow").data, np.rot90(data)
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_deskew_gives_the_true_position(edited, sign):
    write_spot((0, 100, 0))
    image = edited(f"deskew --angle {60 * sign}")
    # The stage has travelled 10.5 µm from the first plane.
    expected = (-10.5 + 10.5 * 0.75**0.5, 100, sign * 5.25)
    np.testing.assert_allclose(centre(image), expected, atol=0.01)


def test_deskew_needs_the_step(run):
    tifffile.imwrite("in.tif", np.ones((5, 2, 2), np.uint8), photometric="minisblack")
    assert "--step" in run("deskew in.tif out.tif --angle 60").err
    assert run("deskew in.tif out.tif --angle 60 --step 2").code == 0
    expected = np.eye(5, 6) + np.eye(5, 6, 1)
    np.testing.assert_array_equal(tifffile.imread("out.tif")[:, 0], expected)


def test_deinterlace_keeps_each_field(edited, rng):
    clip = rng.integers(0, 255, (3, 2, 8, 6), np.uint8)
    times = {"scale": (0.04, 1, 1, 1), "units": ("s", *["pixel"] * 3)}
    io.write("in.ome.tif", io.Image(clip, "TCYX", **times))
    image = edited("deinterlace --field-order bottom")
    np.testing.assert_array_equal(image.data[0::2, :, 1::2], clip[:, :, 1::2])
    np.testing.assert_array_equal(image.data[1::2, :, 0::2], clip[:, :, 0::2])
    assert image.scale[0] == 0.02


@pytest.mark.slow
@pytest.mark.parametrize("line", LINES)
def test_ids_names_and_record_carry_through_lazily_too(edited, rng, monkeypatch, line):
    earlier = {"version": 1, "name": "earlier", "parameters": {}}
    before = io.Image(
        rng.choice(np.array([0, 7, 60_000], np.uint16), (2, 2, 5, 12, 14)),
        "TCZYX",
        scale=(3, 1, 0.7, 0.5, 0.25),
        units=("s", "pixel", "µm", "µm", "µm"),
        channel_names=("cells", "nuclei"),
        metadata={"layer_type": "labels", "resample": [earlier]},
    )
    io.write("in.ome.tif", before)
    image = edited(line)
    assert set(np.unique(image.data)) == {0, 7, 60_000}
    assert (image.channel_names, image.units) == (before.channel_names, before.units)
    assert image.metadata["resample"][:-1] == [earlier]
    monkeypatch.setattr("napari_resample.io._lazy.LARGE_BYTES", 0)
    np.testing.assert_array_equal(edited(line).data, image.data)


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("resize", 2, "one of --factor"),
        ("resize --factor 2 --isotropic", 2, "one of --factor"),
        ("resize --factor -2", 2, "above zero"),
        ("resize --shape 2.5", 2, "whole"),
        ("resize --shape 2,2,2", 1, "too many"),
        ("resize --isotropic", 1, "no pixel size"),
        ("resize --pixel-size 1 --unit nm", 1, "cannot be put in nm"),
        ("rotate --angle nan", 2, "finite"),
        ("rotate --angle 3 --plane ZX", 1, "no axis of depth"),
        ("shift --by 1,x", 2, "'x'"),
        ("deinterlace", 1, "no axis of time"),
        ("convert --format mrc", 1, "contradicts"),
    ],
)
def test_a_refusal_is_one_line(run, line, code, cause):
    tifffile.imwrite("in.tif", np.ones((8, 8), np.uint8))
    outcome = run(f"{line} in.tif out.tif")
    assert (outcome.code, outcome.err.count("\n")) == (code, 1)
    assert cause in outcome.err
    assert not Path("out.tif").exists()


def test_info_describes_what_it_can(run):
    write_spot((0, 100, 0))
    code, out, err = run("info missing.tif in.ome.tif")
    assert (code, "missing.tif" in err) == (1, True)
    assert "41 × 0.5 µm, from 90" in out
    facts = json.loads(run("info in.ome.tif --json").out)
    assert (facts["shape"], facts["dtype"]) == ([31, 41, 81], "float32")


@pytest.mark.slow
@pytest.mark.parametrize("line", [*LINES, "align"])
def test_any_command_gives_floats_when_asked(run, rng, line):
    counts = rng.poisson(20, (3, 4, 24, 26)).astype(np.uint16)
    for name, data in [("whole", counts), ("floats", counts.astype(np.float32))]:
        scale, units = (1, 0.5, 0.25, 0.25), ("s", "µm", "µm", "µm")
        io.write(f"{name}.ome.tif", io.Image(data, "TZYX", scale=scale, units=units))
    assert run(f"{line} whole.ome.tif asked.ome.tif --dtype float32").code == 0
    assert run(f"{line} floats.ome.tif expected.ome.tif").code == 0
    (asked,), (expected,) = io.read("asked.ome.tif"), io.read("expected.ome.tif")
    assert asked.data.dtype == np.float32
    np.testing.assert_allclose(asked.data, expected.data, atol=1e-3)


def test_a_named_kernel_that_makes_light_is_warned_of_once(run, rng):
    sparse = np.pad(rng.poisson(0.1, (3, 40, 40)), [(0, 0), (9, 9), (9, 9)]) * 100
    tifffile.imwrite("a.tif", sparse.astype(np.uint16), photometric="minisblack")
    assert not run("shift a.tif b.tif --by 0.5,0.5").err
    assert tifffile.imread("b.tif").sum() == pytest.approx(sparse.sum(), rel=0.003)
    assert run("shift a.tif c.tif --by 0.5,0.5 --kernel sinc").err.count("total") == 1
