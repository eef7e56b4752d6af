import multiprocessing
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import napari_resample
from napari_resample import resample


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_a_child_process_gets_the_same_result(rng, method):
    image = rng.random((800, 800), np.float32)
    turn = partial(resample.rotate, angle=17, kernel="cubic")
    expected = turn(
        image
    )  # and the pool now has threads, which a fork does not inherit
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_array_equal(
            pool.apply_async(turn, [image]).get(120), expected
        )


def test_an_install_with_nowhere_to_keep_compiled_code(tmp_path):
    copy = tmp_path / "napari_resample"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(napari_resample.__file__).parent, copy, ignore=ignored)
    # Files where the cache folders would go stop even root from making them.
    for folder in [copy, *filter(Path.is_dir, copy.rglob("*"))]:
        (folder / "__pycache__").touch()
    blocked = str(copy / "__pycache__" / "home")
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked
    )
    program = (
        "from napari_resample import resample as r; "
        "print(r.__file__, r.shift([0, 8], 0.25, kernel='linear'))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == f"{copy / 'resample' / '__init__.py'} [0 6]", (
        run.stderr
    )
