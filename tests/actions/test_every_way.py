"""A layer, a command and a replayed record do the same, for every action."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes

from napari_resample import actions, align, io, layers, resample
from napari_resample.resample import Lattice
from tests.actions.scenes import assert_same, opened, saved, scene

PIXEL = {"scale": (0.25, 0.25), "units": "um"}
MARKS = np.array([[5, 5], [5, 40], [40, 8], [25, 25]], float)
REGION = [[4, 4], [4, 40], [36, 40], [36, 4]]
FIELD = np.sin(np.indices((2, 12, 14)).sum(axis=0) / 5)
HOLES = np.pad(np.ones((3, 2), int), [(10, 35), (20, 34)])
DRIFT = align.Alignment([[[1, 0, t / 3], [0, 1, -t], [0, 0, 1]] for t in range(4)])

# The action, the axes of its file, its arguments, and its command if it has one.
CASES = [
    ("shift", "ZYX", {"shift": (1.5, -0.25)}, "shift --by 1.5,-0.25"),
    (
        "shift",
        "TCYX",
        {"shift": (1.5, -2), "mode": "edge"},
        "shift --by 1.5,-2 --mode edge",
    ),
    ("shift", "ZCYX", {"shift": 0.5, "axes": "Z", "dtype": np.float32}, ""),
    ("shift", "YX", {"shift": 0.5, "kernel": resample.kernels.Lanczos(9)}, ""),
    ("rotate", "TCYX", {"angle": 20}, "rotate --angle 20"),
    ("rotate", "YX", {"angle": 33, "resize": "edges"}, "rotate --angle 33 --grow"),
    ("rotate", "YX", {"angle": 33, "resize": True}, ""),
    ("rotate", "ZYX", {"angle": 10, "axes": (0, 2)}, "rotate --angle 10 --plane ZX"),
    ("affine", "TYX", {"matrix": [[1, 0.1, 0], [0, 0.9, 2]]}, ""),
    ("rescale", "TCYX", {"scale": 0.5}, "resize --factor 0.5"),
    (
        "rescale",
        "ZYX",
        {"scale": 2, "preserve_sum": True},
        "resize --factor 2 --preserve-sum",
    ),
    ("resize", "ZYX", {"shape": (30, 20)}, "resize --shape 30,20"),
    (
        "resize",
        "CYX",
        {"pixel_size": 400, "unit": "nm"},
        "resize --pixel-size 400 --unit nm",
    ),
    ("make_isotropic", "ZCYX", {}, "resize --isotropic"),
    ("deskew", "ZCYX", {"angle": 30}, "deskew --angle 30"),
    (
        "deskew",
        "ZYX",
        {"angle": 30, "step": 0.4, "coverslip": True},
        "deskew --angle 30 --step 0.4 --coverslip",
    ),
    ("deinterlace", "TYX", {}, "deinterlace"),
    ("convert_standard", "TYX", {"source": (48, 50), "target": (40, 60)}, ""),
    ("correct_scan_phase", "TYX", {}, ""),
    ("correct_scan_phase", "TCYX", {"offset": 0.7}, ""),
    (
        "convert_lattice",
        "CYX",
        {"source": Lattice.rectangular(1), "target": Lattice.hexagonal(1)},
        "",
    ),
    ("align", "TYX", {"crop": True}, "align --crop"),
    ("align", "TYX", {"model": "rigid", "grow": True}, "align --model rigid --grow"),
    ("align", "TYX", {"model": "nonrigid"}, "align --model nonrigid"),
    ("align", "TCYX", {}, ""),
    ("align", "TYX", {"mask": lambda: Shapes([REGION], **PIXEL)}, ""),
    (
        "apply_alignment",
        "TCYX",
        {"alignment": DRIFT, "crop": True},
        "apply drift.json --crop",
    ),
    ("super_resolve", "TYX", {"factor": 1.5}, ""),
    ("register", "YX", {"reference": lambda: Image(BOTH, **PIXEL)}, ""),
    (
        "match_grid",
        "ZYX",
        {"target": lambda: Image(np.eye(20), scale=(0.5, 0.6), units="um")},
        "",
    ),
    ("bake_transform", "YX", {}, ""),
    ("swirl", "CYX", {}, ""),
    ("bulge", "TYX", {"radius": 3}, ""),
    ("ripple", "YX", {"amplitude": 0.5, "wavelength": 4}, ""),
    ("warp_polar", "ZYX", {}, ""),
    ("displace", "TYX", {"field": lambda: Image(FIELD, units="um")}, ""),
    (
        "warp_landmarks",
        "CYX",
        {
            "source": lambda: Points(MARKS, **PIXEL),
            "target": lambda: Points(MARKS + np.eye(4, 2), **PIXEL),
        },
        "",
    ),
    ("fill_missing", "TCYX", {"mask": lambda: Labels(HOLES)}, ""),
    ("filter_local", "CYX", {"cutoff": 0.2}, ""),
    ("differentiate", "ZCYX", {"axis": 0}, ""),
    ("integrate", "YX", {}, ""),
    ("stereo_pair", "ZYX", {}, ""),
]
BOTH = np.roll(scene("YX", 1).data + scene("YX", 2).data, (2, -3), (0, 1))

pytestmark = pytest.mark.filterwarnings("ignore:rounding", "ignore:.*too alike")
every_case = pytest.mark.parametrize(
    ("name", "axes", "arguments", "command"), CASES, ids=[case[0] for case in CASES]
)


def by_hand(name, arguments, source, target):
    given = {
        key: value()
        if callable(value) and not isinstance(value, type | resample.kernels.Kernel)
        else value
        for key, value in arguments.items()
    }
    channels = opened(source)
    getattr(layers, name)(channels, **given)
    return channels, saved(channels, target)


def test_there_is_a_case_for_every_action():
    assert {case[0] for case in CASES} == set(layers.__all__) - {"undo", "redo"}


@pytest.mark.slow
@every_case
def test_a_layer_a_command_and_a_replay_agree(run, name, axes, arguments, command):
    io.write("a.ome.tif", scene(axes, 1))
    channels, expected = by_hand(name, arguments, "a.ome.tif", "hand.ome.tif")
    (entry,) = channels[0].metadata["resample"]
    DRIFT.save("drift.json")
    for line in filter(None, ["run hand.ome.tif", command]):
        done = run(f"{line} a.ome.tif out.ome.tif --overwrite")
        assert done.code == 0, done.err
        (image,) = io.read("out.ome.tif")
        assert_same(image, expected)
        (replayed,) = image.metadata["resample"]
        if "C" in axes and "align" in name:
            # The file has one more axis than each of its layers.
            assert replayed["parameters"].pop("axes") == axes
            replayed["parameters"]["axes"] = axes.replace("C", "")
        assert replayed == entry


@pytest.mark.slow
@every_case
def test_a_record_does_on_another_file_what_hands_would(
    run, name, axes, arguments, command
):
    io.write("a.ome.tif", scene(axes, 1))
    same_size = name in ("fill_missing", "register", "convert_standard")
    io.write("b.ome.tif", scene(axes, 2, 48 if same_size else 56))
    channels, _ = by_hand(name, arguments, "a.ome.tif", "a-hand.ome.tif")
    _, expected = by_hand(name, arguments, "b.ome.tif", "b-hand.ome.tif")
    actions.Recipe.load(channels[-1]).save("recipe.json")
    script = {"__name__": "recipe"}
    exec(actions.Recipe.load("recipe.json").to_python(), script)
    for recipe in (actions.Recipe.load("recipe.json"), script["recipe"]):
        assert_same(recipe.apply(*io.read("b.ome.tif")), expected)
    (lazy,) = recipe.apply(io.read("b.ome.tif", lazy=True))
    assert hasattr(lazy.data, "dask") or name == "super_resolve"
    assert_same(lazy, expected, counts=1)
