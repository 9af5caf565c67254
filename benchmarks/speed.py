"""Time and memory, each as a ratio to a baseline from the same run.

    python benchmarks/speed.py [case ...]

The exit status is 1 if a mark is missed. The marks are for two idle cores, by the wall clock.
Memory is the peak that tracemalloc sees beyond the data. The "auto" and "r" cases need causl, and
"r" takes minutes.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

import pycausl_fusion as pf

Marks = Iterator[tuple[str, bool]]
MODEL = pf.datasets.paper_model()
BASELINE = ["age", "albumin", "creatinine", "ldl", "hdl", "heart_failure"]
BASELINE += ["hba1c", "revascularisation", "insulin", "sglt2i"]
fuse = partial(pf.fuse, backend="python")


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@cache
def baseline() -> float:
    """One sort and one exp over 21 million numbers, in blocks of 25 × 2,000."""
    block = np.random.default_rng(0).standard_normal((25, 2000))

    def work() -> None:
        for _ in range(420):
            np.sort(block, axis=1)
            np.exp(block)

    return seconds(work, 7)


def timed(label: str, taken: float, mark: float) -> tuple[str, bool]:
    ratio = taken / baseline()
    return f"{label}: {taken:.3g} s, {ratio:.3g} baselines (mark {mark:.3g})", ratio <= mark


def paper() -> Marks:
    frames = pf.datasets.paper()
    yield timed("paper, PSIS-LOO", seconds(lambda: fuse(MODEL, *frames).path, 15), 0.9)
    analytic = seconds(lambda: fuse(MODEL, *frames, criterion="analytic").path, 60)
    yield timed("paper, analytic", analytic, 0.09)


def auto() -> Marks:
    """In a new process, so that the first call starts R."""
    code = """import time, pycausl_fusion as pf
model, frames = pf.datasets.paper_model(), pf.datasets.paper()
for call in ("first", "later"):
    start = time.perf_counter()
    result = pf.fuse(model, *frames, backend="auto")
    print(call, result.backend, time.perf_counter() - start)"""
    for line in subprocess.check_output([sys.executable, "-c", code], text=True).splitlines():
        call, backend, taken = line.split()
        yield timed(f"paper, auto, {call} call, which ran {backend}", float(taken), 30)


def r() -> Marks:
    from r_pipeline import EXTERNAL, TRIAL, authors_way

    theirs, frames = authors_way().seconds, [pd.read_csv(path) for path in (TRIAL, EXTERNAL)]
    ours = seconds(lambda: fuse(MODEL, *frames).path, 7)
    yield (
        f"paper, R {theirs:.0f} s: {theirs / ours:.0f} times ours (mark 500)",
        theirs >= 500 * ours,
    )


def external() -> Marks:
    found = []
    for rows in (10**6, 10**7):
        work = partial(fuse, MODEL, *pf.datasets.paper(n_external=rows))
        found.append((seconds(work, 3 if rows < 10**7 else 1), megabytes(work)))
    (taken, memory), (longer, more) = found
    yield timed("a million external rows", taken, 5)
    yield f"a million external rows: {memory:.0f} MB (mark 118)", memory <= 118
    yield (
        f"ten million: {longer:.3g} s, {longer / taken:.1f} times as long (mark 12)",
        longer <= 12 * taken,
    )
    yield f"ten million: {more:.0f} MB (mark 30)", more <= 30


def trial() -> Marks:
    work = partial(fuse, MODEL, *pf.datasets.paper(n_trial=50_000))
    taken, memory, matrix = seconds(work), megabytes(work), 50_000 * 2000 * 8 / 1e6
    share = f"{memory / matrix:.1%} of a draws × rows matrix (mark 34 MB)"
    yield f"a trial of 50,000 rows: {taken:.3g} s, {memory:.0f} MB, {share}", memory <= 34


def pioneer_frames() -> list[pd.DataFrame]:
    return [pf.datasets.simulated_pioneer(s, n_claims=1000, event_times=True)[0] for s in (0, 1)]


def covariates() -> Marks:
    frames, margins = pioneer_frames(), [f"{name} ~ 1" for name in BASELINE[:6]]
    for dependence in ("joint", "pairs"):
        for copula in ("~ 1", "~ semaglutide"):
            model = pf.FrugalModel(
                "mace ~ semaglutide", "semaglutide", margins, copula, dependence=dependence
            )
            taken = seconds(lambda model=model: fuse(model, *frames).path)
            yield timed(f"PIONEER 6 size, {dependence}, copula {copula}", taken, 30)


def adjust() -> Marks:
    frames = pioneer_frames()
    for outcome in ("mace", "Surv(time, status)"):
        model = pf.FrugalModel(f"{outcome} ~ semaglutide", "semaglutide", adjust=BASELINE)
        for criterion, mark in (("loo", 12), ("analytic", 4)):
            work = partial(fuse, model, *frames, criterion=criterion)
            taken = seconds(lambda work=work: work().path, 2)
            yield timed(f"PIONEER 6 size, adjust=, {outcome}, {criterion}", taken, mark)


CASES = {c.__name__: c for c in (paper, covariates, adjust, external, trial, auto, r)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    names = parser.parse_args().cases or list(CASES)[: None if pf.doctor().ok else -2]
    warnings.simplefilter("ignore", pf.FusionWarning)
    missed = False
    print(f"baseline: {baseline():.3g} s")
    for name in names:
        for text, met in CASES[name]():
            print(f"{'met   ' if met else 'MISSED'}  {text}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
