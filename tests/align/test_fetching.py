import dask.array
import numpy as np
import pytest

from napari_resample.align._prepare.fetching import Fetcher


@pytest.mark.parametrize("axis", [0, 1])
def test_frames_in_order_compute_each_chunk_once(rng, axis):
    stack, computed = rng.random((10, 10, 4, 5)), []

    def counted(block):
        computed.append(block.shape)
        return block

    lazy = dask.array.from_array(stack, {axis: 4}).map_blocks(counted, meta=stack[:0])
    fetcher = Fetcher(lazy, axis)
    for index in range(10):
        where = (*[slice(None)] * axis, index, slice(1, 3))
        np.testing.assert_array_equal(fetcher[where], stack[where])
    assert len(computed) == 3
