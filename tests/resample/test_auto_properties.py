"""What a microscopist who will measure the result needs of the default kernel.

Each property is tested for every kind of operation, from 0.1 to 10,000 photons a pixel.
"""

from itertools import product

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage, stats

from napari_resample import actions, align, io, resample
from napari_resample.resample._engine import lazy

PHOTONS = [0.1, 0.3, 1, 3, 10, 100, 10_000]


def rippled(xy):
    return xy + 0.7 * np.sin(xy[:, ::-1] / 9) + 0.3


def in_plane(function, *arguments, **fixed):
    def operation(image, kernel="auto", **options):
        options = {"axes": (-2, -1), "mode": "symmetric", **fixed, **options}
        return function(image, *arguments, kernel=kernel, **options)

    return operation


OPERATIONS = {
    "shift": in_plane(resample.shift, (0.5, -0.3)),
    "rotate 11": in_plane(resample.rotate, 11),
    "rotate 45": in_plane(resample.rotate, 45),
    "enlarge": in_plane(resample.rescale, 1.5),
    "shrink": in_plane(resample.rescale, 0.5),
    "warp": in_plane(resample.warp, rippled),
}
every_operation = pytest.mark.parametrize("name", OPERATIONS)
every_level = pytest.mark.parametrize("photons", PHOTONS)


def counts(seed, photons, shape):
    return np.random.default_rng(seed).poisson(photons, shape).astype(np.uint16)


@every_operation
@every_level
def test_the_mean_is_that_of_exact_interpolation(name, photons):
    image, operation = counts(11, photons, (6, 160, 160)), OPERATIONS[name]
    exact = operation(image, kernel="sinc", dtype=float)
    assert operation(image).mean() == pytest.approx(exact.mean(), rel=0.003)


@every_operation
@every_level
def test_the_variance_is_that_of_exact_interpolation_and_rounding(name, photons):
    image, operation = counts(12, photons, (6, 128, 128)), OPERATIONS[name]
    exact = operation(image, kernel="sinc", dtype=float).var()
    # Rounding by chance adds a variance of at most a quarter. Dim data lose a little,
    # since their undershoot below zero has to go.
    least = 0.98 if photons >= 100 else 0.85
    assert least * exact < operation(image).var() < 1.02 * exact + 0.25


@pytest.mark.slow
@every_operation
@every_level
def test_the_temporal_average_has_no_pattern(name, photons):
    side = 128 if name == "shrink" else 64
    movie = OPERATIONS[name](counts(13, photons, (1000, side, side)))[:, 8:-8, 8:-8]
    halves = movie[:500].mean(axis=0).ravel(), movie[500:].mean(axis=0).ravel()
    assert abs(np.corrcoef(*halves)[0, 1]) < 0.1


@pytest.mark.slow
def test_frames_that_are_moved_one_call_at_a_time_get_independent_errors(rng):
    frames = counts(14, 0.3, (1000, 48, 48))
    movie = np.array(
        [
            resample.shift(frame, rng.uniform(-3, 3, 2), kernel="auto", mode="wrap")
            for frame in frames
        ]
    )
    assert (
        abs(np.corrcoef(movie[::2].mean(0).ravel(), movie[1::2].mean(0).ravel())[0, 1])
        < 0.1
    )
    # Five standard errors of the mean of 1,000 Poisson counts.
    assert abs(movie.mean(axis=0) - 0.3).max() < 5 * np.sqrt(0.3 / 1000)


def test_one_frame_gets_other_errors_for_another_shift():
    frame = counts(15, 0.3, (96, 96))

    def errors(by):
        options = {"kernel": "auto", "mode": "wrap"}
        return resample.shift(frame, (by, 0.5), **options).astype(float)

    assert_array_equal(errors(0.5), errors(0.5))
    differences = (
        (errors(0.50) - errors(0.51)).var(),
        (errors(0.50) - errors(0.6)).var(),
    )
    assert differences[0] > 0.6 * differences[1]


@every_operation
@pytest.mark.parametrize("photons", [1, 3, 10])
def test_counts_do_not_pile_up_at_zero(name, photons):
    result = OPERATIONS[name](counts(16, photons, (4, 128, 128)))
    assert (result == 0).mean() < stats.poisson.pmf(0, photons) + 0.01


@every_operation
@pytest.mark.parametrize("inverted", [False, True])
def test_skewed_noise_does_not_pile_up_at_either_end(rng, name, inverted):
    pulses = rng.gamma(rng.poisson(0.8, (128, 128)), 900) + rng.uniform(
        20, 90, (128, 128)
    )
    image = pulses.astype(np.uint16)
    result = OPERATIONS[name](~image if inverted else image)
    assert ((~result if inverted else result) < 4).mean() < 1e-3


def test_the_two_photon_example_does_not_pile_up_at_zero(public_data):
    movie = tifffile.imread(public_data / "drift/two_photon/example.tif")
    aligned = align.estimate(movie).apply(movie, crop=True)
    assert (aligned == 0).mean() <= 2 * (movie == 0).mean()


def topology(mask):
    """Count the objects and the holes, with diagonal neighbours joining objects."""
    objects = ndimage.label(mask, np.ones((3, 3)))[1]
    return objects, ndimage.label(np.pad(mask == 0, 1, constant_values=True))[1] - 1


def masks():
    radius = np.hypot(*(np.indices((96, 96)) - 47.3))
    line = np.zeros((96, 96), bool)
    line[47, 25:70] = True
    return {"disc": radius < 21, "ring": (radius > 12) & (radius < 24), "line": line}


@every_operation
@pytest.mark.parametrize("shape", masks())
@pytest.mark.parametrize(
    ("dtype", "top"), [("u1", 1), ("u1", 255), ("u2", 1), ("?", 1)]
)
def test_a_mask_stays_binary_and_keeps_its_topology(name, shape, dtype, top):
    mask = masks()[shape]
    result = OPERATIONS[name]((mask * top).astype(dtype))
    assert set(np.unique(result)) == {0, top}
    assert topology(result) == topology(mask)


def test_a_mask_is_recognised_in_a_stack_along_one_axis_and_in_tiles(monkeypatch):
    ring = masks()["ring"].astype(np.uint8)
    stack = np.stack([ring, counts(17, 0.2, ring.shape).astype(np.uint8)])
    enlarged = resample.rescale(stack, 4, axes=(1, 2), kernel="auto")
    assert topology(enlarged[0]) == (1, 1)
    assert enlarged[0].mean() == pytest.approx(ring.mean(), rel=0.02)
    assert_array_equal(enlarged[1], resample.rescale(stack[1], 4, kernel="auto"))
    assert topology(resample.rescale(ring, 3.5, axes=0, kernel="auto")) == (1, 1)
    monkeypatch.setattr(lazy, "WHOLE", 1 << 12)
    monkeypatch.setattr(lazy, "TILE", 1 << 14)
    tiled = resample.rescale(da.from_array(ring, 40), 4, kernel="auto").compute()
    assert_array_equal(tiled, enlarged[0])


@pytest.mark.parametrize(
    ("sigma", "angle"), [(0.5, 0), *product([0.55, 0.6, 0.7, 0.85, 1.2], [0, 3])]
)
@pytest.mark.parametrize("background", [0, 100])
@pytest.mark.parametrize("peak", [300, 30_000])
@pytest.mark.filterwarnings("ignore:.*changed the total")
def test_a_bead_flickers_no_more_than_with_a_spline(sigma, background, angle, peak):
    rows, columns = np.indices((49, 49)) - 24
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    swings = {}
    for kernel in ("auto", "spline3"):
        peaks, widths = [], []
        for drift in np.linspace(0, 1, 9):
            squares = (rows - drift) ** 2 + (columns - drift) ** 2
            frame = background + peak * np.exp(-squares / (2 * sigma**2))
            matrix = np.eye(3)
            matrix[:2, :2] = [[cos, -sin], [sin, cos]]
            matrix[:2, 2] = 24 - matrix[:2, :2] @ np.full(2, 24 + drift)
            moved = resample.affine(
                frame.round().astype(np.uint16), matrix, kernel=kernel, mode="symmetric"
            )
            spot = moved[20:29, 20:29].astype(float) - background
            peaks.append(spot.max())
            widths.append(np.sqrt(spot.sum() / spot.max()))
        swings[kernel] = np.ptp([peaks, widths], axis=1) / np.max(
            [peaks, widths], axis=1
        )
    assert (swings["auto"] <= swings["spline3"] + 2 / peak).all()


@every_operation
@pytest.mark.parametrize("photons", [0.1, 100, 10_000])
def test_a_hot_pixel_disturbs_at_most_fifty_others(name, photons):
    image = counts(18, photons, (96, 96))
    hot = image.copy()
    hot[45, 52] = 60_000
    change = OPERATIONS[name](hot) - OPERATIONS[name](image).astype(float)
    assert (abs(change) > max(10, np.sqrt(photons))).sum() <= 50


def saturated():
    radius = np.hypot(*(np.indices((64, 64)) - 30.7))
    return np.where(radius < 14, 4095, 200).astype(np.uint16)


EDITS = [
    {"name": "shift", "parameters": {"shift": [0.5, 0.5], "mode": "edge"}},
    {"name": "rotate", "parameters": {"angle": 20, "mode": "edge"}},
    {"name": "rescale", "parameters": {"scale": 2.5}},
    {"name": "swirl", "parameters": {"kernel": "auto"}},
]


def edited(edit, pixels, bits):
    image = io.Image(pixels, "YX", source_metadata={"significant_bits": bits})
    return actions.Recipe().then(edit["name"], **edit["parameters"]).apply(image)


@pytest.mark.parametrize("edit", EDITS, ids=lambda edit: edit["name"])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_values_stay_within_the_stated_range_of_the_sensor(edit, is_lazy):
    result = edited(edit, da.from_array(saturated()) if is_lazy else saturated(), 12)
    assert np.asarray(result.data).max() == 4095
    assert result.source_metadata["significant_bits"] == 12
    assert np.asarray(edited(edit, saturated(), 16).data).max() > 4095


def test_a_bit_depth_that_the_data_contradict_clips_nothing():
    assert edited(EDITS[0], saturated() * 16, 12).data[30, 30] > 65_500


def test_the_bit_depth_is_dropped_where_the_result_exceeds_it():
    ringing = {
        "name": "shift",
        "parameters": {"shift": [0.5, 0.5], "kernel": "spline3"},
    }
    assert "significant_bits" not in edited(ringing, saturated(), 12).source_metadata


@pytest.mark.parametrize("place", range(96, 104))
def test_a_cut_edge_rings_nowhere_far_away_wherever_it_lies(place):
    step = np.where(np.arange(200) < place, 100.0, 10_100)
    moved = resample.shift(step, 0.5, kernel="auto", mode="symmetric")
    assert abs(moved - step)[abs(np.arange(200) - place) > 6].max() < 10
