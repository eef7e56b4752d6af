import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import transform

from benchmarks.harness import peak_bytes, snr
from benchmarks.scenes import rotation, sources, wave_packets
from napari_resample import resample
from napari_resample.resample import kernels

from . import reference
from .reference import MODES

# One kernel for each compiled form: the number of taps, odd or even, exact or fitted.
FORMS = [
    "nearest",
    "linear",
    "spline2",
    "cubic",
    "lanczos2",
    "omoms5",
    "lanczos4",
    "spline9",
    "sliding-sinc",
]
INTERPOLATING = [name for name in kernels.names() if kernels.get(name).interpolating]


@pytest.mark.parametrize("kernel", [*reference.BASES, "sinc"])
def test_warp_equals_the_defining_sum(rng, kernel):
    image, points = rng.random((21, 26)), rng.uniform(-30, 55, (2, 10, 9))
    points[:, :6] = rng.uniform(-1, 21, (2, 6, 9))
    for mode in MODES if kernel != "sinc" else set(MODES) - {"edge"}:
        expected = reference.pointwise(image, points, kernel, mode, 0.3)
        for dtype, tolerance in [
            (np.float64, 2e-8 if kernel == "sinc" else 1e-11),
            (np.float32, 2e-5),
        ]:
            result = resample.warp(
                image.astype(dtype), points, mode=mode, cval=0.3, kernel=kernel
            )
            assert_allclose(result, expected, 0, tolerance, err_msg=mode)


@pytest.mark.parametrize(
    "kernel", ["nearest", "linear", "spline3", "lanczos3", "kaiser", "sinc"]
)
@pytest.mark.parametrize("shape", [(17,), (1, 9), (10, 11, 12), (3, 4, 2, 5)])
def test_affine_equals_the_defining_sum_in_any_dimension(rng, kernel, shape):
    image, ndim = rng.random(shape), len(shape)
    for tilt, mode in [(0, "constant"), (0.005, "reflect")]:
        matrix = np.eye(ndim + 1) + rng.normal(
            0, [[0.1] * ndim + [1]] * ndim + [[tilt] * ndim + [0]]
        )
        sizes = tuple(min(n + 1, 6) for n in shape)
        expected = reference.pointwise(image, sources(matrix, sizes), kernel, mode)
        result = resample.affine(
            image, matrix, sizes, kernel=kernel, mode=mode, anti_aliasing=False
        )
        assert_allclose(result, expected, 0, 1e-7 if kernel == "sinc" else 1e-11)


@pytest.mark.parametrize("shape", [(700, 530), (70, 90, 100)])
def test_large_affines_match_ndimage_on_any_number_of_threads(rng, shape):
    image, matrix = (
        rng.random(shape),
        rotation(shape, 17) @ rotation(shape, 8, (0, len(shape) - 1)),
    )
    expected = ndimage.affine_transform(image, np.linalg.inv(matrix), mode="mirror")
    result = resample.affine(image, matrix, mode="reflect")
    assert_allclose(result, expected, atol=1e-9)
    assert_array_equal(
        result, resample.affine(image, matrix, mode="reflect", workers=1)
    )


@pytest.mark.parametrize(
    ("kernel", "degree"),
    [
        ("linear", 1),
        ("mitchell", 1),
        ("cubic", 2),
        *((f"spline{n}", n) for n in range(2, 10)),
        ("omoms3", 3),
        ("omoms5", 5),
        ("omoms7", 7),
    ],
)
def test_polynomials_up_to_the_order_are_reproduced(kernel, degree):
    def polynomial(y, x):
        return ((y - 80) / 20 - 0.3) ** degree + (
            (x - 80) / 20 + (y - 80) / 50
        ) ** degree

    shape, matrix = (161, 161), rotation((161, 161), 31)
    result = resample.affine(polynomial(*np.indices(shape)), matrix, kernel=kernel)
    assert_allclose(
        result[70:90, 70:90],
        polynomial(*sources(matrix, shape))[70:90, 70:90],
        atol=1e-8,
    )


@pytest.mark.parametrize("kernel", INTERPOLATING)
@pytest.mark.parametrize("method", ["direct", "shear"])
def test_quarter_turns_are_exact(rng, kernel, method):
    image = rng.integers(0, 2**63, (6, 10))
    for turns in range(-2, 6):
        assert_array_equal(
            resample.rotate(
                image, 90 * turns, resize=True, kernel=kernel, method=method
            ),
            np.rot90(image, turns),
        )


def test_a_matrix_that_is_axis_aligned_agrees_with_the_general_path(rng):
    image = rng.random((9, 12, 7))
    matrix = np.array(
        [[0, 0, 1.3, 0.2], [-1.1, 0, 0, 9.4], [0, 1, 0, -0.7], [0, 0, 0, 1]]
    )
    for kernel in ("cubic", "spline3", "sinc"):
        expected = reference.pointwise(
            image, sources(matrix, (5, 6, 4)), kernel, "constant"
        )
        assert_allclose(
            resample.affine(image, matrix, (5, 6, 4), kernel=kernel),
            expected,
            atol=1e-11,
        )


@pytest.mark.parametrize("kernel", ["cubic", "sinc", "label"])
def test_stacks_are_their_planes(rng, kernel):
    stack = rng.integers(50, 200, (2, 12, 6, 13), dtype=np.uint8)
    result = resample.rotate(stack, 25, resize=True, kernel=kernel, axes=(3, 1))
    for t, c in np.ndindex(2, 6):
        assert_array_equal(
            result[t, :, c].T,
            resample.rotate(stack[t, :, c].T, 25, resize=True, kernel=kernel),
        )
    in_plane = resample.affine(stack, rotation(stack.shape, 25, (3, 1)), kernel=kernel)
    assert_allclose(
        in_plane,
        resample.rotate(stack, 25, kernel=kernel, axes=(3, 1)),
        atol=kernel != "label",
    )


class TestSinc:
    shape = (160, 180)
    scene = staticmethod(wave_packets(shape))

    @pytest.mark.parametrize("mode", MODES)
    def test_rotate_affine_and_warp_give_the_band_limited_image(self, mode):
        image, matrix = self.scene(np.indices(self.shape)), rotation(self.shape, 17)
        positions = sources(matrix, self.shape)
        for result in (
            resample.rotate(image, 17, mode=mode, kernel="sinc"),
            resample.affine(image, matrix, mode=mode, kernel="sinc"),
            resample.warp(image, positions, mode=mode, kernel="sinc"),
        ):
            assert snr(result, self.scene(positions)) > 110

    def test_a_gentle_ripple_is_not_blurred(self):
        grid = np.indices(self.shape)
        positions = grid + np.sin(grid[::-1] / 11)
        assert (
            snr(
                resample.warp(self.scene(grid), positions, kernel="sinc"),
                self.scene(positions),
            )
            > 110
        )

    def test_the_classic_zoom_is_as_good_as_its_finer_grid(self):
        image, truth = (
            self.scene(np.indices(self.shape)),
            self.scene(sources(rotation(self.shape, 17), self.shape)),
        )
        plain, zoomed = (
            snr(resample.rotate(image, 17, kernel=kernel), truth)
            for kernel in ("nearest", kernels.Sinc(oversample=8, sampler="nearest"))
        )
        assert zoomed - plain == pytest.approx(20 * np.log10(8), abs=1.5)

    def test_a_volume_too_large_is_refused_with_the_size_needed(self):
        with pytest.raises(ValueError, match=r"sinc warp.*GB"):
            resample.warp(
                np.broadcast_to(np.uint8(1), (4000,) * 3),
                np.mgrid[:4000:50, :4000:50, :4000:50],
                kernel="sinc",
            )


class TestShear:
    @pytest.mark.parametrize("angle", [3, -40, 45, 100, 200, -110])
    @pytest.mark.parametrize(
        ("kernel", "decibels"),
        [("sinc", 90), ("spline5", 70), ("cubic", 30), ("kaiser", 70)],
    )
    def test_agrees_with_the_scene(self, angle, kernel, decibels):
        shape = (90, 111)
        scene = wave_packets(shape, top=0.15)
        result = resample.rotate(
            scene(np.indices(shape)), angle, kernel=kernel, method="shear"
        )
        assert snr(result, scene(sources(rotation(shape, angle), shape))) > decibels

    @pytest.mark.parametrize("mode", MODES)
    @pytest.mark.parametrize("options", [{"resize": True}, {"center": (10, 45.5)}])
    @pytest.mark.parametrize("kernel", ["sinc", "spline3"])
    def test_borders_are_those_of_the_direct_method(self, rng, mode, options, kernel):
        smoothing = {"wrap": "wrap", "reflect": "mirror"}.get(mode, "reflect")
        image = 5 + ndimage.gaussian_filter(
            rng.standard_normal((50, 70)), 4, mode=smoothing
        )
        for angle in (33, -125):
            direct, shear = (
                resample.rotate(
                    image,
                    angle,
                    mode=mode,
                    cval=np.nan,
                    kernel=kernel,
                    method=method,
                    **options,
                )
                for method in ("direct", "shear")
            )
            assert_allclose(shear, direct, atol=2e-3)

    @given(
        st.sampled_from([(16, 16), (15, 15), (12, 17), (1, 6)]),
        st.floats(-360, 360) | st.sampled_from([45, 135, 90, 30, 60]),
        st.sampled_from([None, (3, 4.5)]),
    )
    def test_the_reversible_form_returns_the_input(self, shape, angle, center):
        image = np.random.default_rng(0).random(shape)
        options = {
            "center": center,
            "mode": "wrap",
            "kernel": kernels.Sinc("keep"),
            "method": "shear",
        }
        back = resample.rotate(
            resample.rotate(image, angle, **options), -angle, **options
        )
        assert_allclose(back, image, 0, 1e-11)

    @pytest.mark.parametrize("angle", [24, -70, 160])
    def test_the_reversible_form_is_a_rotation(self, angle):
        scene = wave_packets((80, 80), top=0.2, width=5)
        result = resample.rotate(
            scene(np.indices((80, 80))),
            angle,
            mode="wrap",
            kernel=kernels.Sinc("keep"),
            method="shear",
        )
        assert snr(result, scene(sources(rotation((80, 80), angle), (80, 80)))) > 100


@pytest.mark.parametrize(
    "kernel", ["linear", "cubic", "spline3", "lanczos4", "sinc", "area"]
)
class TestAntiAliasing:
    def shrinkers(self, image, linear, kernel):
        size = (24, 24)
        matrix = np.eye(3)
        matrix[:2] = np.c_[
            linear, 11.5 - linear @ (np.array(image.shape) - 1) / 2 + 0.07
        ]
        tilted = matrix + np.array([[0] * 3, [0] * 3, [1e-5, 0, 0]])
        inverse = transform.AffineTransform(
            np.linalg.inv(matrix)[[1, 0, 2]][:, [1, 0, 2]]
        )
        yield resample.affine(image, matrix, size, kernel=kernel)
        yield resample.affine(image, tilted, size, kernel=kernel)
        yield resample.warp(image, inverse, output_shape=size, kernel=kernel)
        yield resample.warp(
            image, lambda xy: inverse(xy), output_shape=size, kernel=kernel
        )
        yield resample.warp(image, sources(matrix, size), kernel=kernel)
        yield resample.splat(
            image, sources(np.linalg.inv(matrix), image.shape), size, kernel=kernel
        )

    @pytest.mark.parametrize("angle", [0, 30])
    @pytest.mark.parametrize("scales", [(0.25, 0.25), (0.5, 0.25)])
    def test_stripes_become_grey(self, kernel, angle, scales):
        linear = rotation((1, 1), angle)[:2, :2] @ np.diag(scales)
        for result in self.shrinkers(np.tile([0.0, 1], (200, 100)), linear, kernel):
            assert_allclose(result, 0.5, atol=0.01)

    @pytest.mark.slow
    def test_noise_is_averaged(self, rng, kernel):
        for result in self.shrinkers(
            rng.standard_normal((200, 200)), rotation((1, 1), 20)[:2, :2] / 5, kernel
        ):
            assert 0.11 < result.std() < 0.23

    def test_only_the_direction_that_shrinks_is_filtered(self, kernel):
        def waves(y, x):
            return np.cos(0.6 * (y + x)), np.cos(2 * (y - x))

        linear = np.diag([1, 0.2]) @ rotation((1, 1), -45)[:2, :2]
        kept, removed = waves(*np.indices((200, 200)))
        for result in self.shrinkers(kept + removed, linear, kernel):
            assert result.std() == pytest.approx(kept.std(), rel=0.09)


def test_a_shear_leaves_a_smooth_scene_as_it_is():
    scene, matrix = (
        wave_packets((90, 90), top=0.05),
        np.array([[1, 0.4, -18], [0, 1, 0], [0, 0, 1]]),
    )
    result = resample.affine(scene(np.indices((90, 90))), matrix, kernel="spline5")
    assert snr(result, scene(sources(matrix, (90, 90)))) > 60


@pytest.mark.parametrize("mode", MODES)
def test_labels_are_the_strongest_of_their_smoothed_masks(rng, mode):
    labels = rng.integers(0, 3, (3, 4)).repeat(8, 0).repeat(7, 1)
    points = rng.uniform(-6, 32, (2, 40, 40))
    rows, columns = (
        reference.bspline(3, x.reshape(-1, 1) - np.arange(-12, n + 12))
        @ reference.extension(n, mode, 12)
        for x, n in zip(points, labels.shape, strict=True)
    )
    votes = [np.einsum("ab,pa,pb->p", labels == i, rows, columns) for i in range(3)]
    shown = (
        reference.pointwise(np.ones(labels.shape), points, "nearest", mode) > 0
    ).ravel()
    result = resample.warp(labels, points, mode=mode, kernel="label")
    assert_array_equal(result.ravel()[shown], np.argmax(votes, axis=0)[shown])


@pytest.mark.parametrize("kernel", [*FORMS, "sinc", "label", "gaussian"])
@pytest.mark.parametrize("mode", MODES)
def test_wild_positions_stay_in_bounds(rng, kernel, mode):
    wild = [
        np.nan,
        np.inf,
        -np.inf,
        1e300,
        -1e300,
        2.0**63,
        -1e18,
        3e9,
        -0.5,
        0.5,
        0,
        19.5,
        20,
    ]
    for shape in [(1, 1), (1, 20), (20, 20), (1,)]:
        points = rng.choice(wild, (len(shape), 12, 12))
        result = resample.warp(
            np.full(shape, 3.0), points, mode=mode, cval=3, kernel=kernel
        )
        assert_allclose(result, 3, rtol=1e-7)
    singular = [
        np.zeros((3, 3)),
        np.ones((3, 3)),
        np.diag([1, 0, 1.0]),
        np.diag([1e200, 1e-200, 1]),
        [[1, 0, 0], [0, 1, 0], [0.3, 0, -1]],
        [[1e7, 1, 0], [3, 1e9, 0], [0, 0, 1]],
    ]
    for matrix in singular:
        result = resample.warp(
            np.full((7, 8), 3.0), np.array(matrix), mode=mode, cval=3, kernel=kernel
        )
        assert_allclose(result, 3, rtol=1e-7)


@pytest.mark.parametrize("kernel", ["linear", "spline3", "lanczos3", "sinc", "label"])
def test_any_small_shape_turns_and_resizes(kernel):
    for shape in [(1, 1), (1, 9), (2, 3), (8, 8), (17, 33), (40, 137), (9, 10, 3)]:
        image, sizes = np.full(shape, 5.0), (shape[1] + 3, max(shape[0] // 3, 1))
        assert_allclose(resample.resize(image, sizes, kernel=kernel), 5)
        for method in ("direct", "shear"):
            turned = resample.rotate(
                image, 50, True, cval=5, kernel=kernel, method=method
            )
            assert_allclose(turned, 5)


@pytest.mark.parametrize("kernel", ["linear", "spline3", "sinc", "label"])
@pytest.mark.parametrize("method", ["direct", "shear"])
def test_a_nan_goes_where_its_nearest_sample_goes(kernel, method):
    image = np.ones((20, 20))
    image[7:9, 11] = np.nan
    expected = resample.rotate(image, 33, cval=1, kernel="nearest")
    result = resample.rotate(image, 33, cval=1, kernel=kernel, method=method)
    if kernel == "label":
        assert np.isnan(result).sum() <= np.isnan(expected).sum() + 1
    else:
        assert_allclose(result, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
@pytest.mark.parametrize(
    ("kernel", "copies"), [("cubic", 1.5), ("spline3", 1.5), ("sinc", 8)]
)
def test_memory_beyond_input_and_output(dtype, kernel, copies):
    image = np.ones((1800, 1800), dtype)
    for job in (
        lambda: resample.rotate(image, 17, kernel=kernel, workers=2),
        lambda: resample.rescale(image, 2, kernel=kernel, workers=2),
    ):
        job()
        peak, result = peak_bytes(job)
        assert peak - result.nbytes < copies * 4 * image.size


@pytest.mark.parametrize(
    ("matrix", "error", "message"),
    [
        (np.diag([1, 0, 1]), ValueError, "singular"),
        ([[1, 2, 0], [2, 4, 0]], ValueError, "singular"),
        (np.eye(4), ValueError, r"at most \(3, 3\)"),
        (np.full((3, 3), np.nan), ValueError, "finite"),
        (transform.AffineTransform(), TypeError, "warp"),
    ],
)
def test_bad_matrices(matrix, error, message):
    with pytest.raises(error, match=message):
        resample.affine(np.ones((4, 4)), matrix)


class TestSplat:
    @pytest.mark.parametrize("shape", [(9,), (9, 11), (5, 6, 7)])
    def test_an_affine_map_gives_affine(self, rng, shape):
        ndim, image, sizes = len(shape), rng.random(shape), tuple(3 * n for n in shape)
        matrix = np.diag([2.5] * ndim + [1]) + rng.normal(
            0, [[0.3] * (ndim + 1)] * ndim + [[0] * (ndim + 1)]
        )
        result = resample.splat(
            image, sources(np.linalg.inv(matrix), shape), sizes, cval=np.nan
        )
        assert_allclose(
            result, resample.affine(image, matrix, sizes, cval=np.nan), atol=1e-9
        )

    def test_a_bulge_leaves_no_holes(self):
        grid = np.indices((40, 40)) - 19.5
        targets = 19.5 + grid * (1 + 3 * np.exp(-(grid**2).sum(axis=0) / 200))
        colours = np.stack([np.full((40, 40), 7.0), targets[0]], axis=-1)
        result = resample.splat(colours, targets, (40, 40), cval=np.nan)
        assert_allclose(result[..., 0], 7)
        assert_allclose(
            result[10:30, 10:30, 1], np.indices((40, 40))[0, 10:30, 10:30], atol=0.15
        )

    @pytest.mark.slow
    def test_bad_coordinates(self, rng):
        with pytest.raises(ValueError, match=r"needs \(2, 4, 5\)"):
            resample.splat(np.ones((4, 5)), np.ones((2, 5, 4)), (4, 5))
        with pytest.raises(ValueError, match="scattered"):
            resample.splat(
                np.ones((300, 300)), rng.uniform(0, 300, (2, 300, 300)), (300, 300)
            )


@pytest.mark.parametrize("angle", [30, -30, 120])
@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("coverslip", [False, True])
def test_deskew_makes_a_bead_round(angle, axis, coverslip):
    step, pixel = 0.3, 0.2
    cos, sin = (
        np.sign(angle) * np.cos(np.radians(angle)),
        abs(np.sin(np.radians(angle))),
    )
    k, y, x = np.indices((41, 61, 61)) - np.reshape([20, 30, 30], (3, 1, 1, 1))
    squared = (
        (k * step * sin) ** 2 + (x * pixel + k * step * cos) ** 2 + (y * pixel) ** 2
    )
    bead = np.exp(-squared / (2 * 0.6**2)).swapaxes(axis, -1)
    result = resample.deskew(
        bead, angle, (step, pixel, pixel), axis=axis, coverslip=coverslip
    )
    spacing = [pixel if coverslip else step * sin, pixel, pixel]
    points = np.indices(result.shape).reshape(3, -1).T * spacing
    assert_allclose(
        np.cov(points.T, aweights=result.ravel().clip(0), ddof=0),
        0.36 * np.eye(3),
        atol=0.01,
    )
    assert result.sum() * np.prod(spacing) == pytest.approx(
        (2 * np.pi * 0.36) ** 1.5, rel=0.01
    )
