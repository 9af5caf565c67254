"""How often `fit.check()` fails and `fuse` warns, on simulated rows of right and wrong models."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import pycausl_fusion as pf
from pycausl_fusion._goodness_of_fit.doubts import about_misfit

NOISE = [f"N{i}" for i in range(9)]
ADJUSTED = {"adjust": ["X", *NOISE]}
TIMED = "Surv(Y, event) ~ T"
# Each case: its model's arguments, and the outcome from its normal score, X and the treatment.
CASES = {
    "gaussian, covariates": ({"covariates": ["X ~ 1", "B ~ 1"]}, lambda z, x, t: z + t),
    "gaussian, 10 adjusted": (ADJUSTED, lambda z, x, t: z + t),
    "binary, 10 adjusted": (ADJUSTED, lambda z, x, t: 1 * (z + 0.3 * t > 1)),
    "piecewise, 10 adjusted": (
        {"outcome": TIMED, **ADJUSTED},
        lambda z, x, t: -special.log_ndtr(-z) * (1 + t),
    ),
    "harmless: skewed outcome": (ADJUSTED, lambda z, x, t: x + np.exp(z - 0.6 * x) + t),
    "wrong: curve in a confounder": (ADJUSTED, lambda z, x, t: z + 1.5 * np.tanh(3 * x) + t),
    "wrong: crossing hazards": (
        {"outcome": TIMED, "adjust": ["X"]},
        lambda z, x, t: (-special.log_ndtr(-z)) ** (1 / (0.7 + t)),
    ),
}


def rows(rng, size, outcome, timed):
    x = rng.normal(size=size)
    treated = 1 * (rng.random(size) < special.ndtr(x))
    frame = pd.DataFrame(rng.normal(size=(size, len(NOISE))), columns=NOISE)
    y = outcome(0.6 * x + 0.8 * rng.normal(size=size), x, treated)
    end = rng.uniform(0, 4, size) if timed else np.inf
    binary = 1 * (x + rng.normal(size=size) > 0)
    return frame.assign(X=x, B=binary, T=treated, Y=np.minimum(y, end), event=1 * (y < end))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", pf.FusionWarning)
    for name, (arguments, outcome) in CASES.items():
        model, rates = pf.FrugalModel(**{"outcome": "Y ~ T", "treatment": "T", **arguments}), []
        for size in (200, 2000):
            rng, found = np.random.default_rng(size), []
            for _ in range(replicates):
                fit = pf.fit(model, rows(rng, size, outcome, model.outcome == TIMED), "python")
                warned = about_misfit(fit._rows, fit._estimate, fit._rows)
                found.append([not fit.check()["ok"].all(), bool(warned)])
            rates.append("{:.1%} / {:.1%}".format(*np.mean(found, axis=0)))
        print(f"| {name} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
