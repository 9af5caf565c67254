"""The time that pf.read takes on .rds files of simulated data, against R's readRDS.

    python benchmarks/r_files.py

Each figure is the least CPU time of five readings of the whole file. Needs Rscript.
Exits with 1 if a file takes over 5 times as long as in R.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pycausl_fusion as pf

MOST, REPEATS = 5, 5
# The number of rows and of columns, and one column in R.
CASES = {
    "letters": (10_000, 50, "sample(letters, n, TRUE)"),
    "diagnosis codes": (200_000, 10, "sprintf('E%03d', sample(900, n, TRUE))"),
    "identifiers": (500_000, 2, "paste0('patient-', sample(1e7, n))"),
    "accented, with gaps": (200_000, 10, r"sample(c('Z\u00fcrich', 'Oslo', NA), n, TRUE)"),
    "Latin-1": (200_000, 10, r"iconv(sample(c('J\u00e9', 'Jo'), n, TRUE), 'UTF-8', 'latin1')"),
    "numbers as text": (200_000, 10, "as.character(sample(1000, n, TRUE))"),
    "factors": (500_000, 20, "factor(sample(letters, n, TRUE))"),
    "numbers": (500_000, 20, "rnorm(n)"),
}
SCRIPT = """
set.seed(1); n <- {rows}; path <- commandArgs(TRUE)
saveRDS(list2DF(setNames(replicate({columns}, {column}, FALSE), paste0('x', 1:{columns}))), path)
cat(min(replicate({repeats}, sum(system.time(readRDS(path))[1:2]))))
"""


def seconds(path):
    start = time.process_time()
    pf.read(path)
    return time.process_time() - start


def main():
    worst = 0
    print(f"{'':22}{'rows':>9}{'columns':>9}{'R, s':>8}{'ours, s':>9}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.rds")
        for name, (rows, columns, column) in CASES.items():
            script = SCRIPT.format(rows=rows, columns=columns, column=column, repeats=REPEATS)
            command = ["Rscript", "--vanilla", "-", path]
            in_r = float(subprocess.check_output(command, input=script, text=True))
            ours = min(seconds(path) for _ in range(REPEATS))
            worst = max(worst, ours / in_r)
            print(f"{name:22}{rows:9,}{columns:9}{in_r:8.3f}{ours:9.3f}{ours / in_r:7.1f}")
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main())
