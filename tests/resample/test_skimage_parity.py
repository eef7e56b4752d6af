"""Generated calls give what the installed scikit-image gives."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import transform

from napari_resample import resample

from .reference import MODES

DTYPES = ["?", "u1", "i1", "u2", "i2", "i4", "f2", "f4", "f4", "f8", "f8", "f8"]
CALLS = 300


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *options):
        return options[self.rng.integers(len(options))]

    def shape(self, ndim):
        most = self.one(6, 30) if ndim < 3 else 9
        return tuple(self.rng.integers(1, most, ndim).tolist())

    def image(self, ndim):
        dtype, shape = np.dtype(self.one(*DTYPES)), self.shape(ndim)
        if dtype.kind in "iu":
            limits = np.iinfo(dtype)
            return self.rng.integers(limits.min, limits.max, shape, dtype, True)
        values = self.rng.random(shape)
        return values > 0.5 if dtype.kind == "b" else (3 * values - 1).astype(dtype)

    def some(self, **choices):
        return {k: self.one(*v) for k, v in choices.items() if self.rng.random() < 0.7}

    def options(self):
        return self.some(
            order=[None, 0, 0, 1, 2, 3, 3, 4, 5],
            mode=MODES,
            cval=[0, 1, 0.5, -3, 7],
            clip=[True, False],
            preserve_range=[True, False],
        )

    def smoothing(self):
        return self.some(
            anti_aliasing=[None, True, False], anti_aliasing_sigma=[None, None, 0.8]
        )

    def resize(self):
        image = self.image(self.one(1, 2, 2, 3))
        shape = self.shape(max(image.ndim + self.one(0, 0, 0, -1, 1), 1))
        return (image, shape), self.options() | self.smoothing()

    def rescale(self):
        image, channels = self.image(self.one(2, 3)), self.one(None, None, 0, -1)
        factors = self.rng.uniform(0.2, 2.5, image.ndim - (channels is not None))
        options = self.options() | self.smoothing() | {"channel_axis": channels}
        return (image, self.one(0.5, 2, 1.5, tuple(factors))), options

    def rotate(self):
        angle = self.one(45, 90, -30, 180, *self.rng.uniform(-400, 400, 4))
        extra = self.some(resize=[True, False], center=[None, (1, 2), (0.3, -1.7)])
        return (self.image(self.one(2, 2, 3)), angle), self.options() | extra

    def warp(self):
        image = self.image(self.one(2, 2, 3))
        matrix = np.eye(3) + self.rng.normal(
            0, [[0.3, 0.3, 3]] * 2 + [[0.004, 0.004, 0]]
        )
        spread = np.reshape(image.shape, (-1, 1, 1))
        inverse_map, arguments = self.one(
            (matrix, None),
            (np.array([[1, 0, -1.5], [0, 2, 0.5], [0, 0, 1]]), None),
            (transform.ProjectiveTransform(matrix), None),
            (
                transform.AffineTransform(
                    matrix * [[1], [1], [0]] + np.diag([0, 0, 1])
                ).inverse,
                None,
            ),
            (transform.EuclideanTransform(rotation=0.4, translation=(1, -2)), None),
            (lambda xy: xy * 1.25 - 7.5, None),
            (lambda xy, size: xy + size * np.sin(xy[:, ::-1]), {"size": 2.2}),
            (self.rng.uniform(-2, 3, (image.ndim, 4, 5)) * spread, None),
        )
        shape = self.one(None, self.shape(2), self.shape(2) + image.shape[2:])
        return (image, inverse_map, arguments, shape), self.options()

    def swirl(self):
        extra = self.some(
            center=[(2, 3.5)],
            strength=[3, -1],
            radius=[10, 40],
            rotation=[0.3],
            output_shape=[self.shape(2)],
        )
        return (self.image(self.one(2, 2, 3)),), self.options() | extra

    def warp_polar(self):
        channels = self.one(None, None, 0, -1)
        extra = self.some(
            center=[(2, 3.5)],
            radius=[5, 12.5],
            scaling=["linear", "log"],
            output_shape=[self.shape(2)],
        )
        image = self.image(2 if channels is None else 3)
        return (image,), self.options() | extra | {"channel_axis": channels}

    def downscale_local_mean(self):
        image = self.image(self.one(1, 2, 3))
        factors = self.one(2, tuple(self.rng.integers(1, 5, image.ndim).tolist()))
        return (image, factors), self.some(cval=[0, 1, 2.5], clip=[True, False])

    def resize_local_mean(self):
        image, channels = self.image(self.one(2, 3)), self.one(None, None, 0, -1)
        options = self.some(grid_mode=[True, False], preserve_range=[True, False])
        shape = self.shape(image.ndim - (channels is not None))
        return (image, shape), options | {"channel_axis": channels}


NAMES = [
    "resize",
    "rescale",
    "rotate",
    "warp",
    "swirl",
    "warp_polar",
    "downscale_local_mean",
    "resize_local_mean",
]


def outcome(function, arguments, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*arguments, **options)
        except Exception as error:
            return error, []
    return result, [str(w.message)[:12] for w in caught if w.category is UserWarning]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_generated_calls_agree(name):
    compared = 0
    for seed in range(CALLS):
        arguments, options = getattr(Draw(seed), name)()
        theirs, their_warnings = outcome(getattr(transform, name), arguments, options)
        ours, our_warnings = outcome(getattr(resample, name), arguments, options)
        image = arguments[0]
        call = f"seed {seed}: {image.dtype}{image.shape} {arguments[1:]} {options}"
        if isinstance(theirs, RuntimeError) and image.dtype == np.float16:
            assert ours.dtype == np.float32, call
            continue
        if isinstance(theirs, Exception):
            assert isinstance(ours, type(theirs)), call
            continue
        if isinstance(ours, Exception):
            raise AssertionError(call) from ours
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), call
        assert our_warnings == their_warnings, call
        if name == "resize_local_mean" and np.isnan(theirs).any():
            # It divides by zero on an axis of one pixel.
            assert np.isfinite(ours).all(), call
            continue
        span = max(np.ptp(theirs.astype(float)), np.abs(theirs.astype(float)).max(), 1)
        tolerance = {"e": 2e-3, "f": 1e-4}.get(theirs.dtype.char, 1e-6) * span
        assert_allclose(ours.astype(float), theirs, 0, tolerance, err_msg=call)
        compared += 1
    assert compared > CALLS * 0.8


@pytest.mark.parametrize("name", NAMES)
def test_arguments_come_in_the_same_order(name):
    def positional(function):
        parameters = inspect.signature(function).parameters.values()
        return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]

    assert positional(getattr(resample, name)) == positional(getattr(transform, name))


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("ignore:Bi-quadratic")
def test_large_images_agree_across_blocks(rng, order, mode):
    image = rng.random((530, 510))
    for name, argument in [("rotate", 45), ("resize", (700, 380))]:
        ours, theirs = (
            getattr(m, name)(image, argument, order=order, mode=mode)
            for m in (resample, transform)
        )
        assert_allclose(ours, theirs, 0, 1e-6)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_nan_is_no_less_local(rng, order):
    image = rng.random((15, 17))
    image[7, 7] = np.nan
    for options in (
        {"angle": 33},
        {"angle": 33, "cval": np.nan},
        {"angle": 0, "cval": np.nan},
    ):
        theirs = transform.rotate(image, order=order, **options)
        ours = resample.rotate(image, order=order, **options)
        known = ~np.isnan(theirs)
        assert_allclose(ours[known], theirs[known], atol=1e-12)
        assert np.isnan(ours[5:10, 5:10]).any()


def test_a_map_is_called_once_on_all_pixels():
    table = np.indices((600, 500)).reshape(2, -1).T + 0.5
    image = np.random.default_rng(0).random((500, 600))
    assert_allclose(
        resample.warp(image, lambda _: table), transform.warp(image, lambda _: table)
    )


class TestWhereScikitImageIsWrong:
    def test_a_3d_transform(self, rng):
        volume = rng.random((4, 5, 6))
        moved = resample.warp(
            volume,
            transform.EuclideanTransform(translation=(2, 0, 1), dimensionality=3),
        )
        assert_allclose(moved[:-1, :, :-2], volume[1:, :, 2:])

    def test_big_endian_input(self, rng):
        image = rng.random((6, 7))
        assert_allclose(
            resample.rotate(image.astype(">f8"), 20), transform.rotate(image, 20)
        )

    def test_64_bit_ids(self):
        ids = 2**62 + np.arange(6).reshape(2, 3)
        assert_array_equal(resample.resize(ids, (4, 3), order=0), ids.repeat(2, 0))
        assert_array_equal(resample.rotate(ids, 180, order=0), ids[::-1, ::-1])

    def test_local_mean_with_channels(self, rng):
        image = rng.random((3, 8, 8))
        expected = image.reshape(3, 4, 2, 4, 2).mean(axis=(2, 4))
        for shape in ((3, 4, 4), [4, 4]):
            assert_allclose(
                resample.resize_local_mean(image, shape, channel_axis=0), expected
            )


def test_means_of_constants_and_small_integers_are_exact():
    assert_array_equal(resample.resize_local_mean(np.ones((2, 4, 6)), (3, 6, 9)), 1)
    ramp = np.arange(24, dtype=np.float32).reshape(4, 6)
    assert_array_equal(resample.downscale_local_mean(ramp, (2, 3)), [[4, 7], [16, 19]])


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("resize", (np.ones((4, 4, 3)), (4,)), {}),
        ("resize", (np.ones((4, 4)), (0, 4)), {}),
        ("resize", (np.ones((4, 4)), (2, 2)), {"order": 6}),
        ("resize", (np.ones((4, 4)), (2, 2)), {"mode": "nearest"}),
        ("resize", (np.ones((4, 4)), (2, 2)), {"anti_aliasing_sigma": -1}),
        ("resize", (np.ones((4, 4), complex), (2, 2)), {}),
        ("rescale", (np.ones((4, 4, 3)), (2, 2)), {}),
        ("rescale", (np.ones((4, 4, 3)), 2), {"channel_axis": 3}),
        ("rotate", (np.ones((4, 3, 3, 3)), 10), {}),
        ("warp", (np.ones((4, 3, 3, 3)), transform.SimilarityTransform()), {}),
        ("warp", (np.ones(0), transform.SimilarityTransform()), {}),
        ("warp", (np.ones((4, 4, 0)), transform.SimilarityTransform()), {}),
        ("warp", (np.ones((4, 4)), np.ones((4, 2, 2))), {}),
        ("warp", (np.ones((4, 4)), lambda xy: xy), {"output_shape": (13.1, 19.5)}),
        ("warp_polar", (np.ones((4, 4, 3)),), {}),
        ("warp_polar", (np.ones((4, 4)),), {"channel_axis": -1}),
        ("warp_polar", (np.ones((4, 4)),), {"scaling": None}),
        ("downscale_local_mean", (np.ones((4, 4)), (2, 2, 2)), {}),
        ("downscale_local_mean", (np.ones((4, 4)), 0), {}),
        ("downscale_local_mean", (np.ones((4, 4)), 1.5), {}),
        ("resize_local_mean", (np.ones((4, 4, 3)), (2, 2, 1)), {"channel_axis": -1}),
    ],
)
def test_errors_have_the_same_type(name, arguments, options):
    theirs, _ = outcome(getattr(transform, name), arguments, options)
    assert isinstance(theirs, Exception)
    with pytest.raises(type(theirs)):
        getattr(resample, name)(*arguments, **options)
