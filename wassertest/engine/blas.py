"""Keeping BLAS to one thread while dask uses the cores. Its idle threads would spin on them."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache

from threadpoolctl import ThreadpoolController

_counting = threading.Lock()  # held only to count the calls that are running
_running: list[None] = []
_limit = contextlib.ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, and restore its setting when the last of any concurrent calls ends."""
    with _counting:
        if not _running:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _running.append(None)
    try:
        yield
    finally:
        with _counting:
            _running.pop()
            if not _running:
                _limit.close()
