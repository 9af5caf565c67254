"""Simulated trials in which treatment changes more than a mean."""

import numpy as np
import pandas as pd

import pycausl_fusion as pf

OUTCOMES = {
    "gaussian": lambda rng, linear, arm: linear + (1 + arm) * rng.exponential(size=len(arm)),
    "t": lambda rng, linear, arm: linear + rng.exponential(size=len(arm)),
    "binomial": lambda rng, linear, arm: 1 * (linear + rng.logistic(size=len(arm)) > 0.5),
    "poisson": lambda rng, linear, arm: rng.poisson(np.exp(linear)),
    "negative_binomial": lambda rng, linear, arm: rng.poisson(rng.exponential(np.exp(linear))),
    "gamma": lambda rng, linear, arm: rng.gamma(1 + arm, np.exp(linear) / (1 + arm)),
    "lognormal": lambda rng, linear, arm: rng.exponential(np.exp(linear)),
    "beta": lambda rng, linear, arm: 1 / (1 + np.exp(rng.normal(-linear, 1 + arm))),
}


def rows(family, size, treated, seed=0, x=(0, 1)):
    """`treated` is the share that is. `x` gives the mean and SD of the adjusted column."""
    rng = np.random.default_rng(seed)
    arm = 1 * (np.arange(size) < treated * size)
    frame = pd.DataFrame({"T": arm, "x": rng.normal(*x, size), "C": rng.integers(2, size=size)})
    linear = (0.4 * arm + (0.6 - 0.4 * arm) * frame["x"] + 0.3 * frame["C"]).to_numpy()
    if family != "survival":
        return frame.assign(Y=OUTCOMES[family](rng, linear, arm))
    time = (rng.exponential(size=size) / np.exp(linear)) ** np.where(arm, 0.5, 1.3)
    lost = rng.uniform(0.5, 4, size)
    return frame.assign(time=np.minimum(time, lost), status=1 * (time < lost))


def model(family, terms="T", adjust=("x",), **arguments):
    if family == "survival":
        arguments = {"horizon": 1.5, **arguments}
        return pf.FrugalModel(
            f"Surv(time, status) ~ {terms}", "T", adjust=adjust, by_arm=True, **arguments
        )
    return pf.FrugalModel(f"Y ~ {terms}", "T", adjust=adjust, families={"Y": family}, by_arm=True)


def fuse(model, trial, external, **options):
    return pf.fuse(model, trial, external, **{"criterion": "analytic", **options})


def ate(result, *arguments, **options):
    return result.effect(*arguments, **options).iloc[0]
