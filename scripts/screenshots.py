"""Remake the manual's screenshots from the real napari window.

Run ``python scripts/screenshots.py``; without a display, under
``xvfb-run -a -s "-screen 0 1600x1000x24"``.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_resample import _samples, io

IMAGES = Path(__file__).parents[1] / "docs" / "images"


class Scene(NamedTuple):
    sample: str
    widget: str
    values: dict[str, Any]
    order: tuple[int, ...] = (0, 1, 2)


SCENES = {
    "shift": Scene("drifting_stack", "Shift", {"physical": True, "axis-1": 12.25}),
    "rotate": Scene("drifting_stack", "Rotate", {"angle": 24, "resize": True}),
    "resize": Scene(
        "anisotropic_volume", "Resize", {"by": "pixel size", "axis-1": 0.1}
    ),
    "kernel-explorer": Scene("zone_plate", "Kernel explorer", {}, order=(0, 1)),
    "deskew": Scene("light_sheet_stack", "Deskew", {}),
}


def opened(viewer: napari.Viewer, title: str) -> Any:
    return viewer.window.add_plugin_dock_widget("napari-resample", title)[1]


def settle(*busy: Any) -> None:
    QTest.qWait(400)
    while any(each.busy for each in busy):
        QTest.qWait(50)
    QTest.qWait(300)


def staged(viewer: napari.Viewer, name: str) -> Iterator[str]:
    scene = SCENES[name]
    viewer.layers.selection = viewer.open_sample("napari-resample", scene.sample)
    viewer.dims.order = scene.order
    widget = opened(viewer, scene.widget)
    for field, value in scene.values.items():
        widget.fields[field].value = value
    settle(getattr(widget, "preview", widget))
    yield name


def walked(viewer: napari.Viewer, folder: Path) -> Iterator[str]:
    """Go from a raw file to a finished batch, and name each picture when it is due."""
    image, _ = _samples.drifting_stack()
    paths = [str(folder / f"dish{number}.ome.tif") for number in range(1, 5)]
    for number, path in enumerate(paths):
        frames = np.roll(image.data, -7 * number, axis=0)
        if not number:
            frames[17] = ndimage.gaussian_filter(np.roll(frames[17], 9, axis=1), 14)
        io.write(path, io.Image(
            np.stack([frames, frames], axis=1), "TCYX", channel_names=("GFP", "RFP"),
            scale=(30, 1, 0.5, 0.5), units=("s", "pixel", "um", "um"),
        ))  # fmt: skip
    viewer.open(paths[0], plugin="napari-resample")
    align = opened(viewer, "Align stack")
    settle(align)
    yield "walk-options"
    align.run()
    settle(align)
    settle(align.result)
    yield "align-stack"
    align.pages.setCurrentWidget(align.mend)
    align.mend.next.click()
    settle(align.mend)
    yield "walk-mend"
    align.mend.drop.click()
    settle(align)
    align.fields["borders"].value = "crop"
    align.run()
    settle(align)
    history = opened(viewer, "History")
    history.run_on(paths[1:], str(folder / "done"))
    settle(history)
    yield "walk-batch"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", help=f"any of walk, {', '.join(SCENES)}")
    parser.add_argument("--theme", default="dark", choices=["dark", "light"])
    parser.add_argument("--folder", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    for name in arguments.scenes or ["walk", *SCENES]:
        viewer = napari.Viewer()
        viewer.theme = arguments.theme
        viewer.window.resize(1150, 740)
        with tempfile.TemporaryDirectory() as folder:
            steps = (
                walked(viewer, Path(folder)) if name == "walk" else staged(viewer, name)
            )
            for picture in steps:
                viewer.reset_view()
                QTest.qWait(300)
                shot = Image.fromarray(viewer.window.screenshot(flash=False)).convert(
                    "RGB"
                )
                # A palette makes the file several times smaller.
                small = shot.quantize(
                    256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE
                )
                small.save(arguments.folder / f"{picture}.png", optimize=True)
        viewer.close()


if __name__ == "__main__":
    main()
