"""Progress, on standard error. A call has one bar, since a notebook cannot stack them."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_PATIENCE, _TICK = 1.0, 0.25  # seconds
_UNCOUNTED = "{desc}: {elapsed}{postfix}"


@dataclass(eq=False)
class Steps:
    """Call it after each step."""

    label: str
    total: int | None
    done: int
    _display: _Display

    def __call__(self, count: int = 1) -> None:
        self.done += count
        self._display.draw()


class _Display:
    def __init__(self, show: bool | None) -> None:
        if show is None:
            show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.show, self.due = show, time.monotonic() + _PATIENCE
        self.running: list[Steps] = []
        self._lock = threading.RLock()
        self._drawn: Steps | None = None
        self._bar: Any = None

    def draw(self) -> None:
        """The bar counts the outermost steps that have a total, and names the innermost."""
        if not self.show or time.monotonic() < self.due:
            return
        from tqdm import tqdm

        with self._lock:
            if not (running := [each for each in self.running if each.total != 1] or self.running):
                return
            main, inner = next((each for each in running if each.total), running[0]), running[-1]
            text = "" if inner is main else f"{inner.label} {inner.done or ''}".strip()
            if main is not self._drawn:
                self._close()
                # With miniters=0 it is redrawn even when only the time or the text has changed.
                self._drawn, self._bar = (
                    main,
                    tqdm(
                        desc=main.label,
                        total=main.total,
                        initial=main.done,
                        postfix=text,
                        bar_format=None if main.total else _UNCOUNTED,
                        leave=False,
                        miniters=0,
                    ),
                )
            self._bar.total = main.total
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(main.done - self._bar.n)

    def remove(self, finished: Steps) -> None:
        with self._lock:
            self.running.remove(finished)
            if finished is self._drawn:
                self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._drawn = self._bar = None

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """A thread keeps the bar alive through long calls that report nothing, such as R's."""
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_TICK):
                self.draw()

        (ticker := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            finished.set()
            ticker.join()


_DISPLAY: ContextVar[_Display | None] = ContextVar("progress", default=None)


@contextmanager
def silent() -> Iterator[None]:
    """For work that a caller counts, perhaps from another process."""
    token = _DISPLAY.set(_Display(show=False))
    try:
        yield
    finally:
        _DISPLAY.reset(token)


@contextmanager
def steps(
    label: str,
    total: int | None = None,
    *,
    show: bool | None = None,
    done: int = 0,
    at_once: bool = False,
) -> Iterator[Steps]:
    """Work that shows a bar once the whole call has run for a second. It also decorates.

    The outermost decides whether to `show`: by default on a terminal or in a notebook.
    """
    with ExitStack() as stack:
        if (display := _DISPLAY.get()) is None:
            stack.callback(_DISPLAY.reset, _DISPLAY.set(display := _Display(show)))
            if display.show:
                stack.enter_context(display.ticking())
        display.running.append(own := Steps(label, total, done, display))
        stack.callback(display.remove, own)
        display.due = -float("inf") if at_once else display.due
        display.draw()
        yield own
