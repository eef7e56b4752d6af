import subprocess
import sys

import pytest

from napari_resample import io


def test_help_loads_no_numerical_library():
    script = (
        "import sys; from napari_resample.cli import main; main(['align', '--help']);"
        "assert not {'numpy', 'numba', 'napari', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"drift" in done.stdout


def test_the_process_exits_with_the_code(tmp_path):
    command = [sys.executable, "-m", "napari_resample.cli", "align", "a.tif", "b.tif"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "error: a.tif: No such file\n")


def test_wrong_usage_is_one_line_and_code_2(run):
    code, _, err = run("align a.tif b.tif --reference first")
    assert (code, err.count("\n")) == (2, 1)
    assert "--reference" in err


def test_an_interrupt_is_code_130(run, monkeypatch):
    def interrupted(path, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(io, "read", interrupted)
    assert run("align a.tif b.tif").code == 130


@pytest.mark.slow
def test_a_command_loads_neither_napari_nor_qt(tmp_path):
    io.write(tmp_path / "a.tif", io.Image([[1.0, 2.0]]))
    script = (
        "import sys; from napari_resample.cli import main;"
        "assert main('shift a.tif b.tif --by 1'.split()) == 0;"
        "assert not {'napari', 'qtpy'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr


def test_version(run):
    code, out, _ = run("--version")
    assert (code, out.split()[0]) == (0, "napari-resample")
