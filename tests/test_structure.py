"""Imports run one way and stay light, and the public names stay as they are."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import napari_resample
from napari_resample import actions, align, io, layers, resample

pytestmark = pytest.mark.slow

SOURCE = Path(napari_resample.__file__).parent
PINNED = Path(__file__).with_name("public_api.txt")
QT = {"qtpy", "magicgui", "superqt", "PyQt6", "PySide6"}
FRONT_ENDS = {"plugin", "cli"}
ABOVE = {"actions", "layers", "_samples", "napari", *FRONT_ENDS, *QT}
FORBIDDEN = {
    "_runtime": {"resample", "align", "io", *ABOVE},
    "resample": {"align", "io", *ABOVE},
    "align": {"io", *ABOVE},
    "io": {"align", *ABOVE},
    "actions": ABOVE - {"actions"},
    "layers": FRONT_ENDS | QT,
    "plugin": {"cli"},
}
FILES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in SOURCE.rglob("*.py")
}


def imports_of(path):
    """Give the parts of each name that a file imports, anywhere in it."""
    package = ["napari_resample", *path.relative_to(SOURCE).parent.parts]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            base = package[: len(package) - level + 1] if level else []
            base += (getattr(node, "module", None) or "").split(".")
            for alias in node.names:
                yield [part for part in (*base, *alias.name.split(".")) if part]


def imported_by(path):
    """Name each package that a file imports: ours by their own name."""
    for parts in imports_of(path):
        if parts[0] not in sys.stdlib_module_names:
            yield parts[parts[0] == "napari_resample" and len(parts) > 1]


def files_imported_by(path):
    for parts in imports_of(path):
        names = (".".join(parts), ".".join(parts[:-1]))
        yield from [name for name in names if name in FILES][:1]


def test_no_files_import_each_other():
    graph = {name: set(files_imported_by(path)) for name, path in FILES.items()}
    assert "napari_resample.actions.shift" in graph["napari_resample.layers._functions"]
    graphlib.TopologicalSorter(graph).prepare()


def test_only_resample_reaches_into_its_engine():
    inside = "napari_resample.resample"
    for name, path in FILES.items():
        for other in files_imported_by(path):
            if other.startswith(f"{inside}._") and not name.startswith(inside):
                assert other.startswith(f"{inside}._for_"), name


def test_every_action_has_one_file_and_one_function():
    files = {path.stem for path in (SOURCE / "actions").glob("[a-z]*.py")}
    assert files == set(layers.__all__) - {"undo", "redo"}
    assert not [
        path for path in FILES.values() if "def plan_" in path.read_text("utf-8")
    ]


def names_used_by(node):
    if isinstance(node, ast.Attribute):
        return [node.attr]
    if isinstance(node, ast.ImportFrom) and not node.level:
        return [*node.module.split("."), *(alias.name for alias in node.names)]
    if isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
        return [each.value for each in node.args[1:2] if isinstance(each, ast.Constant)]
    return []


def test_private_names_of_other_libraries_stay_where_they_are_guarded():
    nodes = [
        (path.name, node)
        for path in FILES.values()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    ]
    documented = {"_asdict", "_getframe", "_replace"}  # by the standard library
    own = {"napari_resample", *(path.stem for path in SOURCE.rglob("*"))}
    for _, node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            own.add(getattr(node, "attr", None) or getattr(node, "id", None))
    users = {
        file
        for file, node in nodes
        for name in set(names_used_by(node)) - own - documented
        if name.startswith("_") and not name.endswith("__")
    }
    assert users - {"_napari.py"} == {"nikon.py", "numba_internals.py"}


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
            "from napari_resample import actions, align, io, layers, resample",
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
    for module in (resample, resample.kernels, align, io, layers, actions):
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
