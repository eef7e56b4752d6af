import re
from pathlib import Path

import pytest

from napari_resample import io


@pytest.mark.slow
def test_demo_finds_the_drift_and_spares_an_earlier_run(run):
    Path("napari-resample-demo").mkdir()
    code, out, _ = run("demo --no-viewer")
    folder = Path("napari-resample-demo-2").resolve()
    assert code == 0
    assert str(folder) in out
    assert float(re.search(r"([\d.]+) px RMS", out)[1]) < 0.05
    assert (folder / "report.png").read_bytes().startswith(b"\x89PNG")
    before, after = (
        io.read(folder / f"{name}.ome.tif")[0].data[:, 50:-50, 50:-50].std(axis=0)
        for name in ("drifting", "aligned")
    )
    assert after.mean() < before.mean() / 2
    assert "--overwrite" in run(f"demo {folder.name} --no-viewer").err
