"""Independent blocks of rows on several cores. NumPy releases the GIL, so threads serve."""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from pycausl_fusion._errors import InputError

VARIABLE = "PYCAUSL_FUSION_THREADS"
_MOST = 8  # past this the GIL, not the cores, sets the pace
_In = TypeVar("_In")
_Out = TypeVar("_Out")
_HOLDERS: list[Any] = []
_HOLDERS_LOCK = threading.Lock()

# glibc returns freed memory to the system until it has seen a block this large freed. Till then
# each block of rows faults its temporaries in afresh, which can cost more than the arithmetic.
np.empty(2**21)


def count() -> int:
    """One in a worker process or thread, since its siblings are using the other cores."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return 1
    if given := os.environ.get(VARIABLE, "").strip():
        if not given.isdecimal() or not int(given):
            raise InputError(f"{VARIABLE}={given!r} cannot be used. Set it to 1 or more.")
        return int(given)
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _MOST)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Its threads would change the last bits, and they spin between calls on the cores we need."""
    with _HOLDERS_LOCK:  # the limit is the process's, so the last to leave lifts it
        _HOLDERS.append(_HOLDERS[0] if _HOLDERS else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _HOLDERS_LOCK:
            limit = _HOLDERS.pop()
            if not _HOLDERS:
                limit.restore_original_limits()


def mapped(function: Callable[[_In], _Out], items: Iterable[_In]) -> Iterator[_Out]:
    """In order, so that sums are the same on any number of cores, and with few items in memory."""
    waiting = iter(items)
    first = list(islice(waiting, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    workers = count()
    with one_blas_thread():
        if workers == 1:
            yield from map(function, chain(first, waiting))
            return
        with ThreadPoolExecutor(workers) as pool:
            running: deque[Future[_Out]] = deque()
            for item in chain(first, waiting):
                running.append(pool.submit(copy_context().run, function, item))  # with its errstate
                if len(running) > workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
