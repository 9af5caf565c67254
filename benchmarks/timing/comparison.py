"""One piece of work in this tree beside the same in the last release, or beside a peer here."""

from __future__ import annotations

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE = "ef68ff1"
MARK = 1.15
ROOT = Path(__file__).resolve().parents[2]
Call = tuple[str, dict[str, Any]]  # a function of workloads.py, and its arguments
Measurer = Callable[[str, Call], float]
Marks = Iterator[tuple[str, bool | None]]


@dataclass(frozen=True)
class Case:
    label: str
    call: Call
    repeats: int = 3
    mark: float | None = MARK  # None for a figure that is only shown
    memory: bool = False
    peer: Call | None = None  # work in this tree, for a case that the release cannot run


@contextmanager
def extracted(revision: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"The release is read from the git history. {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            files.extractall(folder)
        yield Path(folder)


@contextmanager
def worker(tree: Path) -> Iterator[Measurer]:
    environment = os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT / 'benchmarks'}"}
    command = [sys.executable, "-P", "-m", "timing.worker", str(tree)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def measure(what: str, call: Call) -> float:
            print(what, json.dumps(call), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"{call} failed with the package in {tree}.")
            return float(answer)

        yield measure


def compare(case: Case, release: Path) -> Marks:
    """The two take turns, each in a new process, so that a change in load bears on both."""
    name = "its peer" if case.peer else "the release"
    calls = case.call, case.peer or case.call
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(t)) for t in (ROOT, ROOT if case.peer else release)]
        times: tuple[list[float], ...] = [], []
        for turn in range(case.repeats):
            for side in (1, 0) if turn % 2 else (0, 1):
                times[side].append(workers[side]("seconds", calls[side]))
        figures = {"s": [min(each) for each in times]}
        if case.memory:
            figures["MB"] = [w("megabytes", call) for w, call in zip(workers, calls, strict=True)]
    for unit, (ours, theirs) in figures.items():
        text = (
            f"{case.label}: {ours:.3g} {unit}, {ours / theirs:.2f} times the {theirs:.3g} of {name}"
        )
        if case.mark is None:
            yield text, None
        else:
            yield f"{text} (mark {case.mark})", ours <= case.mark * theirs
