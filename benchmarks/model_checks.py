"""How often `fit.check()` fails and `fuse` warns, on simulated rows of right and wrong models."""

import argparse
import time
import timeit
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion._goodness_of_fit.check import Check
from pycausl_fusion._goodness_of_fit.material_misfit import about_misfit

NOISE = [f"N{i}" for i in range(9)]
ADJUSTED = {"adjust": ["X", *NOISE]}
TIMED = {"outcome": "Surv(Y, event) ~ T"}
SIZES = 100, 500, 2000


def exponential(z, x, t):
    return -special.log_ndtr(-z) * (1 + t)


# Each case: its model's arguments, and the outcome from its normal score, X and the treatment.
CASES = {
    "right: Gaussian, 2 covariates": ({"covariates": ["X ~ 1", "B ~ 1"]}, lambda z, x, t: z + t),
    "right: Gaussian, 10 adjusted": (ADJUSTED, lambda z, x, t: z + t),
    "right: the same, with skewed weights": ({**ADJUSTED, "weights": "w"}, lambda z, x, t: z + t),
    "right: binary at 8%, 10 adjusted": (ADJUSTED, lambda z, x, t: 1 * (z + 0.2 * t > 1.55)),
    "right: Poisson, 1 adjusted": (
        {"adjust": ["X"], "families": {"Y": "poisson"}},
        lambda z, x, t: stats.poisson.ppf(special.ndtr(z), 0.5 + t),
    ),
    "right: piecewise, 10 adjusted": (TIMED | ADJUSTED, exponential),
    "right: Weibull, 85% censored": (
        {**TIMED, "adjust": ["X"], "families": {"Y": "weibull"}},
        lambda z, x, t: 9 * exponential(z, x, t),
    ),
    "harmless: a skewed outcome as Gaussian": (
        ADJUSTED,
        lambda z, x, t: x + np.exp(z - 0.6 * x) + t,
    ),
    "wrong: a curve in a confounder": (ADJUSTED, lambda z, x, t: z + 1.5 * np.tanh(3 * x) + t),
    "wrong: crossing hazards": (
        {**TIMED, "adjust": ["X"]},
        lambda z, x, t: (-special.log_ndtr(-z)) ** (1 / (0.7 + t)),
    ),
}


def rows(rng, size, outcome, timed):
    x = rng.normal(size=size)
    treated = 1 * (rng.random(size) < special.ndtr(x))
    frame = pd.DataFrame(rng.normal(size=(size, len(NOISE))), columns=NOISE)
    y = outcome(0.6 * x + 0.8 * rng.normal(size=size), x, treated)
    end = rng.uniform(0, 4, size) if timed else np.inf
    frame = frame.assign(B=1 * (x + rng.normal(size=size) > 0), w=rng.lognormal(size=size))
    return frame.assign(X=x, T=treated, Y=np.minimum(y, end), event=1 * (y < end))


def rates(arguments, outcome, size, replicates):
    """Of the fits that converged. Advice is left out, since it refits."""
    arguments = {"outcome": "Y ~ T", "treatment": "T", **arguments}
    weights, rng, found = arguments.pop("weights", None), np.random.default_rng(size), []
    model = pf.FrugalModel(**arguments)
    for _ in range(replicates):
        try:
            fit = pf.fit(
                model, rows(rng, size, outcome, "Surv" in model.outcome), "python", weights=weights
            )
        except pf.InputError:  # no events
            continue
        if fit.converged:
            check = Check.of(fit._rows, fit._estimate)
            with mock.patch("pycausl_fusion._goodness_of_fit.material_misfit.advice"):
                warned = about_misfit(fit._rows, fit._estimate, fit._rows)
            found.append([not all(map(check.ok, check.parts)), bool(warned)])
    return "{:.1%} / {:.1%}".format(*np.mean(found, axis=0))


def cost(external_rows, repeats):
    """The least CPU time of the warning's checks, and of the whole analytic analysis."""
    model, (trial, external) = pf.datasets.paper_model(), pf.datasets.paper()
    if external_rows != len(external):
        external = external.sample(external_rows, replace=True, random_state=0)
    whole = partial(pf.fuse, model, trial, external, criterion="analytic", backend="python")
    result = whole()

    def checks():
        for fit in (result.trial_fit, result.external_fit):
            about_misfit(fit._rows, fit._estimate, fit._population)

    return [
        1000 * min(timeit.repeat(each, timer=time.process_time, repeat=repeats, number=1))
        for each in (checks, whole)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200, help="0 measures only the time")
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", pf.FusionWarning)
    for size, repeats in ((1000, 50), (10**6, 3)):
        print("{:,} external rows: {:.1f} ms of {:.0f} ms".format(size, *cost(size, repeats)))
    for name, case in CASES.items() if replicates else ():
        print(f"| {name} | {' | '.join(rates(*case, n, replicates) for n in SIZES)} |", flush=True)


if __name__ == "__main__":
    main()
