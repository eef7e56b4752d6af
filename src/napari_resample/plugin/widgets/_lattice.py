"""The Convert lattice widget."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from napari.layers import Image, Labels, Layer

from napari_resample.actions.convert_lattice import ConvertLattice
from napari_resample.layers._edit import Edit
from napari_resample.resample._for_actions.arguments import as_number

from . import _plot
from ._axes import fit_to_length
from ._base import ActionWidget
from ._job import Job

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari.viewer import Viewer

    from napari_resample.resample import Lattice


class LatticeWidget(ActionWidget[None]):
    """Go between hexagonal, quincunx and square pixels, and see what passes."""

    verb = "Convert"
    hint = "Open an image, or try the hexagonal one in File > Open Sample."
    kernels = ("auto", "sinc", "spline3", "cubic", "linear", "nearest", "label")
    preload = ("napari_resample.resample.lattice._lattice", *_plot.MODULES)

    def __init__(self, napari_viewer: Viewer) -> None:
        source = ComboBox(
            name="source",
            label="From",
            choices=["hexagonal", "quincunx", "rectangular"],
            tooltip="How the layer was sampled. The pitch is taken from its scale.",
        )
        target = ComboBox(
            name="target",
            label="To",
            choices=["square", "hexagonal", "quincunx"],
            tooltip="The new lattice.",
        )
        pitch = FloatSpinBox(
            name="pitch",
            label="New pitch",
            value=1,
            max=1e9,
            tooltip="The distance between nearest neighbours in the result.",
        )
        offset = ComboBox(
            name="offset",
            label="Offset lines",
            choices=["odd", "even"],
            tooltip="The lines of a hexagonal lattice that lie half a pitch further on.",
        )
        lines = ComboBox(
            name="lines",
            label="Straight lines",
            choices=["rows", "columns"],
            tooltip="Which lines of a hexagonal lattice are straight.",
        )
        self._loaded = False
        super().__init__(napari_viewer, [source, target, pitch], [offset, lines])
        self.plot = _plot.Plot(self.viewer)
        self.plot.setFixedHeight(190)
        self.scroll.column.insertWidget(1, self.plot)
        for field in (source, target, pitch, offset, lines):
            field.changed.connect(self._draw)
        self._loading = Job(self.native, self.prepare, lambda *_: None, self._on_loaded)

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept layers with pixels."""
        return isinstance(layer, Image | Labels)

    def adapt(self, layer: Layer) -> None:
        """Start from the layer's own pitch."""
        fit_to_length(self.fields["pitch"], abs(layer.scale[-1]), layer)
        self._draw()

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Make the two lattices."""
        source, target = _lattices(layers[0], values)
        return Edit(ConvertLattice, layers, source, target, kernel=values["kernel"])

    def _on_loaded(self, _: object) -> None:
        self._loaded = True
        self._draw()
        self.refresh_preview()

    def _plan_preview(self) -> Edit[None] | None:
        # Until then, making a lattice would keep the GUI waiting for the compiler.
        return super()._plan_preview() if self._loaded else None

    def _draw(self) -> None:
        values = {name: field.value for name, field in self.fields.items()}
        if self._loaded and self.layer.value is not None and values["pitch"]:
            self.plot.display(partial(_draw_pair, *_lattices(self.layer.value, values)))


def _lattices(layer: Layer, values: dict[str, Any]) -> tuple[Lattice, Lattice]:
    from napari_resample.resample import Lattice  # preloaded

    height, width = abs(layer.scale[-2:])
    hexagonal = partial(
        Lattice.hexagonal, offset=values["offset"], lines=values["lines"]
    )
    if values["source"] == "hexagonal":
        source = hexagonal(width if values["lines"] == "rows" else height)
    elif values["source"] == "quincunx":
        source = Lattice(Lattice.quincunx().matrix * [[height], [width / 2]])
    else:
        source = Lattice.rectangular(height, width)
    pitch = as_number(values["pitch"], "The new pitch", positive=True)
    if values["target"] == "quincunx":
        return source, Lattice(Lattice.quincunx().matrix * pitch / math.sqrt(2))
    make = hexagonal if values["target"] == "hexagonal" else Lattice.rectangular
    return source, make(pitch)


def _draw_pair(source: Lattice, target: Lattice, axes: Axes) -> None:
    from napari_resample.resample.lattice._lattice import pass_band  # preloaded

    figure: Any = axes.figure
    axes.remove()
    sites, bands = figure.subplots(1, 2)
    reach = 3.2 / math.sqrt(min(source.density, target.density))
    styles = (source, "From", "o", "#3d9bd9"), (target, "To", "+", "#e69f00")
    for lattice, label, marker, colour in styles:
        count = min(math.ceil(2 * reach * math.sqrt(lattice.density)) + 2, 80)
        y, x = lattice.positions((count, count)).reshape(2, -1)
        near = np.maximum(y, x) < reach
        sites.plot(x[near], y[near], marker, markersize=4.5, color=colour, label=label)
        bands.fill(
            *lattice.reciprocal.voronoi_cell.T[::-1], fill=False, color=colour, zorder=2
        )
    band = pass_band(source, target)
    bands.fill(
        *band.T[::-1], color="#009e73", alpha=0.5, linewidth=0, label="Pass band"
    )
    sites.invert_yaxis()
    bands.invert_yaxis()
    kept = _area(band) / source.density
    for panel, title in ((sites, "Sites"), (bands, f"Band: {kept:.0%} kept")):
        panel.set(aspect="equal", adjustable="datalim", title=title)
        panel.set_axis_off()
    figure.legend(
        loc="outside lower center", ncols=3, columnspacing=1, handletextpad=0.4
    )


def _area(polygon: Any) -> float:
    y, x = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)
