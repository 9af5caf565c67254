"""Our threads and the caller's: blocks of rows on several cores, and state that threads share.

NumPy releases the GIL, so threads serve. Its error state belongs to a thread, and needs no care.
"""

from __future__ import annotations

import multiprocessing
import os
import sys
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
_TURN = threading.RLock()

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


def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "mkl":  # that depends on the release of threadpoolctl
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    layer = library.threading_layer if library.internal_api == "openblas" else library.internal_api
    return layer == "openmp" and sys.platform != "win32"


@cache
def _pools() -> tuple[Any, Any]:
    """The libraries that have one limit for the process, and those with one for each thread."""
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController()
    own = [each.filepath for each in loaded.lib_controllers if _is_per_thread(each)]
    shared = [each.filepath for each in loaded.lib_controllers if each.filepath not in own]
    return loaded.select(filepath=shared), loaded.select(filepath=own)


@contextmanager
def one_blas_thread(*, openmp: bool = True) -> Iterator[None]:
    """Its threads would change the last bits, and they spin between calls on the cores we need.

    Each thread lifts its own limits, such as OpenMP's, and the last to leave lifts the process's.
    """
    shared, own = _pools()
    # threadpoolctl lets only the thread that set OpenBLAS's limit change it, until that thread
    # leaves a `with`. These two set nothing, and let another thread be the last.
    with _HOLDERS_LOCK, own.limit():
        _HOLDERS.append(_HOLDERS[0] if _HOLDERS else shared.limit(limits=1))
    own_limit = own.limit(limits=1, user_api=None if openmp else "blas")
    try:
        yield
    finally:
        own_limit.restore_original_limits()
        with _HOLDERS_LOCK, own.limit():
            shared_limit = _HOLDERS.pop()
            if not _HOLDERS:
                shared_limit.restore_original_limits()


@contextmanager
def in_turn() -> Iterator[None]:
    """For a library that changes the process's settings and then puts back what it saw.

    Two threads doing so at once leave one's settings behind. matplotlib does it with rcParams, and
    scikit-learn with the warning filters. It also decorates, and it may be nested.
    """
    with _TURN:
        yield


def _free_locks() -> None:
    """The threads that held them are not in a forked child."""
    global _HOLDERS_LOCK, _TURN
    _HOLDERS_LOCK, _TURN = threading.Lock(), threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_locks)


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
