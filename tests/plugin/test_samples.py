import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.measure import label, regionprops

from napari_resample import _samples, resample
from napari_resample._samples._zone_plate import zone_plate


def test_the_hexagonal_image_converts_to_round_rings():
    image = _samples.hexagonal_image()
    hexagonal, square = (
        resample.Lattice.hexagonal(0.5),
        resample.Lattice.rectangular(0.5, 0.5),
    )
    assert_allclose(image.scale, (hexagonal.positions((2, 1))[0, 1, 0], 0.5))
    converted = resample.convert_lattice(image.data, hexagonal, square)
    y, x = np.indices(converted.shape)
    expected = zone_plate([y - 148 * 3**0.5 / 2, x - 128])
    assert np.abs(converted - expected)[16:-16, 16:-16].mean() < 1


def test_the_clip_is_top_field_first_and_partly_still():
    clip = _samples.interlaced_clip().data.astype(int)
    assert (clip[:, :180] == clip[0, :180]).all()
    # The disc is brighter than the coat that it starts on.
    left = [np.argmax(clip[t, line] > 120) for t in (0, 1) for line in (220, 221)]
    assert np.diff(left).tolist() == [6, 6, 6]


def test_the_nuclei_are_round_in_the_world_and_match_their_labels():
    image, labels = _samples.anisotropic_volume()
    nuclei = regionprops(labels.data, image.data, spacing=labels.scale)
    assert len(nuclei) == 9
    for nucleus in nuclei:
        assert nucleus.axis_minor_length > 0.9 * nucleus.axis_major_length
        assert nucleus.intensity_mean > 5 * image.data[labels.data == 0].mean()


def test_deskewing_the_light_sheet_makes_balls():
    stack = _samples.light_sheet_stack()
    straight = resample.deskew(stack.data, 30, stack.scale, kernel="linear")
    balls = regionprops(label(straight > 300))
    assert len(balls) == 9
    assert all(b.axis_minor_length > 0.95 * b.axis_major_length for b in balls)


def test_the_scan_has_the_stated_offset():
    offset = resample.estimate_scan_phase(_samples.bidirectional_scan().data)
    assert offset == pytest.approx(2.4, abs=0.05)
