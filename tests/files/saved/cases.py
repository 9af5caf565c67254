"""Small simulated results of every kind, for the tests of saving and of the report."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import pycausl_fusion as pf

QUICK = {"draws": 200, "grid": [0, 0.25, 0.5, 1]}
EXACT_AND_CAPPED = {"posterior": "laplace", "variance": "robust", "max_type_1_error": 0.1}
RATE = pf.Published(n=100, events=25, exposure=1200)
PLAIN = pf.FrugalModel("Y ~ C * T", "T", ["Z ~ C"], "~ T")
RICH = pf.FrugalModel(
    "Y ~ site + ns(age, df=2) + scale(age):arm + arm",
    "arm",
    ["Z ~ poly(age, 2)", "C ~ 1"],
    families={"Y": "t(df=6)", "C": pf.families.Binomial("probit")},
    copula_family={"Z": "frank", "C": pf.copulas.Gaussian()},
    dependence="pairs",
    treated="drug",
)
BINARY = pf.FrugalModel("state ~ C + T", "T", event="dead")
ADJUSTED = pf.FrugalModel("Y ~ C * T", "T", adjust=["normal_scores(Z)", "site"])
TIMES = pf.FrugalModel("Surv(months, state) ~ T", "T", event="dead", adjust=["Z"], horizon=12)


def rows(size, seed):
    rng = np.random.default_rng(seed)
    c, t = rng.integers(0, 2, (2, size))
    z = c + rng.normal(size=size)
    y = 0.5 * c + 0.4 * t + 0.5 * (z - c) + rng.normal(size=size)
    return pd.DataFrame(
        {
            "Y": y,
            "T": t,
            "C": c,
            "Z": z,
            "age": rng.uniform(40, 80, size),
            "site": rng.choice(["north", "south", "west"], size),
            "arm": np.where(t, "drug", "placebo"),
            "state": np.where(y > 0.6, "dead", "alive"),
            "months": rng.exponential(20, size).round(1) + 0.1,
            "w": rng.gamma(2, size=size),
        }
    )


def sources():
    return rows(160, 1), rows(300, 2)


def with_gaps(frame):
    return frame.assign(Z=frame["Z"].mask(np.arange(len(frame)) % 17 == 3))


def several(trial, external):
    return {
        "registry": external,
        "claims": pf.fit(ADJUSTED, rows(120, 3).query("T == 0"), coding=trial),
        "paper": pf.Published(n=90, mean=0.3, sd=1.2),
        "effect": pf.Published(effect=0.5, se=0.2),
    }


def _made(name):
    trial, external = sources()
    controls = external[external["T"] == 0]
    gaps = with_gaps(trial), with_gaps(external)
    model, *arguments, options = {
        "plain": (PLAIN, trial, external, {}),
        "rich": (RICH, trial, external, {"criterion": "waic", "share": "causal"}),
        "fixed": (PLAIN, trial, external, {"eta": 0.3, "grid": None, "share": "effect"}),
        "nothing": (PLAIN, trial, external, {"eta": 0, "grid": None}),
        "laplace": (BINARY, trial, controls, {"posterior": "laplace", "prior": pf.NormalPrior(5)}),
        "mcmc": (BINARY, trial, external, {"posterior": "mcmc", "eta": 0.5, "grid": None}),
        "dropped": (PLAIN, *gaps, {"missing": "drop", "criterion": "analytic"}),
        "imputed": (PLAIN, *gaps, {"missing": "impute", "imputations": 2}),
        "from a fit": (PLAIN, trial, pf.fit(PLAIN, controls, coding=trial), {"eta": 0.5}),
        "separated": (BINARY, trial.assign(C=(trial["Y"] > 0.6) * 1), external, {}),
        "no covariates": (pf.FrugalModel("Y ~ T", "T"), trial, external, {}),
        "several": (ADJUSTED, trial, several(trial, external), {"weights": "w", "max_bias": 0.1}),
        "event times": (TIMES, trial, {"rows": controls, "paper": RATE}, EXACT_AND_CAPPED),
    }[name]
    return pf.fuse(model, *arguments, **{**QUICK, **options})


NAMES = (
    *("plain", "rich", "fixed", "nothing", "laplace", "mcmc", "dropped", "imputed"),
    *("from a fit", "separated", "no covariates", "several", "event times"),
)


@cache
def result(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.FusionWarning)
        return _made(name)


def reloaded(saved, folder, **options):
    saved.save(folder / "saved")
    return pf.load(folder / "saved", **options)
