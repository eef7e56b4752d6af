import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

from napari_resample import resample
from napari_resample.resample import kernels

from . import reference

FINITE = [name for name in kernels.names() if name not in ("sinc", "auto")]
FREQUENCIES = np.array([0, 0.1, 0.25, 0.45, 0.5, 0.8, 1.3])


@pytest.mark.parametrize("name", reference.BASES)
def test_impulse_response_is_the_formula(name):
    x = np.arange(-12, 12, 0.13) + 0.001
    expected = reference.weights(name, x + 40, 81, "wrap")[:, 40]
    assert_allclose(kernels.get(name)(x), expected, atol=1e-11)


@pytest.mark.parametrize("name", FINITE)
def test_frequency_response_is_the_transform_of_the_impulse_response(name):
    kernel, x = kernels.get(name), (np.arange(-70 * 200, 70 * 200) + 0.5) / 200
    expected = np.cos(2 * np.pi * FREQUENCIES[:, None] * x) @ kernel(x) / 200
    assert_allclose(kernel.frequency_response(FREQUENCIES), expected, atol=1e-4)


def test_responses_of_the_box_the_triangle_and_the_sinc():
    assert_allclose(
        kernels.get("nearest").frequency_response(FREQUENCIES), np.sinc(FREQUENCIES)
    )
    assert_allclose(
        kernels.get("linear").frequency_response(FREQUENCIES), np.sinc(FREQUENCIES) ** 2
    )
    assert_array_equal(
        kernels.Sinc().frequency_response(FREQUENCIES), [1, 1, 1, 1, 0.5, 0, 0]
    )


@pytest.mark.parametrize("a", [-0.5, -0.75, -1, -2.9])
def test_keys_for_any_slope(a):
    t = np.linspace(0, 2, 41)
    expected = np.where(
        t < 1, (a + 2) * t**3 - (a + 3) * t**2 + 1, a * (t**3 - 5 * t**2 + 8 * t - 4)
    )
    assert_allclose(kernels.Keys(a)(-t), expected, atol=1e-14)


@pytest.mark.parametrize(("b", "c"), [(0, 0.5), (1, 0), (0.2, 0.9)])
def test_mitchell_for_any_b_and_c(b, c):
    x, kernel = np.linspace(-3, 3, 61), kernels.Mitchell(b, c)
    assert_allclose(kernel(x), reference.mitchell(b, c, x), atol=1e-14)
    assert kernel.interpolating == (b == 0)


@pytest.mark.parametrize(
    ("n", "poles"),
    [
        (3, [-0.344131154255050]),
        (5, [-0.475812710008440, -0.070925718968685]),
        (7, [-0.568537618002293, -0.155700774677358, -0.019768425383861]),
    ],
)
def test_omoms_poles_are_the_published_ones(n, poles):
    assert_allclose(kernels.OMoms(n)._poles, poles, atol=2e-15)


@pytest.mark.parametrize(("frequency", "worst"), [(0.05, 8.5e-4), (0.25, 7.5e-3)])
def test_sliding_sinc_is_as_exact_as_a_dct_window(frequency, worst):
    x = np.arange(200)
    for u in (0.1, 0.3, 0.49):
        moved = resample.shift(
            np.exp(2j * np.pi * frequency * x), u, kernel="sliding-sinc"
        )
        error = moved - np.exp(2j * np.pi * frequency * (x - u))
        assert np.abs(error[20:-20]).max() < worst


def test_wiener_solves_the_normal_equations(rng):
    # A line whose autocorrelation at lag k is known: white noise under a short filter.
    taps = np.array([1, 2.5, 3, 2, 1.2, 0.5])
    line = np.convolve(rng.standard_normal(400_000), taps, "valid")
    lagged = np.r_[np.correlate(taps, taps, "full")[5:], np.zeros(9)]
    k, l = np.ogrid[1:4, 1:4]  # noqa: E741
    system = np.block(
        [
            [lagged[abs(2 * (k - l))] + lagged[2 * (k + l - 1)], np.ones((3, 1))],
            [np.ones((1, 3)), 0],
        ]
    )
    expected = np.linalg.solve(system, [*lagged[[1, 3, 5]], 0.5])[:3]
    assert_allclose(kernels.Wiener.fit(line, 6)([0.5, 1.5, 2.5]), expected, atol=3e-3)


@pytest.mark.parametrize("picture", [data.camera, data.gravel])
def test_wiener_predicts_better_than_fixed_kernels_of_its_length(picture):
    fine = picture().astype(float)

    def error(kernel):
        return np.std(
            (resample.upsample(fine[:, ::2], 2, axes=1, kernel=kernel) - fine)[:, 8:-8]
        )

    trained = error(kernels.Wiener.fit(fine, 6, axes=[1]))
    assert trained < min(error("cubic"), error("lanczos3"), error("linear"))
    assert error("wiener") == error(kernels.Wiener.fit(fine[:, ::2], axes=[1]))


@pytest.mark.parametrize("support", [1, 1.3])
def test_a_custom_kernel_is_used_exactly(rng, support):
    def tent(x):
        return np.maximum(1 - np.abs(x) / support, 0)

    image, points = rng.random((9, 11)), rng.uniform(1, 7, (2, 30))
    rows, columns = (
        tent(x[:, None] - np.arange(n))
        for x, n in zip(points, image.shape, strict=True)
    )
    expected = (
        np.einsum("ab,pa,pb->p", image, rows, columns) / rows.sum(1) / columns.sum(1)
    )
    kernel = kernels.Custom(tent, support)
    assert_allclose(resample.warp(image, points, kernel=kernel), expected, atol=1e-13)
    moved = resample.shift(image, np.array([4, 4]) - points[:, 0], kernel=kernel)
    assert_allclose(moved[4, 4], expected[0])


@pytest.mark.parametrize("name", kernels.names())
def test_named_kernels_survive_pickling(name):
    assert pickle.loads(pickle.dumps(kernels.get(name))) == kernels.get(name)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kernels.BSpline(10), "from 0 to 9"),
        (lambda: kernels.BSpline(2.5), "whole"),
        (lambda: kernels.OMoms(4), "3, 5 or 7"),
        (lambda: kernels.Keys(np.nan), "finite"),
        (lambda: kernels.Gaussian(0), "sigma"),
        (lambda: kernels.SlidingSinc(8), "odd"),
        (lambda: kernels.Sinc(nyquist="all"), "nyquist"),
        (lambda: kernels.Sinc(sampler="sinc"), "sampler"),
        (lambda: kernels.Wiener.fit(np.ones((20, 20))), "vary"),
        (lambda: kernels.Wiener(5), "even"),
        (lambda: kernels.Custom(lambda x: 0 * x, 2), "positive sum"),
        (lambda: kernels.get(np.sinc), "Custom"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
