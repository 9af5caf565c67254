"""The paper's Table 1: its time, and how near it comes to the published figures.

    python benchmarks/table1.py [--jobs 2] [--replicates 500] [--output table1.csv]

The exit status is 1 if a mark is missed. The marks are for 500 replicates on two idle cores.
"""

import argparse
import sys
import time

import pycausl_fusion as pf
from pycausl_fusion._study.scenarios.paper_table import table1

MOST_SECONDS, MOST_ETA_GAP, COVERAGE = 90, 0.12, (0.91, 0.98)


def one_analysis():
    """The baseline: CPU seconds for one call of fuse, at best."""
    model, frames, times = pf.datasets.paper_model(), pf.datasets.paper(), []
    for _ in range(20):
        start = time.process_time()
        pf.fuse(model, *frames, criterion="analytic", backend="python")
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--output", help="a CSV file for every measure")
    args = parser.parse_args()

    scenarios = pf.scenarios.paper()
    start, cpu = time.perf_counter(), time.process_time()
    study = pf.study(scenarios, args.replicates, jobs=args.jobs)
    table = table1(study.table())
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    if args.output:
        study.to_csv(args.output)

    analyses = args.replicates * len(scenarios)
    each = (cpu if args.jobs == 1 else seconds * args.jobs) / analyses
    baseline = one_analysis()
    print(f"{analyses:,} analyses with jobs={args.jobs}: {each * 1e3:.1f} ms of a core each")
    print(f"{each / baseline:.2f} times one call of fuse, which took {baseline * 1e3:.1f} ms")

    fused = table.query("method == 'power likelihood' and estimand == 'ATE'")
    eta, coverage = (fused[fused["measure"] == name] for name in ("eta", "coverage"))
    gap, low, high = (
        (eta["value"] - eta["paper"]).abs().max(),
        *coverage["value"].agg(["min", "max"]),
    )
    marks = {
        f"wall time {seconds:.1f} s, mark {MOST_SECONDS} s": seconds <= MOST_SECONDS,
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
