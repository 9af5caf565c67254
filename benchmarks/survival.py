"""Are a time to an event's marginal effects recovered under confounding and dependent censoring?

    python benchmarks/survival.py [--replicates 1000]

The data is simulated. Two covariates bear on the time, on dropping out and, in the external rows,
on treatment. Each source is fitted alone. The exit status is 1 if the trial's coverage is outside
93% to 97%, or a bias is over a third of the estimate's SD, under a model with the covariates.
"""

import argparse
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate

import pycausl_fusion as pf

OUTCOME, HORIZON = "Surv(time, status) ~ T", 2.0
LOG_HAZARD, LOG_RATIO, SHAPE = -1.0, -0.5, 1.3
SOURCES = {"trial": (500, [0.0, 0.0, 0.0]), "external": (1000, [0.0, 1.0, 0.5])}
SCALES = ("hazard_ratio", "difference")


def model(family="weibull", **covariates):
    return pf.FrugalModel(OUTCOME, "T", families={"time": family}, horizon=HORIZON, **covariates)


MODELS = {
    "adjust": model(adjust=["Z1", "Z2"]),
    "adjust, piecewise": model("piecewise", adjust=["Z1", "Z2"]),
    "joint": model(covariates=["Z1 ~ 1", "Z2 ~ 1"]),
    "pairs": model(covariates=["Z1 ~ 1", "Z2 ~ 1"], dependence="pairs"),
    "no covariates": model(),
}


def simulator(treatment):
    ties = [pf.Tie("Z1", [2 * np.arctanh(-0.6)]), pf.Tie("Z2", [2 * np.arctanh(-0.4)])]
    beta = [LOG_HAZARD, LOG_RATIO]
    return pf.Simulator(
        [
            *(pf.Variable(f"{name} ~ 1", beta=[0.0], phi=1.0) for name in ("Z1", "Z2")),
            pf.Variable("T ~ Z1 + Z2", "binomial", treatment),
            pf.Variable("dropout ~ Z1 + Z2", "exponential", [-1.6, 0.8, 0.4], hidden=True),
            pf.Variable(OUTCOME, "weibull", beta, SHAPE, ties, censoring=["dropout", 3.0]),
        ]
    )


@cache
def truth(scale):
    """The log hazard ratio, or the difference in restricted means."""

    def gap(t):
        control, treated = np.exp(-np.exp(LOG_HAZARD + np.array([0, LOG_RATIO])) * t**SHAPE)
        return treated - control

    return LOG_RATIO if scale == "hazard_ratio" else integrate.quad(gap, 0, HORIZON)[0]


def errors(source, size, names, seed):
    """For each model and scale, the estimate and the ends of its interval, less the truth."""
    frame = pf.simulate(simulator(SOURCES[source][1]), size, seed=seed, backend="python")
    for name in names:
        fit = pf.fit(MODELS[name], frame, "python")
        for scale in SCALES:
            values = fit.effect(scale=scale)[["estimate", "lower", "upper"]].to_numpy()[0]
            values = np.log(values) if scale == "hazard_ratio" else values
            yield name, scale, *(values - truth(scale))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000, help="a tenth as many externally")
    count = parser.parse_args().replicates
    warnings.simplefilter("ignore")
    rows = [
        (source, name, scale, error, lower <= 0 <= upper)
        for source, (size, _) in SOURCES.items()
        for seed in range(count if source == "trial" else count // 10)
        for name, scale, error, lower, upper in errors(source, size, MODELS, seed)
    ]
    keys = ["source", "model", "scale"]
    groups = pd.DataFrame(rows, columns=[*keys, "error", "covered"]).groupby(keys, sort=False)
    table = groups.agg(bias=("error", "mean"), sd=("error", "std"), coverage=("covered", "mean"))
    print({scale: round(truth(scale), 4) for scale in SCALES})
    print(table.round(3).to_string())
    table = table.drop("no covariates", level="model")
    covers = table.loc["trial", "coverage"].between(0.93, 0.97).all()
    return int(not (covers and (table["bias"].abs() < table["sd"] / 3).all()))


if __name__ == "__main__":
    sys.exit(main())
