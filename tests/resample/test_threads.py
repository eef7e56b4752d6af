from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from napari_resample import _progress, resample
from napari_resample._runtime import threads


def test_every_task_runs_once_even_when_nested():
    seen = []
    threads.run(lambda i: threads.run(lambda j: seen.append((i, j)), 5), 7)
    assert sorted(seen) == [(i, j) for i in range(7) for j in range(5)]


def test_a_failing_task_raises_in_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.run(lambda i: 1 / (i - 11), 40)


def test_calls_from_several_threads_agree(rng):
    image = rng.random((600, 600), np.float32)
    expected = resample.shift(image, (0.3, 0.6))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: resample.shift(image, (0.3, 0.6)), range(8)):
            np.testing.assert_array_equal(result, expected)


def test_progress_rises_and_a_cancel_stops_the_work():
    stack, fractions = np.ones((12, 512, 512), np.float32), []

    def cancel_half_way(fraction, label):
        fractions.append(fraction)
        if fraction > 0.5:
            raise _progress.Cancelled

    with pytest.raises(_progress.Cancelled), _progress.watch(cancel_half_way):
        resample.shift(stack, (0.5, 0.5), workers=1)
    assert fractions == sorted(fractions)
    assert 0.5 < fractions[-1] < 0.6


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_order_and_only_a_few_ahead(workers):
    begun = []

    def task(index):
        begun.append(index)
        return index * index

    for index, result in enumerate(threads.in_order(task, 200, 4, workers)):
        assert result == index * index
        assert max(begun) <= index + 5
    assert sorted(begun) == list(range(200))


def test_a_failure_in_order_reaches_the_caller_and_stops_the_rest():
    begun = []
    with pytest.raises(ZeroDivisionError):
        list(threads.in_order(lambda i: begun.append(i) or 1 / (i - 9), 500, 4, 2))
    assert len(begun) < 20
