"""One R for each Python process: started on first use, shared by threads, never inherited.

rpy2 embeds R in a child process. A fatal error in R, a mismatched rpy2 or an interrupt then ends
that child alone, and R's random state, signal handlers and environment stay out of the caller's.
"""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any, NamedTuple

from pycausl_fusion import _progress
from pycausl_fusion._backends.r import values, worker
from pycausl_fusion._errors import FusionError

_SOURCED = ("bridge.R", "likelihood.R", "fit.R", "simulate.R", "score.R")
_LAST_WORDS = 400


class RError(FusionError):
    """R raised an error, or stopped."""


class Reply(NamedTuple):
    value: Any
    warnings: tuple[str, ...]


def scripts() -> Path:
    """The folder of R code: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    shipped = package / "r_scripts"
    return shipped if shipped.is_dir() else package.parent / "r_scripts"


class _Child:
    def __init__(self) -> None:
        self.log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", worker.__file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
        )
        assert self.process.stdin is not None and self.process.stdout is not None
        self.requests, self.replies = self.process.stdin, self.process.stdout
        self.greeting: Any = [*map(str, sys.path)], [str(scripts() / name) for name in _SOURCED]

    def ask(self, message: object) -> Any:
        try:
            if self.greeting is not None:
                worker.send(self.requests, self.greeting)
                self.greeting = None
            worker.send(self.requests, message)
            return worker.receive(self.replies)
        except (EOFError, OSError):
            self._wait()
            self.log.seek(0)
            lines = self.log.read().decode(errors="replace").strip().splitlines()
            last = lines[-1][-_LAST_WORDS:] if lines else "no message"
            raise RError(f"R stopped with status {self.process.returncode}: {last}") from None

    def _wait(self) -> None:
        self.requests.close()
        try:
            self.process.wait(5)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def stop(self) -> None:
        self._wait()
        self.release()

    def release(self) -> None:
        for file in (self.requests, self.replies, self.log):
            file.close()


_lock = threading.Lock()
_child: _Child | None = None


@_progress.steps("running R")
def call(function: str, **arguments: Any) -> Reply:
    """Run one function of the R scripts. Calls from several threads take turns."""
    global _child
    message = function, values.to_r(arguments)
    with _lock:
        if _child is not None and _child.process.poll() is not None:
            stop()
        try:
            _child = _child or _Child()
        except OSError as error:
            raise RError(f"The process for R cannot be started: {error}") from None
        try:
            answer = _child.ask(message)
        except BaseException:  # after an interrupt, the next reply would be to this call
            if _child is not None:
                _child.process.kill()
            stop()
            raise
    reply = values.from_r(answer)
    if reply["error"] is not None:
        raise RError(f"R failed in {function}: {reply['error'][0]}")
    return Reply(reply["value"], tuple(f"R warned: {text}" for text in reply["warnings"]))


def stop() -> None:
    """End this process's R, if it has one. The next call starts another."""
    global _child
    child, _child = _child, None
    if child is not None:
        child.stop()


def restart() -> None:
    """Let any call finish, and have the next one start a new R."""
    with _lock:
        stop()


def _disown() -> None:
    global _child, _lock
    if _child is not None:
        _child.process.returncode = 0  # it is the parent's to wait for
        _child.release()
    _child, _lock = None, threading.Lock()


atexit.register(stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
