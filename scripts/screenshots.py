"""Remake the manual's screenshots from the real napari window.

Run ``python scripts/screenshots.py``; without a display, under
``xvfb-run -a -s "-screen 0 1600x1000x24"``.
"""

import argparse
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtTest import QTest

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def align_stack(viewer: napari.Viewer) -> None:
    viewer.open_sample("napari-resample", "drifting_stack")
    _, widget = viewer.window.add_plugin_dock_widget("napari-resample", "Align stack")
    widget.run()
    while widget.busy:
        QTest.qWait(50)


SCENES = {"align-stack": align_stack}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theme", default="dark", choices=["dark", "light"])
    parser.add_argument("--folder", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    for name, stage in SCENES.items():
        viewer = napari.Viewer()
        viewer.theme = arguments.theme
        viewer.window.resize(1150, 700)
        stage(viewer)
        QTest.qWait(300)
        viewer.reset_view()
        QTest.qWait(300)
        shot = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        # A palette makes the file several times smaller.
        small = shot.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
        small.save(arguments.folder / f"{name}.png", optimize=True)
        viewer.close()


if __name__ == "__main__":
    main()
