"""Imports run one way and stay light, and the public names stay as they are."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import napari_resample
from napari_resample import align, io, layers, resample

SOURCE = Path(napari_resample.__file__).parent
PINNED = Path(__file__).with_name("public_api.txt")
QT = {"qtpy", "magicgui", "superqt", "PyQt6", "PySide6"}
FRONT_ENDS = {"plugin", "cli"}
FORBIDDEN = {
    "resample": {"align", "io", "layers", "_samples", "napari", *FRONT_ENDS, *QT},
    "align": {"io", "layers", "_samples", "napari", *FRONT_ENDS, *QT},
    "io": {"align", "layers", "_samples", "napari", *FRONT_ENDS, *QT},
    "layers": FRONT_ENDS | QT,
    "plugin": {"cli"},
}


def imported_by(path):
    """Name each package that a file imports: ours by their own name."""
    package = ["napari_resample", *path.relative_to(SOURCE).parent.parts]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            base = package[: len(package) - level + 1] if level else []
            base += (getattr(node, "module", None) or "").split(".")
            for alias in node.names:
                parts = [part for part in (*base, *alias.name.split(".")) if part]
                if parts[0] not in sys.stdlib_module_names:
                    yield parts[parts[0] == "napari_resample" and len(parts) > 1]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    found = {
        (path.name, name)
        for path in (SOURCE / package).rglob("*.py")
        for name in imported_by(path)
    }
    assert "numpy" in {name for _, name in found}
    assert not {pair for pair in found if pair[1] in FORBIDDEN[package]}


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        (
            "from napari_resample import align, io, layers, resample",
            "numpy numba napari",
        ),
        (
            "from napari_resample.resample import rotate",
            "napari dask skimage.transform",
        ),
        ("from napari_resample.cli import main; main(['--help'])", "numpy"),
    ],
)
def test_nothing_heavy_is_imported_early(statement, absent):
    check = (
        f"import sys; sys.exit(' '.join(set({absent.split()}) & set(sys.modules)) or 0)"
    )
    run = subprocess.run(
        [sys.executable, "-c", f"{statement}\n{check}"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


def signature(function):
    plain = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in plain.parameters.values()]
    return str(plain.replace(parameters=bare, return_annotation=plain.empty))


def public_api():
    for module in (resample, resample.kernels, align, io, layers):
        for name in sorted(module.__all__):
            thing = getattr(module, name)
            path = f"{module.__name__.removeprefix('napari_resample.')}.{name}"
            if callable(thing):
                yield path + signature(thing)
            for member in dir(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member, None)
                if not member.startswith("_"):
                    yield f"{path}.{member}" + (
                        signature(value) if inspect.isroutine(value) else ""
                    )


def test_public_names_and_signatures_are_pinned():
    """After adding one, run this file as a script to pin it."""
    assert list(public_api()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in public_api()), encoding="utf-8")
