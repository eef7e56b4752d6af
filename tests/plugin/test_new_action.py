"""The example of the architecture page works, from its file to its menu entry."""

import re
from pathlib import Path

import numpy as np
import yaml
from npe2 import PluginManager, PluginManifest
from numpy.testing import assert_array_equal

from .gui import apply, click_menu

# isort: split
import pytest

from napari_resample import actions, io
from napari_resample.actions._core.action import known
from napari_resample.layers import _functions
from napari_resample.plugin import widgets

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
FILES = dict(re.findall(r'```\w+ title="(.*?)"\n(.*?)```', PAGE, re.DOTALL))


@pytest.mark.slow
def test_flip(make_napari_viewer, qtbot, tmp_path, monkeypatch, request):
    for package, name in [
        (actions, "actions/flip.py"),
        (widgets, "plugin/widgets/_flip.py"),
    ]:
        (tmp_path / Path(name).name).write_text(FILES[name], encoding="utf-8")
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    request.addfinalizer(lambda: known.pop("flip"))
    names = dict(vars(_functions))
    exec(FILES["layers/_functions.py"], names)
    entries = yaml.safe_load(
        FILES["napari.yaml"].replace("napari-resample.", "example.")
    )
    manifest = PluginManifest(
        name="example", display_name="Example", contributions=entries
    )
    # The viewer that opens next takes it up; earlier ones have left their listeners.
    with PluginManager.instance().events.plugins_registered.blocked():
        PluginManager.instance().register(manifest)
    request.addfinalizer(lambda: PluginManager.instance().unregister("example"))

    viewer = make_napari_viewer()
    data = np.arange(12, dtype=np.uint8).reshape(3, 4)
    layer = viewer.add_image(data)
    click_menu(viewer, "Layers", "Transform", "Flip (Example)")
    apply(qtbot, viewer.window.dock_widgets["Flip (Example)"], {"axis": "Y"})
    assert_array_equal(layer.data, data[::-1])
    names["flip"](layer)
    assert_array_equal(layer.data, data[::-1, ::-1])
    assert_array_equal(
        actions.Recipe.load(layer).apply(io.Image(data)).data, layer.data
    )
