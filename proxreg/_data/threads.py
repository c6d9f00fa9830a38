"""Add up blocks in as many threads as the user allows BLAS, with BLAS itself on one each."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from proxreg._data.sums import add_all

_Item = TypeVar("_Item")
_RUNS_PER_THREAD = 4  # so that a thread that is held up does not hold up the rest


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """BLAS's limit is the process's, and only the thread that set it can give it back."""

    lock = threading.Lock()  # which that thread holds
    n_threads = 1


@contextmanager
def one_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, unless another pass does; and yield the number that it had."""
    if not _BlasLimit.lock.acquire(blocking=False):
        yield _BlasLimit.n_threads
        return
    try:
        limits = [library.num_threads for library in _blas().lib_controllers]
        _BlasLimit.n_threads = min(filter(None, limits), default=os.cpu_count() or 1)
        with _blas().limit(limits=1):
            yield _BlasLimit.n_threads
    finally:
        _BlasLimit.lock.release()


def add_in_threads(function: Callable[[_Item], Any], items: Sequence[_Item]) -> Any:
    """Return the sum of ``function(item)``, added in the items' order."""
    if len(items) == 1:
        return function(items[0])
    with one_blas_thread() as n_threads:
        if n_threads == 1:
            return add_all(map(function, items))
        step = -(-len(items) // (_RUNS_PER_THREAD * n_threads))
        runs = (items[start : start + step] for start in range(0, len(items), step))
        with ThreadPoolExecutor(n_threads) as pool:
            return add_all(pool.map(lambda run: add_all(map(function, run)), runs))
