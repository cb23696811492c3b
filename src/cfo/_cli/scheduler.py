"""Connects `cfo run --scheduler` to a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from cfo._cli.console import complain

_PATIENCE_SECONDS = 5


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask: pip install "central-force-optimization[dask]"'
        ) from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors come as exceptions
    try:
        client = dask.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise ValueError(
            f"--scheduler must be the address of a running Dask scheduler, such as "
            f"tcp://host:8786, got {address!r}: {str(error) or 'it did not answer'}. "
            "Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            complain(f"waiting for a worker. Start one with: dask worker {address}")
            client.wait_for_workers(1)
        yield client.get_executor()
