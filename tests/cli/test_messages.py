"""What a user typed or named comes back as it was, and harms no terminal."""

import ast
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import tifffile
import typer
from matplotlib import font_manager
from skimage.data import gravel

import napari_resample
from napari_resample import io, resample
from napari_resample.actions import Recipe
from napari_resample.align import _report_text
from napari_resample.cli import _app, main

MOVIE = np.stack([gravel()[2 * t :][:64, :64] for t in range(4)])
any_bytes_in_names = pytest.mark.skipif(
    sys.platform != "linux", reason="other systems refuse such names"
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(run):
    pass


def write_movie(name):
    tifffile.imwrite(name, MOVIE, imagej=True, metadata={"axes": "TYX"})


@pytest.mark.parametrize(
    "stem",
    [
        "channel=GFP",
        "mode=edge 2",
        "dtype=np.uint8 copy",
        "my cval test",
        "max_shift 3",
        "crop and grow",
        "two  spaces",
        "no\N{NO-BREAK SPACE}break",
        "细胞",
    ],
)
def test_a_name_is_unchanged_in_errors_and_in_the_summary(capsys, stem):
    Path(name := f"{stem}.tif").write_text("no image")
    Recipe().then("shift", shift=1).save("recipe.json")
    cause = f"{name} is not a TIFF file"
    for words in (["align", name, "out.tif"], ["run", "recipe.json", name, "out/"]):
        assert main(words) == 1
        assert capsys.readouterr().err == f"error: {cause}\n"
    assert cause in Path("out/summary.csv").read_text("utf-8-sig")


def test_a_name_is_unchanged_in_a_warning(capsys):
    images = [io.Image(MOVIE, "TYX"), io.Image(MOVIE[0], name="kernel=big  one")]
    io.write("a.ome.tif", images)
    assert main(["align", "a.ome.tif", "b.ome.tif"]) == 0
    assert "warning: kernel=big  one (YX) is copied" in capsys.readouterr().err


def test_a_folder_is_named_though_its_name_is_a_word_of_the_cause(run):
    Path("a").mkdir()
    io.write("a/1.tif", io.Image(MOVIE[0]))
    assert (
        run("shift a out/ --by 1 --cval nan").err.splitlines()[-1][:10] == "error: a: "
    )


@any_bytes_in_names
@pytest.mark.parametrize(
    ("character", "shown"),
    [("\x1b", r"\x1b"), ("\n", r"\n"), ("\x9b", r"\x9b"), ("\u202e", r"\u202e")],
)
def test_control_characters_are_escaped(capsys, monkeypatch, character, shown):
    good, bad = (f"{word}{character}[31m.tif" for word in ("good", "bad"))
    write_movie(good)
    Path(bad).write_text("no image")
    Recipe().then("shift", shift=1).save("recipe.json")
    monkeypatch.setenv("FORCE_COLOR", "1")  # brings the progress bar
    for words in (["info", good, bad], ["run", "recipe.json", good, bad, "out"]):
        assert main(words) == 1
        out, err = capsys.readouterr()
        assert f"good{shown}[31m.tif" in out
        assert f"bad{shown}[31m.tif" in err
        assert not any(name in out + err for name in (good, bad))


@any_bytes_in_names
def test_a_latin_1_name_goes_into_a_store_with_its_cause(capsys):
    write_movie(name := os.fsdecode("café.tif".encode("latin-1")))
    assert main(["convert", name, "out", "--format", "ome.zarr"]) == 0
    assert "not valid UTF-8" in capsys.readouterr().err
    (image,) = io.read(*Path("out").iterdir())
    assert image.name == r"caf\xe9"
    np.testing.assert_array_equal(image.data, MOVIE)


@pytest.mark.slow
def test_a_chinese_name_in_a_report_gives_no_warning(run):
    write_movie("细胞.tif")
    code, _, err = run("align 细胞.tif out.tif --report 报告.png")
    assert (code, err, Path("报告.png").exists()) == (0, "", True)


def test_a_report_borrows_a_font_or_else_escapes(monkeypatch):
    bundled = [
        font
        for font in font_manager.fontManager.ttflist
        if font.fname.startswith(matplotlib.get_data_path())
    ]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    uncached = _report_text._family_with.__wrapped__
    monkeypatch.setattr(_report_text, "_family_with", uncached)
    # Of Matplotlib's own fonts, STIX has the circled A and none has Chinese.
    text, fonts = _report_text.drawable("µ Ⓐ 细\x1b", "bold")
    assert text == r"µ Ⓐ \u7ec6\x1b"
    assert [name[:4] for name in fonts.get_family()] == ["Deja", "STIX"]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (("shift", {"shift": 1, "fill": 0}), "mode, cval"),
        (("shift", {"shift": 1, "cval": "nan"}), "or a finite cval"),
        (("align", {"crop": True, "grow": True}), "crop and grow exclude"),
        (("deskew", {"angle": 30}), "pass step"),
        (("make_isotropic", {}), "factor"),
    ],
)
def test_a_recipe_is_not_told_of_flags_that_run_lacks(run, step, words):
    io.write("a.tif", io.Image(MOVIE, "ZYX"))
    entry = {"version": 2, "name": step[0], "parameters": step[1]}
    Path("recipe.json").write_text(json.dumps([entry]))
    code, _, err = run("run recipe.json a.tif b.tif")
    assert (code, words in err, "--" in err) == (1, True, False)


def test_python_is_told_of_arguments_after_a_command_too(run):
    write_movie("a.tif")
    assert "--crop and --grow" in run("align a.tif b.tif --crop --grow").err
    assert "--axes ZTCYX does not fit" in run("convert a.tif b.tif --axes ZTCYX").err
    with pytest.raises(ValueError, match=r"pass dtype=np\.float32, or a finite cval"):
        resample.shift(MOVIE[0], (1, 1), cval=np.nan)


@pytest.mark.slow
def test_every_option_that_advice_can_name_is_a_flag():
    commands = typer.main.get_command(_app.app).commands.values()
    flags = {flag for each in commands for p in each.params for flag in p.opts}
    named = {
        "--" + node.args[0].value.replace("_", "-")
        for path in Path(napari_resample.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option"
    }
    assert {"--max-shift", "--dtype"} <= named <= flags


@pytest.mark.slow
@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_during_an_import_is_quiet(module):
    script = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
from napari_resample.cli import main
sys.exit(main(["info", "a.tif"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def as_an_import_error():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("numpy's extension failed to import") from None


def in_a_finaliser():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Doomed()
    for _ in range(1000):
        time.sleep(0.01)


@pytest.mark.usefixtures("ctrl_c_heard")
@pytest.mark.parametrize("interrupt", [as_an_import_error, in_a_finaliser])
def test_a_ctrl_c_that_a_library_hides_still_ends_a_batch(run, monkeypatch, interrupt):
    monkeypatch.setattr(io, "read", lambda *_, **__: interrupt())
    assert run("convert a.tif b.tif out") == (130, "", "")
