import pytest

from napari_resample.cli import main
from tests.runtime import programs

WARMUP = """
from napari_resample.cli import main
raise SystemExit(main(["warmup", "--dtype", "uint16"]))
"""

ALIGN = (
    programs.COUNTING
    + """
import numpy as np
from skimage import data
from napari_resample import align, io
from napari_resample.cli import main

rng, scene = np.random.default_rng(3), np.tile(data.camera(), (2, 2))
cases = [(5, 600, 700, 9), (40, 90, 75, 0.02), (2, 50, 64, 1)]
for frames, height, width, photons in cases:
    views = [scene[t % 7 :, t % 4 :][:height, :width] for t in range(frames)]
    stack = rng.poisson(photons * np.array(views, float)).astype(np.uint16)
    align.estimate(stack).apply(stack)
    io.write("in.tif", io.Image(stack, "TYX"), overwrite=True)
    assert main(["align", "in.tif", "out.tif", "--overwrite", "--crop"]) == 0
print("Compiled:", compiled)
"""
)


@pytest.mark.slow
def test_after_warmup_a_new_process_aligns_without_compiling(tmp_path):
    cache = tmp_path / "cache"
    assert str(cache) in programs.run(WARMUP, NUMBA_CACHE_DIR=cache)
    printed = programs.run(ALIGN, cwd=tmp_path, NUMBA_CACHE_DIR=cache)
    assert printed.endswith("Compiled: []")


def test_an_unknown_type_is_wrong_usage(capsys):
    assert main(["warmup", "--dtype", "uint12"]) == 2
    assert "uint16" in capsys.readouterr().err
