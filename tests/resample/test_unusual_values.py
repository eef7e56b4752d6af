"""Far borders, no-data values, lists of points, and calls that SciPy reads otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import resample

INTERPOLATING = ["nearest", "linear", "spline3", "omoms5", "lanczos3", "sinc", "auto"]


@pytest.mark.parametrize("kernel", INTERPOLATING)
@pytest.mark.parametrize("mode", ["edge", "symmetric", "reflect", "wrap"])
@pytest.mark.parametrize("distance", [10, 70, 1001])
def test_a_border_mode_holds_at_any_distance(rng, kernel, mode, distance):
    image = rng.uniform(0, 255, (20, 24)).astype(np.float32)
    padded, grid = np.pad(image, distance, mode), np.indices(image.shape)
    options = {"kernel": kernel, "mode": mode}
    for down, right in [(-distance, distance), (0, -distance), (distance, 3)]:
        expected = padded[distance + down :, distance + right :][:20, :24]
        slanted = [[1, 1e-9, -down], [0, 1, -right], [0, 0, 1]]
        for result in (
            resample.warp(
                image, grid + np.reshape([down, right], (2, 1, 1)), **options
            ),
            resample.affine(image, slanted, **options),
            resample.shift(image, (1e-7 - down, 1e-7 - right), **options),
        ):
            assert_allclose(result, expected, atol=0.02)


@pytest.mark.parametrize("kernel", ["sinc", "auto", "spline3"])
@pytest.mark.parametrize("method", ["direct", "shear"])
def test_the_corners_of_a_grown_canvas_have_the_edges_value(rng, kernel, method):
    image = rng.uniform(0, 255, (400, 400))
    image[[0, -1]] = 100
    result = resample.rotate(image, 45, True, kernel=kernel, mode="edge", method=method)
    # These two corners lie some 200 px beyond the first and the last row.
    assert_allclose([result[:8, :8], result[-8:, -8:]], 100, atol=0.5)


@pytest.mark.parametrize("kernel", ["auto", "sinc", "spline3", "linear"])
@pytest.mark.parametrize("side", [128, 700])
@pytest.mark.parametrize(
    ("dtype", "no_data"),
    [("f4", -3.4028235e38), ("f4", 3.4e38), ("f8", -3.4028235e38), ("f8", -1.797e308)],
)
def test_a_no_data_pixel_is_as_local_as_a_nan(rng, kernel, side, dtype, no_data):
    image = rng.normal(100, 10, (side, side)).astype(dtype)
    image[40, 50] = np.nan
    expected = resample.shift(image, (0.3, 0.4), kernel=kernel)
    assert np.isnan(expected).sum() == 1
    image[40, 50] = expected[40, 50] = no_data
    assert_array_equal(resample.shift(image, (0.3, 0.4), kernel=kernel), expected)


@pytest.mark.parametrize("shape", [(12,), (12, 1), (1, 12)])
def test_a_line_profile_is_what_scipy_gives(rng, shape):
    frame = rng.uniform(0, 4000, (160, 160))
    points = np.array([np.linspace(20, 120, 12)] * 2).reshape(2, *shape)
    expected = ndimage.map_coordinates(frame, points, mode="reflect")
    assert_allclose(resample.warp(frame, points, kernel="spline3"), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", ["auto", "linear", "sinc"])
@pytest.mark.parametrize("shape", [(40,), (40, 1)])
@pytest.mark.filterwarnings("ignore:.*changed the total")
def test_a_points_value_does_not_depend_on_its_neighbours_in_the_list(
    rng, kernel, shape
):
    frame = rng.poisson(0.5, (160, 160)).astype(np.uint16)
    points, order = np.linspace((20, 9), (120, 150), 40).T, rng.permutation(40)
    values, shuffled = (
        resample.warp(frame, each.reshape(2, *shape), kernel=kernel)
        for each in (points, points[:, order])
    )
    assert_array_equal(shuffled, values[order])


def test_calls_that_scipy_would_read_otherwise_warn_unless_axes_are_named(rng):
    volume = rng.random((6, 7, 8))
    with pytest.warns(UserWarning, match="only the last axis"):
        moved = resample.shift(volume, 2)
    assert_array_equal(moved, resample.shift(volume, 2, axes=-1))
    with pytest.warns(UserWarning, match="read as homogeneous, for the last 2"):
        stretched = resample.affine(volume, np.diag([2, 1, 1]))
    assert_array_equal(
        stretched, resample.affine(volume, np.diag([2, 1, 1]), axes=(1, 2))
    )
