"""Simulated trials and external data of every kind of outcome, model and source."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import pycausl_fusion as pf

OUTCOMES = {  # each is a function of the generator, the linear predictor and the frame
    "gaussian": lambda rng, eta, _: {"Y": 3 + eta + rng.normal(size=len(eta))},
    "t": lambda rng, eta, _: {"Y": 3 + eta + rng.standard_t(6, len(eta))},
    "gamma": lambda rng, eta, _: {"Y": rng.gamma(4, np.exp(eta) / 4)},
    "lognormal": lambda rng, eta, _: {"Y": rng.lognormal(eta, 0.5)},
    "beta": lambda rng, eta, _: {"Y": rng.beta(8 * special.expit(eta), 8 * special.expit(-eta))},
    "binomial": lambda rng, eta, _: {"Y": rng.binomial(1, special.expit(eta - 0.5))},
    "poisson": lambda rng, eta, d: {"Y": rng.poisson(d["years"] * np.exp(eta))},
    "negative_binomial": lambda rng, eta, d: {
        "Y": rng.poisson(d["years"] * rng.gamma(2, np.exp(eta) / 2))
    },
    "weibull": lambda rng, eta, d: _censored(rng.exponential(np.exp(-eta)), d["years"]),
    "piecewise": lambda rng, eta, d: _censored(rng.exponential(np.exp(-eta)), d["years"]),
    "loglogistic": lambda rng, eta, d: _censored(np.exp(rng.logistic(eta, 0.5)), d["years"]),
}
TIMED = ("weibull", "piecewise", "loglogistic")


def _censored(time, end):
    return {"Y": np.minimum(time, end), "status": 1 * (time <= end)}


def rows(rng, n, treated=0.5, family="gaussian", effect=0.0, bias=0.0, slope=0.0):
    """`bias` is in the controls, and `slope` is that of X."""
    arm = 1 * (np.arange(n) < treated * n)
    frame = pd.DataFrame(
        {"T": arm, "X": rng.normal(size=n), "C": np.arange(n) % 2, "years": rng.uniform(1, 3, n)}
    )
    predictor = effect * arm + bias * (1 - arm) + slope * frame["X"].to_numpy()
    return frame.assign(**OUTCOMES[family](rng, predictor, frame))


def model(family="gaussian", terms="T", **more):
    if family in TIMED:
        baseline = pf.families.Piecewise(cuts=[0.5]) if family == "piecewise" else family
        return pf.FrugalModel(
            f"Surv(Y, status) ~ {terms}", "T", families={"Y": baseline}, horizon=2, **more
        )
    offset = " + offset(log(years))" * (family in ("poisson", "negative_binomial"))
    return pf.FrugalModel(f"Y ~ {terms}{offset}", "T", families={"Y": family}, **more)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.FusionWarning)
        return function(*arguments, **options)


def fuse(*arguments, **options):
    return quietly(pf.fuse, *arguments, **{"criterion": "analytic", **options})
