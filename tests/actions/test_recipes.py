import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.layers import Image
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io, layers, resample
from napari_resample.actions import Recipe
from tests.actions.scenes import assert_same, opened, saved, scene

FIXTURES = Path(__file__).parents[1] / "layers"


def step(name, version=2, **parameters):
    return {"version": version, "name": name, "parameters": parameters}


def test_fifteen_turns_are_sampled_once(monkeypatch):
    recipe, image, calls = Recipe(), scene("YX", 1), []
    for _ in range(15):
        recipe = recipe.then("rotate", angle=24)
    for name in ("affine", "shift"):
        real = getattr(resample, name)
        spy = lambda *a, real=real, **k: calls.append(1) or real(*a, **k)  # noqa: E731
        monkeypatch.setattr(resample, name, spy)
    turned = recipe.apply(image)
    assert_same(turned, image)
    assert len(calls) == 1
    assert len(turned.metadata["resample"]) == 15


MOVES = st.one_of(
    st.builds(
        lambda y, x: ("shift", {"shift": (y / 4, x / 4)}), *[st.integers(-9, 9)] * 2
    ),
    st.builds(
        lambda a, r: ("rotate", {"angle": a, "resize": r}),
        st.integers(-99, 99),
        st.sampled_from([False, True, "edges"]),
    ),
    st.sampled_from(
        [
            ("shift", {"shift": 1.5, "mode": "edge"}),
            ("shift", {"shift": 1, "axes": 0}),
            ("rescale", {"scale": 0.8}),
            ("shift", {"shift": 0.5, "dtype": "float32"}),
            ("align", {"crop": True}),
        ]
    ),
)


@pytest.mark.slow
@given(st.lists(MOVES, min_size=2, max_size=4))
def test_any_run_of_edits_is_replayed_as_it_was_made(edits):
    image = scene("TYX", 3)
    placing = {name: getattr(image, name) for name in ("scale", "translate", "units")}
    layer = Image(image.data, axis_labels=("t", "y", "x"), **placing)
    for name, arguments in edits:
        getattr(layers, name)(layer, **arguments)
    replayed = Recipe.load(layer).apply(image)
    assert_array_equal(replayed.data, layer.data)
    assert_allclose(replayed.scale, layer.scale)
    assert_allclose(replayed.translate, layer.translate, atol=1e-9)


def test_a_huge_input_stays_lazy():
    data = da.zeros((2000, 4096, 4096), dtype=np.uint16, chunks=(1, -1, -1))
    recipe = Recipe().then("rotate", angle=3).then("rescale", scale=0.5)
    assert recipe.apply(io.Image(data, "TYX")).data.shape == (2000, 2048, 2048)


@pytest.mark.slow
def test_the_script_runs_by_itself(run):
    io.write("a.ome.tif", scene("TYX", 1))
    mask = np.pad(np.ones((40, 40), bool), [(4, 4), (8, 8)])
    recipe = (
        Recipe().then("align", mask=mask).then("shift", shift=1, cval=np.float32(7))
    )
    Path("script.py").write_text(recipe.to_python(), encoding="utf-8")
    subprocess.run([sys.executable, "script.py", "a.ome.tif", "b.ome.tif"], check=True)
    assert_same(*io.read("b.ome.tif"), recipe.apply(*io.read("a.ome.tif")))


def test_a_channel_is_registered_onto_its_own_files_other(run):
    for name, seed in [("a", 1), ("b", 2)]:
        io.write(f"{name}.ome.tif", scene("CYX", seed))
    results = [opened("a.ome.tif"), opened("b.ome.tif")]
    for dapi, gfp in results:
        layers.register(gfp, dapi)
    (replayed,) = Recipe.load(results[0][1]).apply(io.read("b.ome.tif"))
    assert_array_equal(replayed.data, [layer.data for layer in results[1]])


def test_drift_is_measured_on_the_same_channel(run):
    io.write("a.ome.tif", image := scene("TCYX", 1))
    layers.align(channels := opened("a.ome.tif")[::-1])
    image.data[:, 0] = np.random.default_rng(0).integers(
        0, 60000, image.data[:, 0].shape
    )
    assert_array_equal(
        Recipe.load(channels[1]).apply(image).data[:, 1], channels[0].data
    )


def test_an_anaglyph_is_replayed(run):
    io.write("a.ome.tif", image := scene("ZYX", 1))
    made = layers.stereo_pair(*opened("a.ome.tif"), anaglyph=True)
    assert_same(Recipe.load(made).apply(image), saved([made], "made.ome.tif"))


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_of_the_record_replays(version):
    image = replace(scene("YX", 1), data=scene("YX", 1).data.astype(np.float32))
    moved = Recipe.load(FIXTURES / f"record_v{version}.json").apply(image)
    expected = resample.shift(image.data, (1.5, -2), kernel="cubic", cval=np.nan)
    assert_array_equal(moved.data, expected)


RELEASED = json.loads(Path(__file__).with_name("records_v1.json").read_text())


@pytest.mark.filterwarnings("ignore:rounding", "ignore:.*too alike")
@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case["record"][0]["name"])
def test_what_version_1_recorded_replays_or_says_what_it_lacks(case):
    image, (entry,) = scene(case["axes"], 1), case["record"]
    carrier = replace(image, metadata={"resample": [entry]})
    lacks = {"register": "reference", "match_grid": "target", "displace": "field"}
    lacks |= {"fill_missing": "mask"}
    lacking = "mask" if entry["parameters"].get("mask") else lacks.get(entry["name"])
    if lacking:
        with pytest.raises(ValueError, match=f"{lacking} is missing .* version 1"):
            Recipe.load(carrier)
    else:
        done = Recipe.load(carrier).apply(image)
        assert dict(zip(done.axes, done.data.shape, strict=True)) == case["sizes"]


RELEASED_2 = json.loads(Path(__file__).with_name("records_v2.json").read_text())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:rounding", "ignore:.*too alike")
@pytest.mark.parametrize("case", RELEASED_2, ids=lambda case: case["record"][0]["name"])
def test_what_version_2_recorded_replays(case):
    done = Recipe.load(case["record"]).apply(scene(case["axes"], 1))
    assert dict(zip(done.axes, done.data.shape, strict=True)) == case["sizes"]


TURN = step("rotate", angle=12)
MARKS = [[5, 5], [5, 40], [40, 8], [25, 25]]
(WITH_REGION,) = [
    entry
    for case in RELEASED_2
    for entry in case["record"]
    if entry["name"] == "align" and "mask" in entry.get("asked", {})
]


def landmarks(last):
    return step("warp_landmarks", source=MARKS, target=[*MARKS[:3], last])


def region(**changes):
    subject = WITH_REGION["asked"]["mask"]["subject"]
    return step("align", mask={"subject": subject | changes})


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (step("sharpen"), r"step 2 \(sharpen\): there is no such action"),
        (step("_core"), "no such action"),
        (step("measuring"), "no such action"),
        (step("shift", 3, shift=1), r"step 2 \(shift\): it has version 3"),
        (step("rotate"), r"step 2 \(rotate\): the parameter 'angle' is missing"),
        (step("rotate", angle="steep"), r"step 2 .*angle"),
        (step("rotate", angle=1, grow=True), "no parameter 'grow'"),
        (step("align", crop="no"), "crop must be true or false"),
        (step("align", crop="edges"), "crop must be true or false"),
        (step("align", model="bendy"), "model must be one of"),
        (step("shift", shift=1, kernel="best"), "'best' is unknown"),
        (step("shift", shift=1, dtype="object"), "dtype"),
        ({"name": "shift"}, "step 2 .*needs a name, a version and parameters"),
        (7, "step 2"),
        (TURN | {"kernel": "nearest"}, "'kernel' is misplaced; .* inside 'parameters'"),
        (TURN | {"version": 1, "mode": "edge"}, "'mode' is misplaced"),
        ({"version": 2, "name": "rotate", "angle": 12}, "'angle' is misplaced"),
        (step("rotate", angle=1, asked={}), "'asked' is misplaced; .* outside"),
        (TURN | {"askd": {}}, "unknown key 'askd'"),
        ({"version": 2, "name": "align", "params": {}}, "unknown key 'params'"),
        ({"version": 2, "action": "align", "parameters": {}}, "has .*'action'"),
        (TURN | {"asked": {"centre": None}}, "no parameter 'centre'"),
        (TURN | {"asked": None}, "'asked' must be names and values .* not null"),
        (TURN | {"parameters": [12]}, r"'parameters' must be .* not \[12\]"),
        (TURN | {"only": None}, "'only' must list channels"),
        (TURN | {"version": "2"}, 'version must be a number.* not "2"'),
        (TURN | {"version": True}, "version must be a number.* not true"),
        (step("align", mask="m.tif"), 'mask must be the data .* not "m.tif"'),
        (step("align", reference="m.tif"), "reference must be the data"),
        (step("fill_missing", mask=True), "mask must be the data"),
        (step("match_grid", target="m.tif"), "target must be the data"),
        (step("align", mask={"path": "m.tif"}), "mask has the unknown key 'path'"),
        (step("align", mask={}), "mask must hold one"),
        (step("shift", shift={"y": 1, "x": 2}), "shift has the unknown key 'y'"),
        (step("shift", shift=1, cval="black"), 'cval must be a number, not "black"'),
        (step("align", measured_on=1), "measured_on must be a word"),
        (landmarks([25, None]), r"target\[3\]\[1\] must be a number, not null"),
        (landmarks(None), r"target\[3\] must be a list of numbers, not null"),
        (landmarks([25, "2,5"]), r'target\[3\]\[1\] must be a number, not "2,5"'),
        (landmarks([25, 2, 5]), r"target\[3\] has length 3"),
        (landmarks([25, "nan"]), "must be finite"),
        (region(origin=[1, 1]), "mask has the unknown key 'origin'"),
        (region(coordinates=[[[0, 1, 2]] * 4]), "must have 2 coordinates"),
        (region(coordinates=[[[0, None]] * 4]), "must be a number, not null"),
        (step("align", 1, mask="an image"), "mask is missing .*version 1"),
        (step("register", 1, reference="DAPI"), "reference is missing"),
        (step("displace", 1, kernel="linear"), "field is missing"),
        (step("shift", shift=1, kernel="open('ran', 'w')"), "no kernel or lattice"),
        (step("shift", shift=1, kernel="Lanczos(open('ran', 'w'))"), "no kernel"),
        (step("shift", shift=1, kernel="Lanczos([open('ran', 'w')])"), "step 2"),
        (
            step("fill_missing", mask={"array": {"shape": [1], "dtype": "O"}}),
            "cannot be",
        ),
    ],
)
def test_a_bad_step_is_named_before_any_work(run, entry, message):
    Path("recipe.json").write_text(json.dumps([step("shift", shift=1), entry]))
    with pytest.raises(ValueError, match=message):
        Recipe.load("recipe.json")
    io.write("a.ome.tif", scene("YX", 1))
    done = run("run recipe.json a.ome.tif out/")
    assert (done.code, "step 2" in done.err) == (1, True)
    assert {path.name for path in Path().iterdir()} == {"recipe.json", "a.ome.tif"}


def test_a_key_that_is_given_twice_is_refused(run):
    text = json.dumps([TURN]).replace('"angle": 12', '"angle": 12, "angle": 21')
    Path("recipe.json").write_text(text)
    with pytest.raises(ValueError, match=r"recipe\.json .* key 'angle' twice"):
        Recipe.load("recipe.json")


def test_a_result_among_hand_written_parameters_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="'spacing' is no parameter"):
        Recipe.load([step("deskew", angle=30, spacing=[0.4, 0.1, 0.1])])


def test_a_damaged_record_in_an_image_names_its_step():
    image = replace(scene("YX", 1), metadata={"resample": [TURN, None]})
    with pytest.raises(ValueError, match="step 2"):
        Recipe.load([image])


def test_text_in_a_recipe_stays_text_in_its_script(run):
    name = "x\"'''\n)\nopen('ran', 'w')\n#"
    script = {"__name__": "recipe"}
    exec(Recipe().then("align", channel=name).to_python(), script)
    script["recipe"].save("again.json")
    assert (
        json.loads(Path("again.json").read_text())[0]["parameters"]["channel"] == name
    )
    assert not Path("ran").exists()


def test_a_kernel_that_is_code_is_not_replayed():
    layer = Image(np.ones((9, 9)))
    layers.shift(layer, 0.5, kernel=resample.kernels.Custom(lambda x: 1 - abs(x), 1))
    with pytest.raises(ValueError, match=r"step 1 \(shift\): kernel is missing"):
        Recipe.load(layer)


@pytest.mark.parametrize("text", ["", "{}", "[]", "shift 1", '"shift"'])
def test_a_file_that_is_no_recipe_is_named(run, text):
    Path("other.json").write_text(text)
    with pytest.raises(ValueError, match=r"other\.json"):
        Recipe.load("other.json")
