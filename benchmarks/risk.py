"""The normal limit's predictions, bounds and warnings, against full simulation.

    python benchmarks/risk.py [clean worst bounds widths planning speed] [--only NAME ...]
                              [--replicates 2000] [--jobs 1] [--checkpoints FOLDER]

`clean` and `worst` compare `result.risk` and `pf.design` with `pf.study`, with no bias and at the
worst one, where the cap runs too. Each prediction is the median over nine unbiased data sets.
`bounds` puts the bias at `max_bias`, and in opposite directions if there are two arms.
`widths` is of bounded intervals in the paper's design. `planning` confirms a sample size by the
design's own scenarios. All data is simulated.
"""

import argparse
import time
import warnings
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import pycausl_fusion as pf

CAP, MATCHED = 0.1, [f"Z{i}" for i in range(5)]
COVARIATE = pf.FrugalModel("Y ~ T", "T", ["Z0 ~ 1"])
EVENTS = pf.FrugalModel("Y ~ T", "T", families={"Y": "binomial"})
TIMES = pf.FrugalModel("Surv(Y, status) ~ T", "T", families={"Y": "weibull"}, horizon=1)


def continuous(rng, treated, predictor, covariates=1, shift=0.0):
    """The covariates explain 30% of a variance of 1."""
    z = rng.normal(shift, 1, (len(treated), covariates))
    y = predictor + z.sum(axis=1) * (0.3 / covariates) ** 0.5 + rng.normal(0, 0.7**0.5, len(z))
    return pd.DataFrame(z, columns=MATCHED[:covariates]).assign(T=treated, Y=y)


def binary(rng, treated, predictor):
    return pd.DataFrame({"T": treated, "Y": rng.binomial(1, special.expit(predictor - 1))})


def times(rng, treated, predictor):
    event, end = rng.exponential(np.exp(-predictor)), rng.uniform(0.5, 2, len(treated))
    return pd.DataFrame({"T": treated, "Y": np.minimum(event, end), "status": 1 * (event < end)})


class Case(NamedTuple):
    model: pf.FrugalModel
    rows: object
    effect: float
    max_bias: float
    two_arms: bool = False
    matched: bool = False
    sources: int = 1

    @property
    def truth(self):
        if self.rows is times:
            return float(
                np.diff([(1 - np.exp(-rate)) / rate for rate in np.exp([0, self.effect])])[0]
            )
        if self.rows is binary:
            return float(special.expit(self.effect - 1) - special.expit(-1))
        return self.effect

    def generate(self, control_bias, treated_bias, seed):
        """300 trial rows, and 600 external ones or else 300 matched from 1,000."""
        rng, arms = np.random.default_rng(seed), np.arange(300) % 2
        trial = self.rows(rng, arms, self.effect * arms)
        if self.matched:
            pool = self.rows(rng, np.zeros(1000, int), control_bias, shift=0.4 / 5**0.5)
            return trial, pf.prepare.match(trial, pool, on=MATCHED, threshold=0.25)
        arms = np.arange(600 // self.sources) % 2 * self.two_arms
        predictor = np.where(arms, self.effect + treated_bias, control_bias)
        each = {f"source {k}": self.rows(rng, arms, predictor) for k in range(self.sources)}
        return trial, each if self.sources > 1 else each["source 0"]

    def scenario(self, bias, treated_bias=0.0):
        generate = partial(self.generate, bias, treated_bias)
        return pf.scenarios.Scenario(f"bias {bias}", self.model, generate, self.truth)


five = partial(continuous, covariates=5)
CASES = {
    "continuous-1": Case(COVARIATE, continuous, 0.2, 0.1),
    "continuous-2": Case(COVARIATE, continuous, 0.2, 0.1, two_arms=True),
    "binary-1": Case(EVENTS, binary, 0.5, 0.25),
    "binary-2": Case(EVENTS, binary, 0.5, 0.25, two_arms=True),
    "matched": Case(
        pf.FrugalModel("Y ~ T", "T", [f"{z} ~ 1" for z in MATCHED], dependence="pairs"),
        *(five, 0.2, 0.1),
        matched=True,
    ),
    "adjusted": Case(pf.FrugalModel("Y ~ T", "T", adjust=MATCHED), five, 0.2, 0.1),
    "survival": Case(TIMES, times, -0.3, 0.15),
    "three-sources": Case(EVENTS, binary, 0.5, 0.25, two_arms=True, sources=3),
}


def fuse(*arguments, **options):
    return pf.fuse(*arguments, criterion="analytic", backend="python", **options)


def show(name, **figures):
    cells = (f"{key} {value:.3f}" for key, value in figures.items())
    print(f"{name:28}", "  ".join(cells), flush=True)


def alike(table):
    return table[table["source"] == "all sources"] if "source" in table else table


def predictions(name, case, study, biased):
    samples = [case.generate(0.0, 0.0, seed) for seed in range(9)]
    results = [fuse(case.model, *frames) for frames in samples]
    curves = [alike(result.risk()) for result in results]
    worst = round(np.median([abs(c["bias"][c["coverage"].idxmin()]) for c in curves]), 2)
    bias = float(np.sign(case.effect) * worst) if biased else 0.0  # that sign costs power
    coverage = [alike(result.risk(bias))["coverage"].item() for result in results]
    power = [pf.design(case.model, e, case.effect, 300, bias=bias)["power"][0] for _, e in samples]
    methods = {"plain": {}} | ({"cap": {"max_type_1_error": CAP}} if bias else {})
    found = study(case.scenario(bias), methods=methods)
    table, doubts = found.table().set_index("method"), found.doubts()
    ours = doubts[doubts["warning"].str.contains("is fragile|borrows although")]
    show(
        f"{name}, bias {bias:g}",
        coverage=table.loc["plain", "coverage"],
        predicted=np.median(coverage),
        least=min(coverage),
        most=max(coverage),
        power=table.loc["plain", "power"],
        planned=np.median(power),
        warned=ours["seed"].nunique() / table.loc["plain", "replicates"],
        any_warning=doubts["seed"].nunique() / table.loc["plain", "replicates"],
        **({"capped_error": 1 - table.loc["cap", "coverage"]} if bias else {}),
    )


def bounds(name, case, study):
    scenario = case.scenario(case.max_bias, -case.max_bias)
    alone, fused = study(scenario, max_bias=case.max_bias).table().itertuples()
    show(
        f"{name}, max_bias {case.max_bias:g}",
        coverage=fused.coverage,
        trial_coverage=alone.coverage,
        width=fused.width / alone.width,
    )


def widths(study):
    for name in ("controls_only", "control_drift"):
        scenario = getattr(pf.scenarios, name)(0.0)
        methods = {f"max_bias={bound}": {"max_bias": bound} for bound in (0.03, 0.05, 0.1)}
        table = study(scenario, methods=methods, replicates=100).table().query("estimand == 'ATE'")
        show(name, **dict(zip(methods, table["width"][1:] / table["width"].iloc[0], strict=True)))


def planning(study):
    case = CASES["binary-1"]
    plan = partial(pf.design, case.model, case.generate(0.0, 0.0, 0)[1], case.effect, bias=0)
    size = plan(max_type_1_error=CAP).sample_size(0.8)["n"].item()
    design = plan(n=size, max_type_1_error=CAP)
    alone, fused = study(design.scenarios(), **design.settings).table()["power"]
    show(f"n = {size}", power=fused, alone=alone, planned_alone=design["power_alone"][0])


def speed():
    def milliseconds(call):
        start = time.process_time()
        call()
        return 1000 * (time.process_time() - start)

    @cache
    def frames(name):
        return pf.datasets.paper(omega=0) if name == "paper" else CASES[name].generate(0.0, 0.0, 0)

    for name in ("paper", *CASES):
        model = pf.datasets.paper_model() if name == "paper" else CASES[name].model
        results = [fuse(model, *frames(name)) for _ in range(5)]
        show(
            name,
            sentence_ms=np.median([milliseconds(lambda r=r: r.worst_coverage) for r in results]),
            design_ms=milliseconds(partial(pf.design, model, frames(name)[1], 0.3)),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--checkpoints", type=Path, help="lets a later run add replicates")
    given = parser.parse_args()
    warnings.simplefilter("ignore", pf.FusionWarning)
    study = partial(pf.study, replicates=given.replicates, jobs=given.jobs, progress=False)
    each = {
        "clean": partial(predictions, biased=False),
        "worst": partial(predictions, biased=True),
        "bounds": bounds,
    }
    once = {"widths": partial(widths, study), "planning": partial(planning, study), "speed": speed}
    for part in given.parts or [*each, *once]:
        print(part)
        for name in given.only if part in each else ():
            file = given.checkpoints and given.checkpoints / f"{part}-{name}.jsonl"
            each[part](name, CASES[name], partial(study, checkpoint=file))
        if part not in each:
            once[part]()
