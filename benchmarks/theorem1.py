"""The paper's Theorem 1: the chosen eta and the MSE as both sources grow and the bias shrinks.

    python benchmarks/theorem1.py [--replicates 400] [--jobs 1]

The data is simulated. The external effect is too high by 0.5 (250 / n)^k, with n external rows and
n / 2 in the trial. The exit status is 1 unless eta vanishes for k < 1/2, and only then.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import pycausl_fusion as pf

SIZES = (250, 2_000, 16_000)
RATES = {"k = 0": 0.0, "k = 1/4": 0.25, "k = 1/2": 0.5, "k = 1": 1.0, "no bias": None}
GRID = [0, *np.geomspace(0.001, 1, 19)]  # fine near 0, so that eta is not rounded down to it


def scenario(label, rate, n):
    def source(effect):
        arms = pf.Variable("T ~ 1", "binomial", [0.0])
        return pf.Simulator([arms, pf.Variable("Y ~ T", beta=[0.0, effect], phi=1.0)])

    bias = 0.0 if rate is None else 0.5 * (SIZES[0] / n) ** rate
    model, place = pf.FrugalModel("Y ~ T", "T"), {"design": label, "drift": n}
    return pf.scenarios.Scenario.from_simulators(
        f"{label}, n={n}", model, source(0.2), source(0.2 + bias), n // 2, n, **place
    )


def table(rates, sizes, replicates, jobs=1):
    """The mean and SD of eta, and the MSE against the trial's, by rate and size."""
    scenarios = [scenario(label, rate, n) for n in sizes for label, rate in rates.items()]
    study = pf.study(scenarios, replicates, jobs=jobs, grid=GRID)
    fused, keys = "method == 'power likelihood'", ["design", "drift"]
    eta = study.estimates().query(fused).groupby(keys)["eta"]
    summary = study.table().query(fused).set_index(keys)
    found = {"mean eta": eta.mean(), "SD of eta": eta.std(), "MSE": 1 - summary["mse_reduction"]}
    return pd.DataFrame(found).rename_axis(["bias", "n"]).unstack().loc[list(rates)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    found = table(RATES, SIZES, args.replicates, args.jobs)
    print(found.round(3).to_string())
    vanishes = found["mean eta", SIZES[-1]] < found["mean eta", SIZES[0]] / 3
    return int(vanishes.tolist() != [k is not None and k < 0.5 for k in RATES.values()])


if __name__ == "__main__":
    sys.exit(main())
