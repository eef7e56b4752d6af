import socket

import dask.array as da
import numpy as np
import psutil
import pytest
from scipy import ndimage

from napari_resample import align, io, resample
from napari_resample.cli import _cluster

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def cluster():
    # Even without a dashboard there is a status server, which has its own address.
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
    ) as running:
        own = psutil.Process()
        hosts = {
            each.laddr.ip
            for process in (own, *own.children())
            for each in process.net_connections()
            if each.status == psutil.CONN_LISTEN
        }
        assert hosts == {LOOPBACK}
        yield running


@pytest.fixture
def stack(rng):
    scene = ndimage.gaussian_filter(rng.random((64, 72), np.float32), 2)
    return np.array([np.roll(scene, (n, -n), (0, 1)) for n in range(6)])


def tasks_done(cluster):
    return sum(
        p.state_counts["memory"] for p in cluster.scheduler.task_prefixes.values()
    )


def test_lazy_calls_give_the_in_memory_result(cluster, stack):
    alignment, lazy = align.estimate(stack), da.from_array(stack, (2, 30, 40))
    calls = [
        lambda data: resample.rotate(data, 17, axes=(1, 2), kernel="spline3"),
        alignment.apply,
    ]
    with distributed.Client(cluster) as client:
        assert len(client.nthreads()) == 2
        for call in calls:
            np.testing.assert_array_equal(
                client.compute(call(lazy)).result(), call(stack)
            )


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
def test_a_command_computes_on_the_cluster(run, cluster, stack, ending):
    io.write("in.tif", io.Image(stack, "TYX"))
    before = tasks_done(cluster)
    outcome = run(f"align in.tif out.{ending} --scheduler {cluster.scheduler_address}")
    assert (outcome.code, outcome.err) == (0, "")
    assert tasks_done(cluster) >= before + len(stack)
    expected = align.estimate(stack).apply(stack)
    np.testing.assert_array_equal(io.read(f"out.{ending}")[0].data, expected)


@pytest.mark.parametrize("name", ["a.tif", "a.mrc", "a.ome.zarr"])
def test_workers_give_the_old_pixels_or_say_that_the_file_changed(
    cluster, stack, tmp_path, name
):
    io.write(path := tmp_path / name, io.Image(stack))
    old = io.read(path, lazy=True)[0].data
    with distributed.Client(cluster):
        io.write(path, io.Image(old + 1))
        np.testing.assert_array_equal(io.read(path)[0].data, stack + 1)
        if path.is_dir():
            np.testing.assert_array_equal(old.compute(), stack)
        else:
            with pytest.raises(OSError, match="changed since it was opened; open it"):
                old.compute()


@pytest.mark.parametrize("listening", [False, True])
def test_a_dead_address_is_one_line(run, monkeypatch, listening):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        if listening:
            reserved.listen()
        address = f"tcp://{LOOPBACK}:{reserved.getsockname()[1]}"
        code, _, err = run(f"convert a.tif b.tif --scheduler {address}")
    assert (code, err.count("\n")) == (1, 1)
    assert f"no Dask scheduler answered at {address}" in err
