from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from benchmarks import sharp
from benchmarks.harness import snr
from napari_resample import align, resample
from napari_resample.resample._engine import lazy

SIDE = 160
shift, rotate = (partial(f, kernel="auto") for f in (resample.shift, resample.rotate))
MOVES = {
    "half": partial(shift, shift=(0.5, 0.5)),
    "slight": partial(shift, shift=(2.1, -0.27)),
    "one axis": partial(shift, shift=(0, 0.4)),
    "wrapped": partial(shift, shift=(0.5, 0.3), mode="wrap"),
    "1°": partial(rotate, angle=1),
    "30°": partial(rotate, angle=30),
    "45°": partial(rotate, angle=45),
    "45° extended": partial(rotate, angle=45, mode="edge"),
    "sheared": partial(rotate, angle=33, method="shear"),
}
every_move = pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
SCENES = {
    "sparse photons": lambda rng: sharp.photons(rng, SIDE, 0.1, 100),
    "rare photons": lambda rng: sharp.photons(rng, SIDE, 0.003, 100),
    "single counts": lambda rng: sharp.photons(rng, SIDE, 0.1),
    "rare counts": lambda rng: sharp.photons(rng, SIDE, 0.003).astype(np.uint8),
    "a count or two": lambda rng: sharp.photons(rng, SIDE, 1).astype(np.uint32),
    "bead": lambda rng: sharp.recorded(sharp.beads(rng, SIDE, 0.7, 1)),
    "dim bead": lambda rng: sharp.recorded(sharp.beads(rng, SIDE, 0.7, 1, 300)),
    "narrow beads": lambda rng: sharp.recorded(sharp.beads(rng, SIDE, 0.5, 30)),
    "wider bead": lambda rng: sharp.recorded(sharp.beads(rng, SIDE, 1, 1)),
    "saturated": lambda rng: (
        sharp.beads(rng, SIDE, 3, 4, 900).clip(0, 255).astype("u1")
    ),
}


@every_move
@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_totals_are_kept(rng, scene, move):
    image = scene(rng)
    result = move(image)
    assert result.dtype == image.dtype
    assert result.sum() == pytest.approx(float(image.sum()), rel=0.003)


@pytest.mark.parametrize("scale", [0.3, 0.5, 0.9, 1.5, 4])
@pytest.mark.parametrize("name", ["sparse photons", "single counts", "bead"])
def test_means_are_kept_in_resizing(rng, name, scale):
    image = SCENES[name](rng)
    result = resample.rescale(image, scale, kernel="auto")
    assert result.mean() == pytest.approx(image.mean(), rel=0.003, abs=1 / result.size)


@pytest.mark.parametrize("name", ["sparse photons", "single counts", "narrow beads"])
@pytest.mark.parametrize("fraction", [0.1, 0.25, 0.5, 0.8])
def test_the_light_goes_where_it_is_sent(rng, name, fraction):
    image = SCENES[name](rng)
    moved = shift(image, (fraction, -fraction))
    found = np.subtract(*map(ndimage.center_of_mass, (moved, image)))
    # Whole counts land by chance: a twentieth of what shot noise does to the centre.
    assert_allclose(
        found, (fraction, -fraction), atol=0.15 if image.max() < 9 else 0.04
    )


@every_move
def test_each_lone_count_stays_a_count_in_its_place(move):
    image = np.zeros((SIDE, SIDE), np.uint8)
    image[50:111:20, 50:111:20] = 1
    expected = move(image, kernel="linear", dtype=float)
    result = move(image)
    assert result.sum() == 16
    assert result.max() == 1
    assert (expected[result > 0] > 0).all()


def test_counts_on_a_camera_offset_are_kept(rng):
    counts = sharp.photons(rng, SIDE, 0.1)
    moved = shift(counts + 100, (0.5, 0.5), mode="symmetric")
    assert (moved - 100.0).sum() == pytest.approx(float(counts.sum()), rel=0.01)


@every_move
@pytest.mark.parametrize("noisy", [False, True])
def test_a_hot_pixel_disturbs_only_its_neighbours(rng, move, noisy):
    background = rng.poisson(100, (SIDE, SIDE)) if noisy else np.full((SIDE, SIDE), 100)
    hot = sharp.with_hot_pixel(background)
    change = move(hot).astype(float) - move(background.astype(np.uint16))
    assert (abs(change) > 10).sum() <= 9
    assert change.sum() == pytest.approx((hot - background).sum(), rel=0.003)


@pytest.mark.parametrize("place", [(0, 0), (0, 20), (39, 1), (17, 39)])
def test_a_hot_pixel_on_the_border_is_local_too(place):
    image = np.full((40, 40), 100, np.uint16)
    image[place] = 60_000
    assert (abs(shift(image, (0.4, -0.3), cval=100) - 100.0) > 10).sum() <= 9


def test_a_hot_voxel_in_a_turned_volume():
    volume = np.full((40, 40, 40), 100, np.float32)
    volume[18, 22, 19] = 60_000
    matrix = np.eye(4)
    matrix[:3, :3] = np.linalg.qr(np.eye(3) + 0.3 * np.arange(9).reshape(3, 3) % 1)[0]
    matrix[:3, 3] = 19.5 - matrix[:3, :3] @ np.full(3, 19.5)
    change = resample.affine(volume, matrix, kernel="auto", cval=100) - 100.0
    assert (abs(change) > 10).sum() <= 27
    assert change.sum() == pytest.approx(59_900, rel=0.003)


@pytest.mark.parametrize("scale", [1, 0.4, 2.5])
def test_a_cut_edge_does_not_ring_afar(scale):
    step = np.tile(np.where(np.arange(200) < 101, 100.0, 10_100), (4, 1))
    matrix, size = [[scale, 0.5], [0, 1]], round(200 * scale)
    old = (np.arange(size) - 0.5) / scale
    far = abs(old - 100.5) > 6 / min(scale, 1)
    auto, sinc = (
        resample.affine(step, matrix, [size], axes=-1, kernel=k, mode="symmetric")[0]
        - np.where(old < 100.5, 100, 10_100)
        for k in ("auto", "sinc")
    )
    assert abs(auto[far]).max() < 10 < abs(sinc[far]).max()


def test_saturation_does_not_ring_afar():
    y, x = np.mgrid[:96, :96] - 47.3
    image = np.minimum(100 + 40_000 * np.exp(-(y**2 + x**2) / 18), 4095)
    far = np.hypot(y, x) > 22
    auto, sinc = (
        abs(resample.shift(image, (0.5, 0.5), kernel=k, cval=100) - 100)[far].max()
        for k in ("auto", "sinc")
    )
    assert auto < 0.001 * 4095 < sinc / 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_band_limited_scene_keeps_90_decibels(rng, dtype):
    scene, (y, x) = sharp.band_limited(rng, SIDE), np.indices((SIDE, SIDE))
    image, middle = scene(y, x).astype(dtype), (SIDE - 1) / 2
    assert snr(shift(image, (0.5, -0.3)), scene(y - 0.5, x + 0.3)) > 90
    z = (x - middle + 1j * (y - middle)) * np.exp(0.5j)
    assert (
        snr(rotate(image, np.rad2deg(0.5)), scene(z.imag + middle, z.real + middle))
        > 90
    )


@pytest.mark.parametrize("sigma", [1.5, 2, 5])
def test_a_well_sampled_bead_on_black_keeps_90_decibels(sigma):
    def bead(at):
        return np.exp(-((np.indices((80, 80)) - at) ** 2).sum(axis=0) / (2 * sigma**2))

    assert snr(shift(bead(39.2), (0.5, 0.5)), bead(39.7)) > 90


@pytest.mark.parametrize("fraction", [0.1, 0.3, 0.5])
def test_bright_noise_is_left_to_sinc(rng, fraction):
    noise = rng.poisson(1000, (256, 256)).astype(np.uint16)
    moved = shift(noise, (fraction, fraction))
    assert moved.var() == pytest.approx(noise.var(), rel=0.02)
    assert_array_equal(moved, resample.shift(noise, (fraction, fraction)))


@every_move
@pytest.mark.parametrize("level", [0, 1, 100, 65_535])
def test_a_flat_image_stays_flat(move, level):
    assert_array_equal(move(np.full((70, 70), level, np.uint16), cval=level), level)


def test_what_lies_outside_is_cval_alone(rng):
    image = (rng.poisson(0.2, (64, 64)) * 255).clip(0, 255).astype(np.uint8)
    outside = np.isnan(rotate(image, 30, dtype=float, cval=np.nan))
    assert_array_equal(rotate(image, 30, cval=7)[outside], 7)


def test_gain_and_offset_change_nothing(rng):
    image = SCENES["narrow beads"](rng) + rng.normal(0, 3, (SIDE, SIDE))
    moved = shift(image, (0.4, 0.3))
    assert_allclose(
        shift(image * 1e-6 - 0.001, (0.4, 0.3)), moved * 1e-6 - 0.001, atol=1e-12
    )


def test_frames_channels_threads_and_chunks_do_not_matter(rng):
    stack = np.stack([SCENES[name](rng) for name in list(SCENES)[:3]] * 2, axis=-1)
    stack = np.stack([stack, stack[::-1]] * 3)
    for move in (partial(shift, shift=(0.5, 0.3)), partial(rotate, angle=20)):
        whole = move(stack, axes=(1, 2))
        assert_array_equal(move(stack, axes=(1, 2), workers=1), whole)
        assert_array_equal(
            move(da.from_array(stack, (2, 50, 70, 4)), axes=(1, 2)), whole
        )
        assert_array_equal(move(stack[1, ..., 2]), whole[1, ..., 2])


def test_a_large_frame_does_not_depend_on_threads(rng):
    image = sharp.photons(rng, 1100, 0.05)
    for move in (MOVES["half"], MOVES["30°"]):
        assert_array_equal(move(image, workers=1), result := move(image))
        assert result.sum() == pytest.approx(float(image.sum()), rel=0.003)


@pytest.mark.parametrize("name", ["half", "30°"])
def test_tiles_keep_the_light_whatever_the_chunks(rng, monkeypatch, name):
    monkeypatch.setattr(lazy, "WHOLE", 1 << 12)
    monkeypatch.setattr(lazy, "TILE", 1 << 12)
    image = SCENES["sparse photons"](rng)
    one, other = (
        MOVES[name](da.from_array(image, n), cval=0).compute() for n in (37, 90)
    )
    assert_array_equal(one, other)
    assert one.sum() == pytest.approx(float(image.sum()), rel=0.003)


def test_aligning_adds_no_flicker(rng):
    frames = np.stack([SCENES["sparse photons"](rng) for _ in range(6)])
    matrices = np.tile(np.eye(3), (6, 1, 1))
    matrices[:, :2, 2] = np.linspace(0, 0.5, 6)[:, None]
    alignment, totals = align.Alignment(matrices), frames.sum(axis=(1, 2))
    assert_allclose(alignment.apply(frames).sum(axis=(1, 2)), totals, rtol=0.003)
    floats = alignment.apply(frames, kernel="sinc", dtype=np.float32)
    assert floats.dtype == np.float32
    assert_allclose(floats.sum(axis=(1, 2)), totals, rtol=0.003)
    for stack in (frames, da.from_array(frames)):
        with pytest.warns(UserWarning, match="changed the total") as caught:
            np.asarray(alignment.apply(stack, kernel="sinc"))
        assert len(caught) == 1


def test_the_two_photon_example_does_not_flicker(public_data):
    movie = tifffile.imread(public_data / "drift/two_photon/example.tif")
    alignment = align.estimate(movie)
    exact = alignment.apply(movie, kernel="sinc", dtype=float, crop=True)
    found = alignment.apply(movie, crop=True)
    assert_allclose(found.mean(axis=(1, 2)), exact.mean(axis=(1, 2)), rtol=0.003)


def test_other_functions_keep_the_light_too(rng):
    image = SCENES["sparse photons"](rng)
    columns = np.arange(SIDE)
    hexagonal = resample.Lattice.hexagonal(np.sqrt(2 / np.sqrt(3)))
    for result in (
        resample.correct_scan_phase(image, 0.5, kernel="auto"),
        resample.regrid(image, columns, columns + 0.5, kernel="auto"),
        resample.warp(image, lambda xy: xy + 0.5, kernel="auto"),
        resample.deskew(image[:, None], 30, (0.4, 1, 1), kernel="auto"),
        resample.convert_lattice(
            image, hexagonal, resample.Lattice.rectangular(1, 1), kernel="auto"
        ),
    ):
        assert result.sum() == pytest.approx(float(image.sum()), rel=0.01)
