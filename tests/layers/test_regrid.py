import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import layers

from .scenes import askew, blob, blob_layer, corners, in_world, positions


class TestBakeTransform:
    def test_the_screen_shows_the_same_from_an_upright_grid(self):
        layer, centre = blob_layer((60, 90), (28, 47), 3, **askew())
        spot = Points([[28, 47]], **askew())
        layers.bake_transform([layer, spot])
        assert_allclose(layer.data, blob(layer, centre, 3), atol=1e-3)
        for each in (layer, spot):
            assert_allclose(spot.data[0] * each.scale + each.translate, centre)
            assert_allclose(each.data_to_world(spot.data[0]), centre)

    @pytest.mark.parametrize("kind", [Image, Labels])
    def test_a_quarter_turn_is_a_copy(self, rng, kind):
        data = rng.integers(0, 99, (6, 9))
        layer = kind(data, rotate=90, scale=(2, 0.3))
        before = np.sort(corners(layer), 0)
        layers.bake_transform(layer)
        assert_array_equal(layer.data, np.rot90(data))
        assert_allclose(np.sort(corners(layer), 0), before)

    def test_a_shear_of_whole_pixels_is_a_copy(self):
        layer = Image(
            np.array([[9, 200], [70, 4]]), affine=[[1, 0, 0], [1, 1, 0], [0, 0, 1]]
        )
        layers.bake_transform(layer)
        assert_array_equal(layer.data, [[9, 200, 0], [0, 70, 4]])


class TestMatchGrid:
    def test_a_rotation_in_affine_onto_a_coarser_grid(self):
        turn = [[0.8, -0.6, 4], [0.6, 0.8, -1], [0, 0, 1]]
        layer, centre = blob_layer(
            (90, 90), (44, 47), 0.7, scale=(0.1,) * 2, affine=turn
        )
        target = Image(np.zeros((50, 55)), scale=(0.2, 0.2))
        layers.match_grid(layer, target)
        assert_allclose(layer.data, blob(target, centre, 0.7), atol=1e-3)
        assert_allclose(positions(layer), positions(target))
        assert not layers.undo(target)

    def test_units_are_converted(self):
        target = Image(np.zeros((60, 90)), units="um", **askew())
        centre = np.array(target.data_to_world((30, 45)))
        corner = centre * 1000 - 20_000
        layer, _ = blob_layer(
            (81, 81), (40, 40), 3000, scale=(500, 500), translate=corner, units="nm"
        )
        spot = Points([centre * 1000], units="nm", size=1000)
        layers.match_grid([layer, spot], target)
        assert layer.units == spot.units == target.units
        assert_allclose(layer.data, blob(target, centre, 3), atol=1e-3)
        assert_allclose(spot.data, [[30, 45]])
        assert_allclose(spot.size, 2)

    def test_axes_that_only_one_has(self, rng):
        data = rng.integers(1, 9, (3, 8, 8))
        stack = Labels(data, scale=(5, 1, 1), translate=(2, 0, 0))
        layers.match_grid(stack, Image(np.zeros((4, 5)), translate=(1, 2)))
        assert_array_equal(stack.data, data[:, 1:5, 2:7])
        assert_array_equal([stack.scale, stack.translate], [(5, 1, 1), (2, 1, 2)])
        flat = Image(data[0])
        layers.match_grid(flat, stack)
        assert_array_equal(flat.data, data[0, 1:5, 2:7])

    def test_a_linked_target_is_left_alone(self):
        viewer = ViewerModel()
        layer = viewer.add_image(np.ones((8, 8)))
        target = viewer.add_image(np.zeros((4, 4)), scale=(2, 2))
        viewer.layers.link_layers([layer, target], ("visible",))
        layers.match_grid(layer, target)
        assert layer.data.shape == (4, 4)
        assert not layers.undo(target)

    def test_bad_targets(self):
        layer = Image(np.eye(4))
        with pytest.raises(TypeError, match="not Points"):
            layers.match_grid(layer, Points())
        with pytest.raises(ValueError, match="the target itself"):
            layers.match_grid(layer, layer)


class TestDeskew:
    @pytest.mark.parametrize("coverslip", [False, True])
    @pytest.mark.parametrize(("angle", "axis"), [(32, -1), (-50, -2)])
    def test_a_ball_comes_out_round_under_its_point(self, angle, axis, coverslip):
        shape, spacing, index = (61, 41, 41), (0.9, 1, 1), (30, 20, 20)
        offsets = (np.moveaxis(np.indices(shape), 0, -1) - index) * spacing
        radians = np.radians(angle)
        offsets[..., axis] += offsets[..., 0] * np.cos(radians) * np.sign(angle)
        offsets[..., 0] *= np.sin(radians)
        layer = Image(np.exp(-(offsets**2).sum(-1) / 18), scale=spacing)
        own, apart = (
            Points([index], scale=spacing),
            Points([np.multiply(index, spacing)]),
        )
        layers.deskew([layer, own, apart], angle, axis=axis, coverslip=coverslip)
        (centre,) = in_world(layer, own.data)
        assert_allclose(layer.data, blob(layer, centre, 3), atol=5e-3)
        assert_allclose(in_world(own, own.data), [centre])
        assert_allclose(in_world(apart, apart.data), [centre])

    def test_layers_on_other_grids_stay_registered(self):
        image = Image(np.ones((6, 2, 8, 3)), rgb=True, scale=(2, 1, 1))
        labels = Labels(np.array([[[7]], [[9]]]), scale=(4, 1, 1), translate=(2, 0, 3))
        layers.deskew([image, labels], 60)
        assert image.data.shape == (6, 2, 13, 3)
        found = in_world(labels, np.argwhere(labels.data))
        assert_allclose(found, [[3**0.5, 0, 4], [3 * 3**0.5, 0, 6]])

    @pytest.mark.parametrize(
        ("shape", "angle", "axis", "message"),
        [
            ((5, 5), 30, -1, "2 axes"),
            ((5,) * 3, 0, -1, "angle"),
            ((5,) * 3, 9, 0, "axis"),
        ],
    )
    def test_bad_input_names_its_cause(self, shape, angle, axis, message):
        with pytest.raises(ValueError, match=message):
            layers.deskew(Image(np.zeros(shape)), angle, axis=axis)
