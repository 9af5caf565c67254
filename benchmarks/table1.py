"""The paper's Table 1: its time, and how near it comes to the published figures.

    python benchmarks/table1.py [--jobs 2] [--replicates 500] [--output table1.csv]

The exit status is 1 if a mark is missed. The marks are for 500 replicates on two idle cores.
"""

import argparse
import sys
import time

from speed import baseline

import pycausl_fusion as pf
from pycausl_fusion._study.scenarios.paper_table import table1

MOST_BASELINES, MOST_ETA_GAP, COVERAGE = 190, 0.12, (0.91, 0.98)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--output", help="a CSV file for every measure")
    args = parser.parse_args()

    scenarios = pf.scenarios.paper()
    start = time.perf_counter()
    study = pf.study(scenarios, args.replicates, jobs=args.jobs)
    table = table1(study.table())
    seconds = time.perf_counter() - start
    if args.output:
        study.to_csv(args.output)

    ratio = seconds / baseline()
    fused = table.query("method == 'power likelihood' and estimand == 'ATE'")
    eta, coverage = (fused[fused["measure"] == name] for name in ("eta", "coverage"))
    gap, low, high = (
        (eta["value"] - eta["paper"]).abs().max(),
        *coverage["value"].agg(["min", "max"]),
    )
    marks = {
        f"{seconds:.1f} s, {ratio:.0f} baselines, mark {MOST_BASELINES}": ratio <= MOST_BASELINES,
        f"largest gap in mean eta {gap:.3f}, mark {MOST_ETA_GAP}": gap <= MOST_ETA_GAP,
        f"ATE coverage {low:.1%} to {high:.1%}, mark {COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}": (
            COVERAGE[0] <= low and high <= COVERAGE[1]
        ),
        f"{len(study.failures())} failures, mark 0": study.failures().empty,
    }
    for text, met in marks.items():
        print(f"{'met   ' if met else 'MISSED'}  {text}")
    return int(not all(marks.values()))


if __name__ == "__main__":
    sys.exit(main())
