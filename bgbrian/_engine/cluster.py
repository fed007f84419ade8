"""Connecting to a Dask scheduler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bgbrian._messages import InputError, notice

_CONNECT_TIMEOUT_S = 5


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A client, or None, is passed through and left open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def thread_count(client: Any) -> int:
    threads = sum(client.nthreads().values())
    if not threads:
        notice("The Dask scheduler has no workers yet. Waiting for one.")
    return max(threads, 1)
