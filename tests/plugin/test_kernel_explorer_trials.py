import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import resample
from napari_resample.plugin.widgets._kernel_explorer_source import source_in_view
from napari_resample.plugin.widgets._kernel_explorer_trials import (
    TRIALS,
    compare,
    responses,
)

ENLARGE, SHRINK, ROTATE = TRIALS.values()


def view(data, **options):
    viewer = ViewerModel()
    return source_in_view(viewer, viewer.add_image(data, **options))


def test_the_crop_is_the_current_slice_around_the_centre_of_the_view(rng):
    data, viewer = rng.random((5, 90, 80)), ViewerModel()
    viewer.add_image(np.zeros((2, 2, 2, 2)), units="nm")
    layer = viewer.add_image(
        data, scale=(2, 0.5, 0.5), translate=(0, 10, 0), units="µm"
    )
    viewer.dims.set_point(1, 6000)
    viewer.scene.camera.center = (0, 30_000, 25_000)
    crop = source_in_view(viewer, layer).read(32)
    assert_array_equal(crop, data[3, 24:56, 34:66])


def test_the_crop_follows_rolled_axes_and_stays_inside_the_layer(rng):
    data, viewer = rng.random((40, 6, 50)), ViewerModel()
    layer = viewer.add_image(data)
    viewer.dims.order = (1, 2, 0)
    viewer.dims.set_point(1, 4)
    viewer.scene.camera.center = (0, 999, -999)
    assert_array_equal(source_in_view(viewer, layer).read(32), data[:32, 4, -32:].T)


def test_only_the_crop_of_a_lazy_pyramid_is_read():
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block + 1

    finest = da.zeros((4096, 4096), chunks=256).map_blocks(read, meta=np.empty((0, 0)))
    source = view([finest, np.zeros((64, 64))], contrast_limits=(0, 1))
    reads.clear()
    assert_array_equal(source.read(32), np.ones((32, 32)))
    assert sorted(reads) == [(7, 7), (7, 8), (8, 7), (8, 8)]


def test_colours_are_kept(rng):
    data = rng.integers(256, size=(20, 24, 4), dtype=np.uint8)
    original, nearest = compare(view(data, rgb=True), ENLARGE, ["nearest"])
    assert_array_equal(original.picture, data[..., :3])
    assert_array_equal(nearest.picture, data[..., :3].repeat(4, 0).repeat(4, 1))


@pytest.mark.parametrize("trial", [ENLARGE, SHRINK])
def test_a_wave_peaks_at_the_same_place_in_every_spectrum(trial):
    side = trial.side
    wave = np.tile(np.cos(2 * np.pi * 5 * (np.arange(side) + 0.5) / side), (side, 1))
    for card in compare(view(wave), trial, ["sinc"]):
        brightness = card.spectrum.sum(axis=2)
        assert brightness[64, 64 + 5] == brightness.max() > brightness[64, 64 + 20]


def test_rotation_scores_a_full_turn():
    y, x = np.indices((184, 184))
    cards = compare(view(np.cos(0.9 * x + 0.5 * y)), ROTATE, ["linear", "sinc"])
    linear, sinc = (int(card.score.removesuffix(" dB")) for card in cards[1:])
    assert linear < 15
    assert sinc > 60


@pytest.mark.parametrize("trial", TRIALS.values())
@pytest.mark.parametrize(
    "data", [np.zeros((1, 1)), np.ones((3, 40), bool), np.full((9, 9), np.nan)]
)
def test_featureless_layers_have_empty_spectra(trial, data):
    cards = compare(view(data, contrast_limits=(0, 1)), trial, ["nearest"])
    assert [card.spectrum.max() < 8 for card in cards] == [True, True]


def test_every_kernel_has_responses():
    found = responses(resample.kernels.names())
    assert_allclose([gain[0] for gain in found.gains.values()], 1, atol=1e-6)
    assert_allclose(found.gains["linear"], np.sinc(found.frequencies) ** 2, atol=1e-12)
    assert_allclose(found.weights["sinc"], np.sinc(found.distances), atol=1e-12)
