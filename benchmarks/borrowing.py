"""Every way to borrow, along a bias in simulated external controls.

    python benchmarks/borrowing.py [methods prognostic] [--replicates 200] [--jobs 1]

`methods` has 200 trial rows and 800 external ones, each with two arms. The effect is 0.3, and the
residual SD is 1 once three covariates are adjusted for, one of which is given the wrong shape.
`prognostic` is that comparator's type I error beside badly biased events and event times.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import pycausl_fusion as pf

EFFECT, BIASES = 0.3, (0.0, 0.2, 0.4, 0.8)
MODEL = pf.FrugalModel("Y ~ T", "T", adjust=["A", "B", "C"])
PLAIN = [
    *("naive pooling", "test-then-pool", "power likelihood"),
    *("normalised power prior", "commensurate prior", "robust MAP", "prognostic score"),
    *("Oberst", "Green-Strawderman 1", "Green-Strawderman 2", "Rosenman 1", "Rosenman 2"),
]
METHODS = {name: name for name in PLAIN} | {
    "max_bias=0.2": {"max_bias": 0.2},
    "max_type_1_error=0.1": {"max_type_1_error": 0.1},
}


def rows(rng, n, bias):
    treated, (a, b, c, noise) = np.arange(n) % 2, rng.normal(size=(4, n))
    y = bias * (1 - treated) + EFFECT * treated + 0.6 * a + 0.3 * b + 0.7 * np.abs(c)
    return pd.DataFrame({"Y": y + 0.9066 * noise, "T": treated, "A": a, "B": b, "C": c})


def generate(bias, seed):
    rng = np.random.default_rng(seed)
    return rows(rng, 200, 0.0), rows(rng, 800, bias)


def quartiles(trial):
    return pd.qcut(0.6 * trial["A"] + 0.3 * trial["B"], 4, labels=False)


def methods(replicates, jobs=1):
    scenarios = [
        pf.scenarios.Scenario(
            f"bias {b}", MODEL, partial(generate, b), EFFECT, strata=quartiles, drift=b
        )
        for b in BIASES
    ]
    table = pf.study(scenarios, replicates, METHODS, jobs=jobs).table()
    table = table.assign(mse=1 - table["mse_reduction"]).set_index(["method", "drift"])
    return table[["mse", "coverage", "power", "failed"]].unstack(sort=False)


def prognostic(replicates, jobs=1):
    sizes = {"null": True, "n_trial": 200, "n_external": 300}
    scenarios = [
        pf.scenarios.binary_outcome(1.5, **sizes),
        pf.scenarios.time_to_event(0.8, **sizes),
    ]
    table = pf.study(scenarios, replicates, "prognostic score", jobs=jobs).table()
    table = table.query("estimand == 'ATE'").set_index(["scenario", "method"])
    return table[["type_1_error", "type_1_error_mcse", "failed"]]


def main():
    parts = {"methods": methods, "prognostic": prognostic}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", pf.FusionWarning)
    for part in args.parts:
        print(parts[part](args.replicates, args.jobs).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
