"""The Warp widget."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox, FloatSpinBox
from napari.layers import Image, Labels, Layer, Points

from napari_resample.actions.bulge import Bulge
from napari_resample.actions.displace import Displace
from napari_resample.actions.ripple import Ripple
from napari_resample.actions.swirl import Swirl
from napari_resample.actions.warp_landmarks import WarpLandmarks
from napari_resample.actions.warp_polar import WarpPolar
from napari_resample.layers._edit import Edit

from ._axes import fit_to_length
from ._base import ActionWidget
from ._pickers import OtherLayerPicker

if TYPE_CHECKING:
    from napari.viewer import Viewer


# Each kind's action, and its arguments with the fields that give them.
_CENTRED = {"row": "row", "column": "column", "radius": "radius"}
_KINDS: dict[str, tuple[Callable[..., Any], dict[str, str]]] = {
    "Swirl": (Swirl, _CENTRED | {"radius": "reach", "strength": "twist"}),
    "Polar": (WarpPolar, _CENTRED | {"scaling": "scaling"}),
    "Ripple": (Ripple, {n: n for n in ("amplitude", "wavelength", "angle")}),
    "Bulge": (Bulge, _CENTRED | {"strength": "swell"}),
    "Displacement": (Displace, {"field": "field"}),
    "Landmarks": (
        WarpLandmarks,
        {n: n for n in ("source", "target", "smoothing")},
    ),
}
# How many times each default length goes into the image's shorter side.
_SHARES = {"radius": 2, "reach": 1, "amplitude": 64, "wavelength": 8}
_MISSING = {
    "field": "Open a displacement image first, of shape (2, Y, X) or (3, Z, Y, X).",
    "target": "Mark features in one Points layer, and where they go in another.",
}


class WarpWidget(ActionWidget[None]):
    """Bend layers by a formula, a displacement layer or landmarks."""

    verb = "Warp"
    default_kernel = "spline3"

    def __init__(self, napari_viewer: Viewer) -> None:
        def picker(
            name: str, label: str, tip: str, suits: Callable[[Any], bool]
        ) -> Any:
            layers = napari_viewer.layers
            return OtherLayerPicker(layers, suits, name=name, label=label, tooltip=tip)

        options = [
            ComboBox(
                name="kind",
                label="Kind",
                choices=list(_KINDS),
                tooltip="How to bend each plane.",
            ),
            _number("row", "Centre row", "The centre, in pixels from the top.", " px"),
            _number(
                "column", "Centre column", "The centre, in pixels from the left.", " px"
            ),
            _number("radius", "Radius", "How far the warp reaches.", min=0),
            _number("reach", "Radius", "Where the twist has all but gone.", min=0),
            _number(
                "twist", "Twist", "The turn at the centre.", " rad", value=3, step=0.5
            ),
            _number(
                "swell",
                "Strength",
                "Positive swells; negative pinches.",
                value=0.5,
                min=-1,
                max=0.95,
                step=0.05,
            ),
            ComboBox(
                name="scaling",
                label="Distances",
                choices=["linear", "log"],
                tooltip="Rows become angles, and columns distances spaced like this.",
            ),
            _number("amplitude", "Amplitude", "How far content moves sideways."),
            _number("wavelength", "Wavelength", "From crest to crest.", min=0),
            _number(
                "angle",
                "Direction",
                "Where the wave runs; 0° is to the right.",
                "°",
                step=15,
            ),
            picker(
                "field",
                "Field",
                "Pixels to move along each axis: (2, Y, X) or (3, Z, Y, X).",
                _is_field,
            ),
            picker("source", "From points", "Where features are now.", _is_points),
            picker(
                "target", "To points", "Where they go, in the same order.", _is_points
            ),
            _number(
                "smoothing",
                "Smoothing",
                "0 meets every landmark; more forgives errors.",
                min=0,
                step=0.01,
            ),
        ]
        mode = ComboBox(
            name="mode",
            label="Border",
            choices=["constant", "edge", "symmetric", "reflect", "wrap"],
            tooltip="What comes in from beyond the image; constant is 0.",
        )
        super().__init__(napari_viewer, options, [mode])
        self.viewer.layers.events.inserted.connect(self._watch_points)
        self.fields["kind"].changed.connect(self._show_kind)
        self._watch_points()
        self._show_kind()

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept layers with pixels; others can go along."""
        return isinstance(layer, Image | Labels)

    def adapt(self, layer: Layer) -> None:
        """Start from the middle, with lengths that suit the layer's size and unit."""
        shape = layer.data.shape[: layer.ndim][-2:]
        side = min(abs(layer.scale[-2:]) * shape)
        self.fields["row"].value, self.fields["column"].value = (
            (n - 1) / 2 for n in shape
        )
        for name, share in _SHARES.items():
            fit_to_length(self.fields[name], side / share, layer)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Pass on the fields of the chosen kind."""
        kind, fields = _KINDS[values["kind"]]
        given = {argument: values[name] for argument, name in fields.items()}
        if None in given.values():
            raise ValueError(_MISSING["field" if "field" in given else "target"])
        if given.get("field") is layers[0]:
            raise ValueError("That is the field itself; pick the layer to warp above.")
        if "row" in given:
            given["center"] = given.pop("row"), given.pop("column")
        fixed = given.get("field"), given.get("target")
        moved = [layers[0], *(each for each in layers[1:] if each not in fixed)]
        return Edit(kind, moved, kernel=values["kernel"], mode=values["mode"], **given)

    def _watch_points(self) -> None:
        for points in filter(_is_points, self.viewer.layers):
            points.events.data.connect(self.refresh_preview)  # held weakly, and once

    def _show_kind(self) -> None:
        shown = _KINDS[self.fields["kind"].value][1].values()
        for name in {name for _, fields in _KINDS.values() for name in fields.values()}:
            self.show_field(name, name in shown)


def _number(
    name: str, label: str, tooltip: str, suffix: str = "", **options: Any
) -> FloatSpinBox:
    options = {"value": 0, "min": -1e9, "max": 1e9, "step": 1} | options
    box = FloatSpinBox(name=name, label=label, tooltip=tooltip, **options)
    box.native.setSuffix(suffix)
    return box


def _is_field(layer: Layer) -> bool:
    return (
        isinstance(layer, Image)
        and not layer.rgb
        and layer.data.shape[0] == layer.ndim - 1 in (2, 3)
    )


def _is_points(layer: Layer) -> bool:
    return isinstance(layer, Points)
