import multiprocessing
from functools import partial

import numpy as np
import pytest

from napari_resample import resample


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_a_child_process_gets_the_same_result(rng, method):
    image = rng.random((800, 800), np.float32)
    turn = partial(resample.rotate, angle=17, kernel="cubic")
    expected = turn(
        image
    )  # and the pool now has threads, which a fork does not inherit
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_array_equal(
            pool.apply_async(turn, [image]).get(120), expected
        )
