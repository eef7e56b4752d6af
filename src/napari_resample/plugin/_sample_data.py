"""The entries of File > Open Sample."""

from typing import Any

from napari_resample import _samples


def drifting_stack() -> list[tuple[Any, dict[str, Any], str]]:
    """Make the drifting stack, with its true drift in the layer's metadata."""
    image, drift = _samples.drifting_stack()
    options = {
        "name": image.name,
        "scale": image.scale,
        "units": image.units,
        "axis_labels": tuple(image.axes.lower()),
        "metadata": {**image.metadata, "drift": drift},
    }
    return [(image.data, options, "image")]
