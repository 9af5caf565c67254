"""Progress bars, on standard error."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_PATIENCE = _TICK = 1.0  # seconds
# Whether the running call shows bars, and when it began.
_CALL: ContextVar[tuple[bool | None, float] | None] = ContextVar("progress", default=None)


def bar(total: int | None, label: str, show: bool | None) -> Any:
    """A tqdm bar. By default it shows only on a terminal or in a notebook."""
    from tqdm import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # With miniters=0 it is redrawn even when only the text beside it has changed.
    return tqdm(total=total, desc=label, disable=not show, leave=False, miniters=0)


@contextmanager
def showing(show: bool | None) -> Iterator[None]:
    """Within this, steps show a bar once the whole has run for a second. An outer call decides."""
    token = _CALL.set(_CALL.get() or (show, time.monotonic()))
    try:
        yield
    finally:
        _CALL.reset(token)


@dataclass
class _Task:
    label: str
    total: int | None
    done: int = 0
    shown: Any = None


_OUTERMOST: ContextVar[_Task | None] = ContextVar("task", default=None)


@contextmanager
def steps(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A function to call after each step. Quick work never makes a bar.

    Inner steps are written beside the outermost's bar, since a notebook cannot stack bars.
    """
    show, start = _CALL.get() or (None, time.monotonic())
    task = _Task(label, total)
    outer = _OUTERMOST.get() or task
    token = _OUTERMOST.set(outer if outer.total != 1 else None)

    def step() -> None:
        task.done += 1
        if show is False or outer.total == 1 or time.monotonic() - start <= _PATIENCE:
            return
        if outer.shown is None:
            outer.shown = bar(outer.total, outer.label, show)
        outer.shown.set_postfix_str("" if task is outer else f"{label} {task.done}", refresh=False)
        outer.shown.update(outer.done - outer.shown.n)

    try:
        yield step
    finally:
        _OUTERMOST.reset(token)
        if task.shown is not None:
            task.shown.close()


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """For a library's long call, which reports nothing. The bar counts seconds."""
    finished = threading.Event()
    with steps(label) as step:

        def tick() -> None:
            while not finished.wait(_TICK):
                step()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            finished.set()
            ticker.join()
