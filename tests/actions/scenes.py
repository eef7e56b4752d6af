"""Small calibrated files, and the ways in and out of napari that a user has."""

import numpy as np
from napari.layers import Layer
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import io
from napari_resample.plugin._reader import get_reader
from napari_resample.plugin._writer import write_layers

STEPS = {"T": (2.0, "s"), "Z": (0.6, "µm"), "Y": (0.25, "µm"), "X": (0.25, "µm")}


def scene(axes, seed, side=48):
    """A texture that drifts along T or Z, and lies a little apart in each channel."""
    rng = np.random.default_rng(seed)
    sizes = {"T": 4, "Z": 5, "C": 2, "Y": side, "X": side + 8}
    texture = ndimage.gaussian_filter(
        rng.normal(size=(side, side + 8)), 1.5, mode="wrap"
    )
    shape = [sizes[axis] for axis in axes]
    speeds = rng.uniform(-1, 1, (len(shape) - 2, 2))
    data = np.empty(shape)
    for index in np.ndindex(*shape[:-2]):
        data[index] = ndimage.shift(texture, np.array(index) @ speeds, mode="grid-wrap")
    scale, units = zip(*(STEPS.get(axis, (1, "pixel")) for axis in axes), strict=True)
    return io.Image(
        (3000 + 2000 * data).astype(np.uint16),
        axes,
        scale=scale,
        units=units,
        translate=[seed * (axis == "X") for axis in axes],
        name="cells",
        channel_names=("DAPI", "GFP") if "C" in axes else (),
    )


def opened(path):
    return [Layer.create(*each) for each in get_reader(str(path))(str(path))]


def saved(layers, path):
    write_layers(str(path), [layer.as_layer_data_tuple() for layer in layers])
    (image,) = io.read(path)
    return image


def assert_same(image, expected, *, counts=0):
    if "ZC" in image.axes:
        # napari's layers are saved with their channels first.
        order = [image.axes.index(axis) for axis in expected.axes]
        fields = ("axes", "scale", "units", "translate")
        own = {name: [getattr(image, name)[i] for i in order] for name in fields}
        image = io.Image(image.data.transpose(order), "".join(own.pop("axes")), **own)
    assert (image.axes, image.units) == (expected.axes, expected.units)
    assert image.data.dtype == expected.data.dtype
    assert_allclose(image.scale, expected.scale, rtol=1e-9)
    assert_allclose(image.translate, expected.translate, atol=1e-9)
    if counts:
        assert_allclose(
            np.asarray(image.data, float), expected.data, atol=counts, rtol=0
        )
    else:
        assert_array_equal(image.data, expected.data)
