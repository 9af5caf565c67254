"""Time and memory, each as a ratio to the last release's in the same run.

    python benchmarks/speed.py [group ...]

The exit status is 1 if a mark is missed. docs/performance.md gives the method. The "auto" and "r"
groups need causl, and "r" takes minutes.
"""

from __future__ import annotations

import argparse
import sys
import warnings

import pandas as pd
from timing import worker
from timing.comparison import RELEASE, Case, Marks, compare, extracted
from timing.workloads import COLUMNS

import pycausl_fusion as pf

MARGINS = [f"{name} ~ 1" for name in COLUMNS[:6]]
ADJUSTED = [
    {"outcome": outcome, "criterion": criterion, "adjust": COLUMNS}
    for outcome in ("mace", "Surv(time, status)")
    for criterion in ("loo", "analytic")
]
GROUPS = {
    "paper": [
        Case("paper, PSIS-LOO", ("paper", {}), repeats=15),
        Case("paper, analytic", ("paper", {"criterion": "analytic"}), repeats=60, mark=None),
    ],
    "covariates": [
        Case(
            f"PIONEER 6 size, {dependence}, copula {copula}",
            ("pioneer", {"covariates": MARGINS, "copula": copula, "dependence": dependence}),
        )
        for dependence in ("joint", "pairs")
        for copula in ("~ 1", "~ semaglutide")
    ],
    "adjust": [
        Case(
            f"PIONEER 6 size, adjust=, {common['outcome']}, {common['criterion']}",
            ("pioneer", common),
            repeats=5,
        )
        for common in ADJUSTED
    ],
    "by_arm": [
        Case(
            f"PIONEER 6 size, by_arm, {common['outcome']}, {common['criterion']}",
            ("pioneer", {**common, "by_arm": True}),
            peer=("pioneer", common),
            repeats=5,
            mark=1.5,
        )
        for common in ADJUSTED
    ],
    "external": [
        Case(f"{rows:,} external rows", ("paper", {"n_external": rows, "path": False}), memory=True)
        for rows in (10**6, 10**7)
    ],
    "trial": [
        Case("a trial of 50,000 rows", ("paper", {"n_trial": 50_000, "path": False}), memory=True)
    ],
    "auto": [
        Case("paper, auto, from the start of Python", ("first_call", {"backend": "auto"})),
        Case("paper, auto, once R has started", ("paper", {"backend": "auto"})),
    ],
}
NEED_CAUSL = ("auto", "r")


def against_r() -> Marks:
    from r_pipeline import EXTERNAL, TRIAL, authors_way

    theirs, frames = authors_way().seconds, [pd.read_csv(path) for path in (TRIAL, EXTERNAL)]
    model = pf.datasets.paper_model()
    ours = min(
        worker.seconds(lambda: pf.fuse(model, *frames, backend="python").path) for _ in range(7)
    )
    text = f"paper, the authors' way in R: {theirs:.0f} s, {theirs / ours:.0f} times ours"
    yield f"{text} (mark: at least 500)", theirs >= 500 * ours


def marks(names: list[str], revision: str) -> Marks:
    with extracted(revision) as release:
        for name in names:
            if name == "r":
                yield from against_r()
            for case in GROUPS.get(name, ()):
                yield from compare(case, release)


def main() -> int:
    every = [*GROUPS, "r"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=", ".join(every))
    parser.add_argument("--release", default=RELEASE, help="the git revision to compare with")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(every):
        parser.error(f"{', '.join(sorted(unknown))}: the groups are {', '.join(every)}")
    names = args.groups or (every if pf.doctor().ok else [n for n in every if n not in NEED_CAUSL])
    warnings.simplefilter("ignore", pf.FusionWarning)
    missed = False
    for text, met in marks(names, args.release):
        print(f"{'' if met is None else 'met' if met else 'MISSED':8}{text}", flush=True)
        missed |= met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
