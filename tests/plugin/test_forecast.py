import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import layers
from napari_resample.actions.deskew import Deskew
from napari_resample.actions.rescale import Rescale
from napari_resample.actions.rotate import Rotate
from napari_resample.actions.shift import Shift
from napari_resample.layers._edit import Edit
from napari_resample.plugin.widgets._forecast import Forecast, View


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
@pytest.mark.parametrize(
    "plan",
    [
        lambda layer: Edit(Shift, layer, (0.5, 1.25, -2)),
        lambda layer: Edit(Rotate, layer, 30, resize=True, kernel="linear"),
        lambda layer: Edit(Rescale, layer, (3, 3, 0.5), kernel="linear"),
        lambda layer: Edit(Deskew, layer, 60),
    ],
)
def test_the_forecast_is_what_the_edit_then_gives(rng, plan, order):
    viewer = ViewerModel()
    layer = viewer.add_image(
        rng.random((5, 10, 12), np.float32), scale=(2, 1, 1), translate=(4, -3, 7)
    )
    viewer.dims.order = order
    viewer.dims.set_current_step(order[0], 3)
    world = layer.data_to_world(np.where(np.arange(3) == order[0], 3, (2, 4.5, 5.5)))
    forecast = Forecast(plan(layer), View.of(layer))
    plane = forecast.plane()
    plan(layer).run()
    assert (forecast.shape, forecast.nbytes) == (layer.data.shape, layer.data.nbytes)
    index = int(np.floor(layer.world_to_data(world)[order[0]] + 0.5))
    assert_allclose(plane.pixels, layer.data.transpose(order)[index], atol=1e-5)
    assert_allclose(plane.spacing, layer.scale[list(order[1:])])


def test_what_left_the_image_comes_back_unless_it_was_written_to(rng):
    image = rng.random((8, 8), np.float32)
    layer = ViewerModel().add_image(image)
    layers.shift(layer, 5)
    assert_array_equal(
        Forecast(Edit(Shift, layer, -5), View.of(layer)).plane().pixels, image
    )
    layer.data[0, 7] = 9
    pixels = Forecast(Edit(Shift, layer, -5), View.of(layer)).plane().pixels
    assert pixels[0, 2] == 9
    assert not pixels[:, 3:].any()


def test_only_the_plane_on_screen_is_read(rng):
    class Recording:
        shape, dtype, ndim, size = (50, 8, 8), np.dtype("f4"), 3, 3200

        def __getitem__(self, index):
            part = np.ones(self.shape, self.dtype)[index]
            read.append(part.size)
            return part

    read = []
    layer = ViewerModel().add_image(Recording(), contrast_limits=(0, 1))
    read.clear()
    forecast = Forecast(Edit(Rescale, layer, (2, 2), kernel="linear"), View.of(layer))
    assert (forecast.shape, sum(read)) == ((50, 16, 16), 0)
    forecast.plane()
    assert sum(read) == 64
