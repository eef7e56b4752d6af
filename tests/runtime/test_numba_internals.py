"""Our shortcuts through Numba are taken where they exist, and are never needed."""

import gc
import re
from pathlib import Path

import numba
import pytest

import napari_resample
from napari_resample._runtime import numba_internals

from . import programs

# Each name that we use, other than those that Numba's C extensions also know.
PRIVATE_NAMES = """
AbstractTemplate CPUDispatcher CPUTargetOptions CompileResult Compiler Flags
JITCodeLibrary Listener _cache _finalize_final_module _finalized _nrt
_optimize_final_module _rebuild _reduce add_ir_module add_linking_libs call_internal
compile_extra define_pipelines do_boundscheck enable_object_caching forceinline
global_compiler_lock has_dynamic_globals load_overload magic_tuple make_array
no_cfunc_wrapper no_compile no_cpython_wrapper parse_as_flags save_overload targetdescr
"""

# Numba still works after a name is changed throughout its source, as in a new release.
RENAMING = r"""
import re, sys
from importlib.machinery import SourceFileLoader

name, get_code = re.compile(rf"\b{sys.argv[1]}\b"), SourceFileLoader.get_code
renamed = []

def get_renamed_code(loader, module):
    if module.partition(".")[0] == "numba":
        text, count = name.subn(r"\g<0>_renamed", loader.get_source(module))
        if count:
            renamed.append(module)
            return compile(text, loader.path, "exec")
    return get_code(loader, module)

SourceFileLoader.get_code = get_renamed_code

import numpy as np
from napari_resample import resample

ramp = np.add.outer(8 * np.arange(24), 4 * np.arange(24)).astype(np.uint16)
moved = resample.shift(ramp, (0.25, 0.5), kernel="linear")
assert renamed
print(np.array_equal(moved[1:, 1:], ramp[1:, 1:] - 4))
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIVATE_NAMES.split())
def test_a_numba_without_a_private_name_gives_the_same_result(name, tmp_path):
    checked = int(name == "do_boundscheck")
    variables = {
        "NUMBA_CACHE_DIR": tmp_path,
        "NUMBA_OPT": 0,
        "NUMBA_BOUNDSCHECK": checked,
    }
    assert programs.run(RENAMING, name, **variables) == "True"


def test_only_one_module_names_numbas_internals():
    users = {
        path.name
        for path in Path(napari_resample.__file__).parent.rglob("*.py")
        if re.search(r"numba\.(?!config|extending|jit\b|__)\w", path.read_text("utf-8"))
    }
    assert users == {"numba_internals.py"}


def doubled(value):
    return 2 * value


def untypable(value):
    return value.nothing


def uncached(function):
    return numba_internals.dispatcher(function, {"nopython": True})


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert uncached(doubled)(4) == 8
        assert gc.isenabled() == collecting
        with pytest.raises(numba.TypingError):
            uncached(untypable)(4)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_the_installed_numba_takes_our_shortcuts():
    """If this fails with a new Numba, results are still right but come later."""

    def passes(loop):
        assert loop(4) == 8
        times = loop.get_metadata(loop.signatures[0])["pipeline_times"]["nopython"]
        return {name.partition("_")[2] for name in times}

    assert all(map(numba_internals._accepts, numba_internals.PRIVATE_OPTIONS))
    ours, usual = uncached(doubled), numba.njit(doubled)
    assert passes(usual) - passes(ours) == numba_internals.UNNEEDED_PASSES
    assert "optnone" in ours.inspect_llvm(ours.signatures[0])
    assert "optnone" not in usual.inspect_llvm(usual.signatures[0])
