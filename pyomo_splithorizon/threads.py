"""The threads of a solve: our own for work that is independent, and none for linear algebra."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
_LOCK = threading.Lock()
_limits: list[Any] = []  # one for each block that is running; the first holds the user's setting


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Return the jobs' results in order, with up to `threads` of them running at once."""
    if threads == 1 or len(jobs) == 1:
        return [job() for job in jobs]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda job: job(), jobs))


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_algebra() -> Iterator[None]:
    """Keep BLAS to one thread within the block.

    Its threads spin after each long dot product, which halves the speed of all else. They also make
    the last digits depend on the number of cores.
    """
    with _LOCK:
        _limits.append(None if _limits else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
