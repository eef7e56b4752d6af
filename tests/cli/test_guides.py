"""Aligning onto an image file, and within a mask."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_resample import align, io
from tests.align.known_motion import bend, bent_view, texture

SCENE = (1000 + 100 * texture((200, 200), 2)).astype(np.float32)
INNER = np.s_[..., 20:-20, 20:-20]
MICRONS = {"units": ("µm", "µm")}


def window(row, column, size=100):
    return SCENE[row : row + size, column : column + size]


@pytest.mark.slow
def test_a_movie_lands_on_the_mean_of_another(run):
    io.write("day1.tif", io.Image(np.array([window(40, 40), window(42, 37)]), "TYX"))
    io.write("day2.tif", io.Image(np.array([window(47, 35), window(44, 36)]), "TYX"))
    done = run("align day2.tif out.tif --reference day1.tif --report r.png")
    assert (done.code, "Good" in done.out) == (0, True)
    (out,) = io.read("out.tif")
    assert_allclose(out.data[INNER], [window(40, 40)[INNER]] * 2, atol=1)
    assert out.metadata["resample"][-1]["parameters"]["reference"] == "day1.tif"


def test_a_round_of_stains_is_one_frame_and_its_alignment_applies(run):
    names = {"channel_names": ("marker", "DAPI")}
    marker = texture((100, 100), seed=4).astype(np.float32)
    io.write("one.tif", io.Image(np.array([-marker, window(40, 40)]), "CYX", **names))
    io.write("two.tif", io.Image(np.array([marker, window(46, 43)]), "CYX", **names))
    run(
        "align two.tif out.tif --reference one.tif --channel DAPI --save-alignment a.json"
    )
    (out,) = io.read("out.tif")
    assert (out.axes, out.channel_names) == ("CYX", names["channel_names"])
    assert_allclose(out.data[0, 20:, 20:], marker[14:-6, 17:-3], atol=0.02)
    assert run("apply a.json two.tif again.tif").code == 0
    np.testing.assert_array_equal(io.read("again.tif")[0].data, out.data)


def test_the_result_takes_the_grid_of_a_calibrated_reference(run):
    coarse = ndimage.gaussian_filter(SCENE, 1)
    io.write(
        "map.ome.tif",
        io.Image(coarse[::2, ::2], scale=(1, 1), translate=(7, 9), **MICRONS),
    )
    io.write(
        "in.ome.tif",
        io.Image(coarse[40:160, 60:180], scale=(500, 500), units=("nm",) * 2),
    )
    assert run("align in.ome.tif out.ome.tif --reference map.ome.tif").code == 0
    (out,) = io.read("out.ome.tif")
    assert (out.scale, out.translate, out.units) == ((1, 1), (7, 9), ("µm", "µm"))
    assert_allclose(out.data[30:70, 40:80], coarse[60:140:2, 80:160:2], atol=3)


@pytest.mark.slow
def test_a_colour_picture_is_bent_onto_another(run):
    shown, grey = bend((140, 140), 8), (SCENE - 500) / 4
    for name, image in (
        ("a", window(30, 30, 140) / 4 - 125),
        ("b", bent_view(grey, shown, (140, 140))),
    ):
        iio.imwrite(f"{name}.png", np.dstack([image] * 3).clip(0, 255).astype(np.uint8))
    assert run("align b.png out.tif --reference a.png --model nonrigid").code == 0
    apart = io.read("out.tif")[0].data.astype(float) - iio.imread("a.png")
    assert np.abs(apart[20:-20, 20:-20]).mean() < 1


def test_a_mask_chooses_what_is_followed(run):
    stack = np.array([window(40, 40), window(44, 43)])
    stack[1, :, :62] = window(38, 40)[:, :62]
    io.write("in.tif", io.Image(stack, "TYX"))
    mask = np.zeros((100, 100, 4), np.uint8)
    mask[..., 3], mask[:, 68:, 0] = 255, 255
    iio.imwrite("mask.png", mask)
    run("align in.tif out.tif --mask mask.png --save-alignment a.json")
    assert_allclose(align.Alignment.load("a.json").shifts[1], [4, 3], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--mask small.tif", "a frame's shape"),
        ("--mask small.tif --reference in.tif", "a frame's shape"),
        ("--mask none.tif", "none.tif: No such file"),
        ("--reference other.tif", "matches nothing in other.tif"),
        ("--reference small.tif --max-shift 3", "more than --max-shift"),
    ],
)
def test_a_guide_that_does_not_fit_is_named(run, options, cause):
    io.write("in.tif", io.Image(np.array([window(40, 40), window(41, 40)]), "TYX"))
    io.write("small.tif", io.Image(window(45, 45, 60)))
    io.write("other.tif", io.Image(texture((100, 100), seed=8)))
    code, _, err = run(f"align in.tif out.tif {options}")
    assert (code, err.count("\n"), cause in err) == (1, 1, True)
    assert not Path("out.tif").exists()


def test_drift_of_a_projection_moves_every_plane(run, rng):
    volume = rng.integers(1, 999, (3, 12, 14), np.uint16)
    io.write("in.tif", io.Image(np.stack([volume, np.roll(volume, 2, 2)]), "TZYX"))
    np.save("xy.npy", [np.eye(3), [[1, 0, 2], [0, 1, 0], [0, 0, 1]]])
    assert run("apply xy.npy in.tif out.tif").code == 0
    still = io.read("out.tif")[0].data
    np.testing.assert_array_equal(still[..., :-2], [volume[..., :-2]] * 2)
