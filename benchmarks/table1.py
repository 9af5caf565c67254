"""The paper's Table 1: its time against the last release, and its gaps from the paper's figures.

    python benchmarks/table1.py [--jobs 2] [--replicates 500] [--output table1.csv]

The exit status is 1 if a mark is missed. The marks of accuracy are for 500 replicates.
"""

import argparse
import sys

from timing.comparison import RELEASE, Case, compare, extracted

import pycausl_fusion as pf
from pycausl_fusion._study.scenarios.paper_table import table1

MOST_ETA_GAP, COVERAGE = 0.12, (0.91, 0.98)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--output", help="a CSV file for every measure")
    args = parser.parse_args()

    call = "table1", {"replicates": args.replicates, "jobs": args.jobs}
    with extracted(RELEASE) as release:
        timed = dict(compare(Case("Table 1", call, repeats=2), release))
    study = pf.study(pf.scenarios.paper(), args.replicates, jobs=args.jobs)
    table = table1(study.table())
    if args.output:
        study.to_csv(args.output)

    fused = table.query("method == 'power likelihood' and estimand == 'ATE'")
    eta, coverage = (fused[fused["measure"] == name] for name in ("eta", "coverage"))
    gap, low, high = (
        (eta["value"] - eta["paper"]).abs().max(),
        *coverage["value"].agg(["min", "max"]),
    )
    marks = {
        **timed,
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
