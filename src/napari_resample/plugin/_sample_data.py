"""The entries of File > Open Sample."""

from typing import Any

from napari_resample import _samples, io

LayerData = tuple[Any, dict[str, Any], str]


def drifting_stack() -> list[LayerData]:
    """Make the drifting stack, with its true drift in the layer's metadata."""
    image, drift = _samples.drifting_stack()
    return [_layer(image, metadata={**image.metadata, "drift": drift})]


def zone_plate() -> list[LayerData]:
    """Make the zone plate."""
    return [_layer(_samples.square_zone_plate())]


def hexagonal_image() -> list[LayerData]:
    """Make the image on a hexagonal lattice."""
    return [_layer(_samples.hexagonal_image())]


def interlaced_clip() -> list[LayerData]:
    """Make the interlaced clip."""
    return [_layer(_samples.interlaced_clip())]


def anisotropic_volume() -> list[LayerData]:
    """Make the volume of nuclei and its labels."""
    image, labels = _samples.anisotropic_volume()
    return [_layer(image), _layer(labels, "labels", opacity=0.4)]


def light_sheet_stack() -> list[LayerData]:
    """Make the skewed light-sheet stack."""
    return [_layer(_samples.light_sheet_stack())]


def bidirectional_scan() -> list[LayerData]:
    """Make the scan whose odd lines are displaced."""
    return [_layer(_samples.bidirectional_scan())]


def _layer(image: io.Image, kind: str = "image", **options: Any) -> LayerData:
    described = {
        "name": image.name,
        "scale": image.scale,
        "units": image.units,
        "axis_labels": tuple(image.axes.lower()),
        "metadata": dict(image.metadata),
    }
    if kind == "image":
        # napari would judge by the first plane, which may be empty.
        described["contrast_limits"] = (
            float(image.data.min()),
            float(image.data.max()),
        )
    return image.data, described | options, kind
