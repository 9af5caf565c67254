"""A process that measures work on request, with whichever copy of the package is on its path.

It reads a line of JSON for each request, and answers with a line that holds one number.
"""

from __future__ import annotations

import json
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import lru_cache
from pathlib import Path

import pycausl_fusion as pf

from . import workloads


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@lru_cache(maxsize=1)
def prepared(request: str) -> Callable[[], object]:
    name, arguments = json.loads(request)
    return getattr(workloads, name)(**arguments)


def main() -> None:
    if Path(pf.__file__).resolve().parents[1] != Path(sys.argv[1]).resolve():
        sys.exit(f"{pf.__file__} was imported in place of the package in {sys.argv[1]}.")
    warnings.simplefilter("ignore", pf.FusionWarning)
    for line in sys.stdin:
        measure, request = line.split(" ", 1)
        with redirect_stdout(sys.stderr):
            value = {"seconds": seconds, "megabytes": megabytes}[measure](prepared(request))
        print(value, flush=True)


if __name__ == "__main__":
    main()
