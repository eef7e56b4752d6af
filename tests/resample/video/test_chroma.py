import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import resample

SITES = {"left": (0.5, 0), "center": (0.5, 0.5), "top-left": (0, 0)}


@pytest.mark.parametrize("siting", SITES)
@pytest.mark.parametrize("subsampling", ["4:2:0", "4:2:2"])
@pytest.mark.parametrize("shape", [(24, 30), (25, 31)])
def test_chroma_samples_lie_at_their_sites(rng, siting, subsampling, shape):
    image = np.dstack([rng.random(shape), *np.indices(shape)])
    planes = resample.subsample_chroma(
        image, subsampling, siting=siting, kernel="cubic"
    )
    assert_array_equal(planes[0], image[..., 0])
    rows, columns = np.indices(planes[1].shape)
    down, across = SITES[siting]
    inner = np.s_[3:-3, 3:-3]
    assert_allclose(
        planes[1][inner], (2 * rows + down if subsampling == "4:2:0" else rows)[inner]
    )
    assert_allclose(planes[2][inner], (2 * columns + across)[inner])
    back = resample.upsample_chroma(planes, siting=siting, kernel="cubic")
    assert_allclose(back[8:-8, 8:-8], image[8:-8, 8:-8])


def test_interlaced_chroma_keeps_the_fields_apart_at_the_same_sites():
    rows = np.indices((2, 48, 8))[1]
    clip = np.stack([rows, rows, 100 * (rows % 2)], axis=-1).astype(float)
    planes = resample.subsample_chroma(clip, interlaced=True, kernel="cubic")
    assert_allclose(planes[1][0, 4:-4, 0], 2 * np.arange(4, 20) + 0.5)
    assert_allclose(planes[2][0, :, 0], [0, 100] * 12, atol=1e-12)
    back = resample.upsample_chroma(planes, interlaced=True, kernel="cubic")
    assert_allclose(back[:, 16:-16], clip[:, 16:-16], atol=1e-12)


def test_dtype_is_kept_and_fine_colour_does_not_alias():
    image = np.full((16, 16, 3), 100, np.uint8)
    image[:, ::2, 1] = 200
    _, blue, red = resample.subsample_chroma(image)
    assert blue.dtype == np.uint8
    assert_array_equal(blue[:, 3:-3], 150)
    assert_array_equal(red, 100)


def test_bad_input():
    with pytest.raises(ValueError, match="columns, 3"):
        resample.subsample_chroma(np.ones((4, 4)))
    with pytest.raises(ValueError, match="subsampling"):
        resample.subsample_chroma(np.ones((4, 4, 3)), "4:1:1")
    with pytest.raises(ValueError, match="multiple of 4"):
        resample.subsample_chroma(np.ones((6, 4, 3)), interlaced=True)
    with pytest.raises(ValueError, match="not half the size"):
        resample.upsample_chroma([np.ones((8, 8)), np.ones((3, 4)), np.ones((3, 4))])
