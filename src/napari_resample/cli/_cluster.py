"""Joining a running dask.distributed cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import _console

_CONNECT_SECONDS = 4


@contextmanager
def joined(address: str | None) -> Iterator[None]:
    """Compute the enclosed dask work at `address`, or without one on local threads."""
    if address is None:
        yield
        return
    with _connected(address) as client:
        # Not an error: an adaptive cluster starts its workers once there are tasks.
        if not client.nthreads():
            _console.warn(f"the cluster at {address} has no workers yet; waiting")
        yield


def _connected(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs the package distributed: install the cluster extra"
        ) from None
    connect: Any = distributed.Client
    try:
        return connect(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s"
        ) from error
    except ValueError as error:
        raise ValueError(
            f"--scheduler needs an address such as tcp://HOST:8786, got {address!r} "
            f"({error})"
        ) from error
