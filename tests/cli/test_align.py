from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_resample import align, io
from napari_resample.cli import main

DRIFT = np.array([(0, 0), (1, -2), (3, -1), (4, 2), (2, 3)])


@pytest.fixture
def stack(rng):
    scene = ndimage.gaussian_filter(rng.normal(2000, 2000, (90, 100)), 2)
    frames = [np.roll(scene, drift, (0, 1))[10:-10, 10:-10] for drift in DRIFT]
    return np.array(frames, np.uint16)


def assert_still(frames):
    inside = frames[:, 8:-8, 8:-8].astype(float)
    assert np.abs(inside - inside[0]).mean() < 0.02 * inside.std()


@pytest.mark.parametrize(
    ("options", "axes"),
    [({}, "TYX"), ({"metadata": None}, "TYX"), ({"metadata": {"axes": "ZYX"}}, "ZYX")],
)
def test_frames_need_not_be_labelled_as_time(run, stack, options, axes):
    tifffile.imwrite("in.tif", stack, **options)
    assert run("align in.tif out.tif").code == 0
    (image,) = io.read("out.tif")
    assert (image.axes, image.data.dtype) == (axes, np.uint16)
    assert_still(image.data)


def test_crop_keeps_the_specimen_in_place(run, stack):
    calibration = {"scale": (2, 0.5, 0.25), "units": ("s", "µm", "µm")}
    io.write("in.tif", io.Image(stack, "TYX", translate=(0, 10, 20), **calibration))
    run("align in.tif out.ome.tif --crop --reference 3 --kernel nearest --max-shift 9")
    (image,) = io.read("out.ome.tif")
    # Shifts onto frame 3 run from 0 to 4 in y, and from -1 to 4 in x.
    np.testing.assert_array_equal(image.data, [stack[3, 4:, 4:-1]] * 5)
    assert image.translate == (0, 12, 21)
    assert (image.scale, image.units) == tuple(calibration.values())
    (entry,) = image.metadata["resample"]
    assert (entry["name"], entry["parameters"]["reference"]) == ("align", 3)


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["1", "GFP"])
def test_one_channel_is_measured_and_all_are_moved(run, stack, channel):
    data = np.stack([stack[::-1] * 4, stack, stack // 2], axis=1)
    io.write("in.tif", io.Image(data, "TCYX", channel_names=("other", "GFP", "half")))
    assert run(f"align in.tif out.tif --channel {channel} --report r.png").code == 0
    (image,) = io.read("out.tif")
    assert image.channel_names == ("other", "GFP", "half")
    assert_still(image.data[:, 2])


def test_axes_override_the_file(run, stack):
    io.write("in.tif", io.Image(stack, "CYX", channel_names=list("abcde")))
    assert "5 frames (TYX)" in run("align in.tif out.tif --axes tyx").out
    assert_still(io.read("out.tif")[0].data)


@pytest.mark.slow
def test_channels_alone_are_aligned_to_each_other(run, stack):
    io.write("in.tif", io.Image(stack, "CYX", channel_names=list("abcde")))
    assert "--reference" in run("align in.tif out.tif --channel d --reference 1").err
    code, out, _ = run("align in.tif out.tif --channel d --report r.png")
    assert (code, "5 channels" in out) == (0, True)
    (image,) = io.read("out.tif")
    assert (image.axes, image.channel_names) == ("CYX", tuple("abcde"))
    np.testing.assert_array_equal(image.data[3], stack[3])
    assert_still(image.data)


def test_each_stack_of_a_batch_gets_its_own_table(run, stack):
    io.write("a.tif", io.Image(stack, "TYX"))
    io.write("b.tif", io.Image(stack[::-1], "TYX"))
    assert run("align a.tif b.tif out --save-alignment out/s.csv").code == 0
    for name, drift in (("a", DRIFT), ("b", DRIFT[::-1] - DRIFT[-1])):
        shifts = align.Alignment.load(f"out/{name}-s.csv").shifts
        np.testing.assert_allclose(shifts, -drift, atol=0.05)


@pytest.mark.slow
def test_a_lazy_stack_gives_the_same_file_even_in_place(run, stack, monkeypatch):
    io.write("in.tif", io.Image(stack, "TYX"))
    assert run("align in.tif out.tif").code == 0
    monkeypatch.setattr("napari_resample.io._lazy.LARGE_BYTES", 0)
    assert not isinstance(io.read("in.tif")[0].data, np.ndarray)
    assert run("align in.tif in.tif --overwrite --report r.png").code == 0
    np.testing.assert_array_equal(tifffile.imread("in.tif"), tifffile.imread("out.tif"))


def test_time_is_aligned_along_even_when_stored_after_depth(run, stack):
    io.write("in.tif", io.Image(np.stack([stack, stack // 2]), "ZTYX"))
    code, out, _ = run("align in.tif out.tif")
    assert code == 0
    assert "5 frames (TZYX)" in out


@pytest.mark.slow
def test_every_series_of_a_file_is_kept(run, stack):
    first = io.Image(stack, "TYX", name="$a^$")
    overview = io.Image(stack[0], name="overview")
    io.write("in.tif", [first, overview, replace(first, data=stack[::-1])])
    code, _, err = run("align in.tif out.tif --save-alignment a.json --report r.png")
    assert code == 0
    assert "overview (YX) is copied" in err
    forward, copied, backward = io.read("out.tif")
    assert_still(forward.data)
    assert_still(backward.data)
    np.testing.assert_array_equal(copied.data, stack[0])
    for name, drift in (("a.json", DRIFT), ("a-2.json", DRIFT[::-1] - DRIFT[-1])):
        np.testing.assert_allclose(align.Alignment.load(name).shifts, -drift, atol=0.05)
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("value", [7, np.nan])
def test_a_featureless_stack_comes_back_unchanged(run, value):
    data = np.full((3, 32, 32), value, np.float32)
    io.write("in.tif", io.Image(data, "TYX"))
    assert run("align in.tif out.tif --report r.png").code == 0
    np.testing.assert_array_equal(io.read("out.tif")[0].data, data)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.tif out.tif", "missing.tif: No such file"),
        ("cut.tif out.tif", "truncated"),
        ("frame.tif out.tif", "single frame"),
        ("in.tif frame.tif", "--overwrite"),
        ("in.tif nowhere/out.tif", "nowhere"),
        ("in.tif out.jpg", ".ome.tif"),
        ("in.tif out.tif --report nowhere/r.png", "nowhere"),
        ("in.tif out.tif --report r.pdf", ".png"),
        ("in.tif out.tif --save-alignment a.xls", ".json or .csv"),
        ("in.tif out.tif --channel 1", "no channel '1'"),
        ("in.tif out.tif --axes TCYX", "--axes TCYX"),
        ("in.tif out.tif --kernel blurry", "blurry"),
        ("in.tif out.tif --reference 5", "reference"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(run, stack, line, cause):
    tifffile.imwrite("in.tif", stack)
    tifffile.imwrite("frame.tif", stack[0])
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:30_000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = run(f"align {line}")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_overwrite_can_replace_the_input(run, stack):
    tifffile.imwrite("in.tif", stack)
    assert run("align in.tif in.tif --overwrite").code == 0
    assert_still(io.read("in.tif")[0].data)


def test_a_terminal_gets_a_progress_bar(run, stack, monkeypatch):
    tifffile.imwrite("in.tif", stack)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "Writing" in run("align in.tif out.tif").err


def test_a_saved_alignment_moves_another_file(run, stack):
    io.write("in.tif", io.Image(stack, axes="TYX"))
    io.write(
        "half.tif",
        io.Image(stack // 2, axes="TYX", scale=(1, 0.5, 0.5), units=("s", "µm", "µm")),
    )
    io.write("short.tif", io.Image(stack[:3], axes="TYX"))
    assert (
        main(
            [
                "align",
                "in.tif",
                "out.tif",
                "--model",
                "rigid",
                "--reference",
                "mean",
                "--save-alignment",
                "a.json",
            ]
        )
        == 0
    )
    assert main(["apply", "a.json", "half.tif", "still.ome.tif", "--grow"]) == 0
    (still,) = io.read("still.ome.tif")
    assert_still(still.data[:, 4:-4, 4:-4])
    assert max(still.translate[1:]) < 0
    assert main(["apply", "a.json", "short.tif", "no.tif"]) == 1
