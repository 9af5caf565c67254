"""Every way to borrow, along a bias in simulated external controls.

    python benchmarks/borrowing.py [--jobs 2] [--replicates 500] [--figure borrowing.png]

200 trial patients and 800 external controls have a Gaussian outcome with a residual SD of 1. The
effect is 0.3, and the model adjusts for three covariates, one of which it gives the wrong shape.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import pyplot

import pycausl_fusion as pf

EFFECT, BIASES = 0.3, (-0.8, -0.4, -0.2, 0.0, 0.2, 0.4, 0.8)
MODEL = pf.FrugalModel("Y ~ T", "T", adjust=["A", "B", "C"])
STYLES = {
    "trial frugal fit": ("#555555", ":"),
    "naive pooling": ("#999999", "--"),
    "test-then-pool": ("#E69F00", "--"),
    "power likelihood": ("#D55E00", "-"),
    "normalised power prior": ("#CC79A7", "-"),
    "commensurate prior": ("#009E73", "-"),
    "robust MAP": ("#0072B2", "-"),
    "prognostic score": ("#000000", "-"),
}


def rows(rng, n, arms, bias):
    treated, (a, b, c, noise) = np.arange(n) % arms, rng.normal(size=(4, n))
    y = bias + EFFECT * treated + 0.6 * a + 0.3 * b + 0.7 * np.abs(c) + 0.9066 * noise
    return pd.DataFrame({"Y": y, "T": treated, "A": a, "B": b, "C": c})


def generate(bias, seed):
    rng = np.random.default_rng(seed)
    return rows(rng, 200, 2, 0.0), rows(rng, 800, 1, bias)


def plot(table):
    figure, grid = pyplot.subplots(1, 3, figsize=(11, 4.2), layout="constrained")
    panels = {"mse_ratio": "MSE against the trial's", "coverage": "coverage", "power": "power"}
    for axes, (measure, title) in zip(grid, panels.items(), strict=True):
        for method, part in table.groupby("method", sort=False):
            colour, line = STYLES[method]
            axes.plot(part["drift"], part[measure], line, color=colour, marker=".", label=method)
        axes.set(title=title, xlabel="bias of the external controls, in SDs", ylim=(0, 1.02))
        axes.spines[["top", "right"]].set_visible(False)
    grid[0].set_ylim(0.4, 3)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--figure", help="a PNG file")
    args = parser.parse_args()

    scenarios = [
        pf.scenarios.Scenario(f"bias {b}", MODEL, partial(generate, b), EFFECT, drift=b)
        for b in BIASES
    ]
    study = pf.study(scenarios, args.replicates, methods=list(STYLES), seed=1, jobs=args.jobs)
    table = study.table().assign(mse_ratio=lambda table: 1 - table["mse_reduction"])
    for measure in ("mse_ratio", "coverage", "power"):
        wide = table.pivot_table(measure, "method", "drift", sort=False)
        print(f"\n{measure}\n{wide.round(3).to_string()}")
    print(f"\n{len(study.failures())} failures")
    if args.figure:
        plot(table).savefig(args.figure, dpi=100)


if __name__ == "__main__":
    main()
