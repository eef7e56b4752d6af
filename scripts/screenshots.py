"""Remake the manual's screenshots from the real napari window.

Run ``python scripts/screenshots.py``; without a display, under
``xvfb-run -a -s "-screen 0 1600x1000x24"``.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import napari
from PIL import Image
from qtpy.QtTest import QTest

IMAGES = Path(__file__).parents[1] / "docs" / "images"


class Scene(NamedTuple):
    sample: str
    widget: str
    values: dict[str, Any]
    run: bool = False
    order: tuple[int, ...] = (0, 1, 2)


SCENES = {
    "align-stack": Scene("drifting_stack", "Align stack", {}, run=True),
    "shift": Scene("drifting_stack", "Shift", {"physical": True, "axis-1": 12.25}),
    "rotate": Scene("drifting_stack", "Rotate", {"angle": 24, "resize": True}),
    "resize": Scene(
        "anisotropic_volume", "Resize", {"by": "pixel size", "axis-1": 0.1}
    ),
    "kernel-explorer": Scene("zone_plate", "Kernel explorer", {}, order=(0, 1)),
    "deskew": Scene("light_sheet_stack", "Deskew", {}, order=(1, 0, 2)),
}


def stage(viewer: napari.Viewer, scene: Scene) -> None:
    viewer.layers.selection = viewer.open_sample("napari-resample", scene.sample)
    viewer.dims.order = scene.order
    _, widget = viewer.window.add_plugin_dock_widget("napari-resample", scene.widget)
    for name, value in scene.values.items():
        widget.fields[name].value = value
    if scene.run:
        widget.run()
    QTest.qWait(300)
    while widget.busy or getattr(widget, "preview", widget).busy:
        QTest.qWait(50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", help=f"any of {', '.join(SCENES)}")
    parser.add_argument("--theme", default="dark", choices=["dark", "light"])
    parser.add_argument("--folder", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    for name in arguments.scenes or SCENES:
        viewer = napari.Viewer()
        viewer.theme = arguments.theme
        viewer.window.resize(1150, 700)
        stage(viewer, SCENES[name])
        viewer.reset_view()
        QTest.qWait(300)
        shot = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        # A palette makes the file several times smaller.
        small = shot.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
        small.save(arguments.folder / f"{name}.png", optimize=True)
        viewer.close()


if __name__ == "__main__":
    main()
