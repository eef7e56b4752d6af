"""What holds for each action, and for any sequence of them."""

import copy
import json
import warnings

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from skimage.data import gravel

from napari_resample import layers

from .scenes import askew

SHAPE = (5, 10, 12)
ACTIONS = {
    "shift": lambda layer, **more: layers.shift(layer, (0.4, -1.2), **more),
    "rotate": lambda layer, **more: layers.rotate(layer, 20, resize=True, **more),
    "affine": lambda layer, **more: layers.affine(
        layer, [[1, 0.1, 0], [0, 1, 1]], **more
    ),
    "rescale": lambda layer, **more: layers.rescale(layer, (1.3, 0.8), **more),
    "resize": lambda layer, **more: layers.resize(layer, pixel_size=0.9, **more),
    "make_isotropic": lambda layer, **more: layers.make_isotropic(
        layer, pixel_size=0.7, **more
    ),
    "deskew": lambda layer, **more: layers.deskew(layer, 60, **more),
    "bake_transform": layers.bake_transform,
    "match_grid": lambda layer, **more: layers.match_grid(
        layer, Image(np.zeros(SHAPE), translate=(1, -3, -1)), **more
    ),
}
every_action = pytest.mark.parametrize("name", ACTIONS)


@every_action
def test_dask_layers_stay_lazy(rng, name):
    data, reads = rng.random(SHAPE), []

    def read(block):
        reads.append(block.shape)
        return block

    lazy = da.from_array(data, chunks=(1, 5, 6)).map_blocks(read, meta=data[:0, :0, :0])
    layer, loaded = Image(lazy, visible=False, **askew(3)), Image(data, **askew(3))
    reads.clear()
    ACTIONS[name](layer)
    assert isinstance(layer.data, da.Array)
    assert not reads
    ACTIONS[name](loaded)
    assert loaded.data.any()
    assert_allclose(layer.data, loaded.data, atol=1e-12)
    layers.undo(layer)
    assert layer.data is lazy


@pytest.mark.parametrize("name", ["rotate", "rescale"])
def test_zarr_pyramids_stay_lazy(rng, name):
    levels = [rng.random(SHAPE), rng.random((5, 5, 6))]
    layer, loaded = Image([zarr.array(level) for level in levels]), Image(levels)
    ACTIONS[name]([layer, loaded])
    for level, expected in zip(layer.data, loaded.data, strict=True):
        assert isinstance(level, da.Array)
        assert_allclose(level, expected, atol=1e-12)


def test_an_aligned_dask_stack_stays_lazy_and_joins_later_moves():
    stack = np.stack([gravel()[2 * t :][:64, :64] / 255 for t in range(3)])
    layer, loaded = Image(da.from_array(stack, chunks=(2, 32, 32))), Image(stack)
    layers.align([layer, loaded], crop=True)
    layers.rotate([layer, loaded], 30)
    assert isinstance(layer.data, da.Array)
    assert_allclose(layer.data, loaded.data, atol=1e-12)
    middle = loaded.data[:, 20:40, 20:40]
    assert_allclose(middle, middle[[0, 0, 0]], atol=0.01)


@every_action
@pytest.mark.parametrize("kind", [Points, Shapes])
def test_empty_layers_are_accepted_and_recorded(name, kind):
    layer = kind(ndim=3, **askew(3))
    ACTIONS[name](layer)
    (entry,) = json.loads(json.dumps(layer.metadata["resample"], allow_nan=False))
    assert (entry["name"], len(layer.data), layer.ndim) == (name, 0, 3)


@every_action
@pytest.mark.parametrize("how", ["paint", "write"])
def test_what_is_drawn_between_edits_survives(name, how):
    layer = Labels(np.zeros(SHAPE, np.uint16))
    layers.rotate(layer, 10)
    if how == "paint":
        layer.brush_size = 3
        layer.paint((2, 4, 5), 900)
    else:
        layer.data[2, 4:6, 5:7] = 900
    ACTIONS[name](layer)
    assert np.unique(layer.data).tolist() == [0, 900]


@every_action
def test_napari_undo_writes_no_stale_indices(name):
    layer = Labels(np.ones(SHAPE, int), **askew(3))
    for step in (ACTIONS[name], layers.undo, layers.redo):
        layer.paint((2, 4, 4), int(layer.data.max()) + 1)
        layer.paint((2, 1, 1), 99)
        layer.undo()
        step(layer)
        expected = layer.data.copy()
        for stale in (layer.redo, layer.undo, layer.undo):
            stale()
            assert_array_equal(layer.data, expected)


@pytest.mark.slow
@every_action
def test_linked_layers_stay_registered(name):
    viewer = ViewerModel()
    ids = np.zeros(SHAPE, int)
    ids[1:4, 3:6, 5:8] = 7
    image = viewer.add_image(ids / 7, **askew(3))
    labels = viewer.add_labels(ids, **askew(3))
    spot = viewer.add_points([[2, 4, 6]], **askew(3))
    viewer.layers.link_layers([image, labels, spot])
    ACTIONS[name](image)
    index = tuple(np.rint(spot.data[0]).astype(int))
    assert labels.data[index] == 7
    assert image.data[index] > 0.8
    for layer in (labels, spot):
        assert_allclose(layer.data_to_world(index), image.data_to_world(index))


class Editing(RuleBasedStateMachine):
    """Edit four layers at random, against a history of plain copies."""

    def __init__(self):
        super().__init__()
        rng = np.random.default_rng(0)
        box = [[2, 1, 1], [2, 1, 6], [2, 5, 6], [2, 5, 1]]
        self.layers = [
            Image(rng.random(SHAPE, np.float32), **askew(3)),
            Labels(rng.integers(0, 4, SHAPE), **askew(3)),
            Points(rng.random((3, 3)) * 5, size=[1, 2, 3], **askew(3)),
            Shapes([box], shape_type="ellipse", **askew(3)),
        ]
        self.past, self.future = [], []

    def looks(self):
        names = "data scale translate rotate shear units metadata size edge_width"
        return [
            [copy.deepcopy(getattr(layer, name, None)) for name in names.split()]
            + [
                layer.affine.affine_matrix.copy(),
                np.array(layer.data_to_world((1, 2, 3))),
            ]
            for layer in self.layers
        ]

    @rule(name=st.sampled_from(list(ACTIONS)))
    def edit(self, name):
        self.past.append(self.looks())
        self.future.clear()
        ACTIONS[name](self.layers)

    @rule(index=st.integers(0, 1))
    def write(self, index):
        self.layers[index].data[0, 0, 0] += 1

    @rule()
    def drag(self):
        for layer in self.layers:
            layer.translate = layer.translate + 0.1

    @rule(index=st.integers(0, 3))
    def undo(self, index):
        self.travel(layers.undo, index, self.past, self.future)

    @rule(index=st.integers(0, 3))
    def redo(self, index):
        self.travel(layers.redo, index, self.future, self.past)

    def travel(self, step, index, source, target):
        now = self.looks()
        assert step(self.layers[index]) == bool(source)
        if source:
            assert_equal(self.looks(), source.pop())
            target.append(now)

    def teardown(self):
        while self.past:
            self.undo(0)


TestEditing = Editing.TestCase
TestEditing.settings = settings(
    max_examples=8, stateful_step_count=15, deadline=None, derandomize=True
)


@every_action
def test_float_output_is_for_images_and_is_recorded(rng, name):
    counts = rng.poisson(3, SHAPE).astype(np.uint16)
    image, ids, floats = Image(counts), Labels(counts), Image(counts.astype(np.float32))
    ACTIONS[name]([image, ids], dtype=np.float32)
    ACTIONS[name](floats)
    assert (image.data.dtype, ids.data.dtype) == (np.float32, np.uint16)
    assert_allclose(image.data, floats.data, atol=1e-4)
    assert image.metadata["resample"][-1]["parameters"]["dtype"] == "float32"
    layers.shift(image, (0.3, 0.3))
    assert image.data.dtype == np.float32


@every_action
def test_transparent_black_does_not_darken_white(name):
    picture = np.zeros((*SHAPE, 4), np.uint8)
    picture[1:4, 3:7, 4:9] = 255
    layer = Image(picture, rgb=True, **askew(3))
    with warnings.catch_warnings(action="ignore"):
        ACTIONS[name](layer)
    assert layer.data[..., 3].any()
    assert layer.data[layer.data[..., 3] > 0, :3].min() >= 254


def test_the_default_keeps_sparse_light_and_counts(rng):
    counts = np.pad(rng.poisson(0.5, (128, 128)), 30).astype(np.uint16)
    layer = Image(counts)
    layers.rotate(layer, 12)
    layers.shift(layer, (0.5, 0.5))
    assert layer.data.sum() == pytest.approx(float(counts.sum()), rel=0.003)
    layer = Image(counts)
    layers.rescale(layer, 2, preserve_sum=True)
    assert layer.data.sum() == counts.sum()
