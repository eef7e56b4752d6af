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
    import asyncio

    library: Any = distributed

    async def greet() -> None:
        security = library.Security().get_connection_args("client")
        greeting = library.comm.connect(address, **security)
        await (await asyncio.wait_for(greeting, _CONNECT_SECONDS)).close()

    try:
        # A Client would wait for ever on a port that accepts and then says nothing.
        asyncio.run(greet())
    except ValueError as error:
        raise ValueError(
            f"--scheduler needs an address such as tcp://HOST:8786, got {address!r} "
            f"({error})"
        ) from error
    except Exception as error:  # another kind of server can cause any error
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s"
        ) from error
    return library.Client(address)
