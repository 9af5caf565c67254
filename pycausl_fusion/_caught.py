"""Catching one thread's warnings, where `warnings.catch_warnings` would take every thread's.

Python has one list of filters and one `showwarning` for the whole process. While anything is being
caught, each gains a link that acts only inside `caught` and lets all else by. Afterwards just those
links are taken out, so whatever the host set in the meantime stays.
"""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple


class _Catcher(NamedTuple):
    categories: tuple[type[Warning], ...]
    raised: list[Warning]


_CATCHERS: ContextVar[tuple[_Catcher, ...]] = ContextVar("catchers", default=())
_HOLDERS: list[object] = []
_LINKS: list[_Link] = []  # more than one only if the host replaced the last
_LOCK = threading.Lock()


def _free_lock() -> None:
    """The thread that held it is not in a forked child."""
    global _LOCK
    _LOCK = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_lock)


def _catcher(category: type) -> _Catcher | None:
    """The innermost that wants it."""
    return next((c for c in reversed(_CATCHERS.get()) if issubclass(category, c.categories)), None)


class _WantedHere(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _catcher(category) is not None


class BeingCaught(Warning, metaclass=_WantedHere):
    """As a filter's category, it matches just the warnings that the running thread is catching."""


_FILTER = ("always", None, BeingCaught, None, 0)


class _Link:
    """Stands in for `warnings.showwarning`."""

    def __init__(self) -> None:
        self._filters: Any = warnings.filters
        self._show, warnings.showwarning = warnings.showwarning, self

    def __call__(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if (catcher := _catcher(category)) is None:
            self._show(message, category, *where, **more)
        else:
            catcher.raised.append(message if isinstance(message, Warning) else category(message))

    def remove(self) -> None:
        if warnings.showwarning is self:
            warnings.showwarning = self._show
        now: Any = warnings.filters  # the host may have swapped in a copy
        for filters in (self._filters, now):
            with suppress(ValueError):
                filters.remove(_FILTER)


@contextmanager
def _linked() -> Iterator[None]:
    with _LOCK:
        _HOLDERS.append(None)
        if warnings.showwarning not in _LINKS:
            _LINKS.append(_Link())
        if warnings.filters[:1] != [_FILTER]:
            warnings.simplefilter("always", BeingCaught)
    try:
        yield
    finally:
        with _LOCK:
            _HOLDERS.pop()
            while _LINKS and not _HOLDERS:
                _LINKS.pop().remove()


@contextmanager
def caught(*categories: type[Warning]) -> Iterator[list[Warning]]:
    """This thread's warnings of those kinds go to the list, whatever the filters, and no further.

    Blocks of rows that it hands to `_threads.mapped` count as its own.
    """
    catcher = _Catcher(categories, [])
    token = _CATCHERS.set((*_CATCHERS.get(), catcher))
    try:
        with _linked():
            yield catcher.raised
    finally:
        _CATCHERS.reset(token)
