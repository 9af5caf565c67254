"""Coverage of 95% intervals when 16% of a column is missing at random in both sources.

    python benchmarks/imputation_coverage.py [--replicates 1000] [--cases normal binary]

The data are simulated, with no hidden confounding. Exits with 1 if imputation's coverage of the
ATE is more than three Monte Carlo standard errors below 95%.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import pycausl_fusion as pf

MISSING = 0.16
SIZES = (500, 1000)


def normal(seed):
    return pf.datasets.paper_model(), pf.datasets.paper(omega=0, seed=seed), 0.15


def other(family, beta, phi, ate):
    """The paper's covariates, treatment and copula, with another family of outcome."""

    def design(seed):
        shared = [
            pf.Variable("C ~ 1", "binomial", [0]),
            pf.Variable("Z ~ C", "gaussian", [1, 1], 1),
            pf.Variable("Y ~ C * T", family, beta, phi, [pf.Tie("Z", [1, 1], "~ T")]),
        ]
        treatments = ("T ~ 1", [0]), ("T ~ C * Z", [-3, 1, 1, 1])
        sources = [
            pf.simulate(
                pf.Simulator([*shared, pf.Variable(formula, "binomial", coefficients)]),
                size,
                seed=2 * seed + i,
                backend="python",
            )
            for i, ((formula, coefficients), size) in enumerate(zip(treatments, SIZES, strict=True))
        ]
        return pf.FrugalModel("Y ~ C * T", "T", ["Z ~ C"], "~ T", {"Y": family}), sources, ate

    return design


def adjusted(censored):
    """A skewed confounder, sicker external controls, and censoring that depends on it."""

    def source(rng, size, shift, treated):
        z, arm = rng.normal(shift, 1, size), 1 * (rng.random(size) < treated)
        score = 0.7 * z + np.sqrt(1 - 0.7**2) * rng.normal(size=size)
        frame = pd.DataFrame({"Z": np.exp(z / 2), "T": arm, "Y": 0.3 * arm + score})
        if not censored:
            return frame
        event = -special.log_ndtr(score) * np.exp(0.5 * arm)
        lost = np.minimum(rng.exponential(2 * np.exp(z / 2)), 2)
        return frame.assign(Y=np.minimum(event, lost), status=1 * (event < lost))

    def design(seed):
        rng = np.random.default_rng([seed, 1])
        sources = source(rng, 300, 0, 0.5), source(rng, 500, 0.5, 0)
        if not censored:
            return pf.FrugalModel("Y ~ T", "T", adjust=["log(Z)"]), sources, 0.3
        control, treated = (-np.expm1(-rate) / rate for rate in (1, np.exp(-0.5)))
        model = pf.FrugalModel("Surv(Y, status) ~ T", "T", adjust=["log(Z)"], horizon=1)
        return model, sources, treated - control

    return design


def risk(x):
    return 1 / (1 + np.exp(-x))


# The design, the column that goes missing, and the one on which that depends.
CASES = {
    "normal": (normal, "Y", "Z"),
    "binary": (other("binomial", [-1, 0, -0.5, 0], None, risk(-1.5) - risk(-1)), "Y", "Z"),
    "gamma": (other("gamma", [0, 0, 0.2, 0], 0.5, np.exp(0.2) - 1), "Y", "Z"),
    "covariate": (normal, "Z", "Y"),
    "adjusted": (adjusted(censored=False), "Z", "Y"),
    "survival": (adjusted(censored=True), "Z", "Y"),
}


def hide(frame, column, cause, rng):
    """Treated rows go missing where `cause` is high, and controls where it is low."""
    score = (frame[cause] - frame.groupby("T")[cause].transform("mean")) / frame[cause].std()
    urge = score * (2 * frame["T"] - 1) + rng.logistic(size=len(frame))
    return frame.assign(**{column: frame[column].mask(urge > urge.quantile(1 - MISSING))})


def replicate(case, seed):
    design, column, cause = CASES[case]
    model, sources, truth = design(seed)
    rng = np.random.default_rng(seed)
    hidden = [hide(source, column, cause, rng) for source in sources]
    for way, data in (("error", sources), ("drop", hidden), ("impute", hidden)):
        result = pf.fuse(
            model, *data, missing=way, criterion="analytic", seed=seed, backend="python"
        )
        estimate, sd, lower, upper = result.effect().iloc[0]
        label = "nothing missing" if way == "error" else way
        yield case, label, estimate - truth, sd, lower <= truth <= upper


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", pf.FusionWarning)
    rows = [r for c in options.cases for s in range(options.replicates) for r in replicate(c, s)]
    runs = pd.DataFrame(rows, columns=["case", "missing", "error", "sd", "covered"])
    table = runs.groupby(["case", "missing"], sort=False).agg(
        bias=("error", "mean"),
        actual_sd=("error", "std"),
        stated_sd=("sd", "mean"),
        coverage=("covered", "mean"),
    )
    error = np.sqrt(0.95 * 0.05 / options.replicates)
    print(table.round(4).to_string())
    print(f"{options.replicates:,} replicates; a coverage has a standard error of {error:.3f}")
    return int((table.xs("impute", level="missing")["coverage"] < 0.95 - 3 * error).any())


if __name__ == "__main__":
    sys.exit(main())
