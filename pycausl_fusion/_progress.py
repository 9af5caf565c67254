"""Progress bars, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 1.0  # seconds
# Whether the running call shows bars, and when it began.
_CALL: ContextVar[tuple[bool | None, float] | None] = ContextVar("progress", default=None)


def bar(total: int | None, label: str, show: bool | None) -> Any:
    """A tqdm bar. By default it shows only on a terminal or in a notebook."""
    from tqdm import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, disable=not show, leave=False)


@contextmanager
def showing(show: bool | None) -> Iterator[None]:
    """Within this, steps show a bar once the whole has run for a second. An outer call decides."""
    token = _CALL.set(_CALL.get() or (show, time.monotonic()))
    try:
        yield
    finally:
        _CALL.reset(token)


@contextmanager
def steps(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A function to call after each step. Quick work never makes a bar."""
    show, start = _CALL.get() or (None, time.monotonic())
    done, shown = 0, None

    def step() -> None:
        nonlocal done, shown
        done += 1
        if shown is None and show is not False and time.monotonic() - start > _PATIENCE:
            shown = bar(total, label, show)
        if shown is not None:
            shown.update(done - shown.n)

    try:
        yield step
    finally:
        if shown is not None:
            shown.close()
