"""A simulated stand-in for the PIONEER 6 trial and the claims data that the paper adds to it.

The trial's size, the risk difference, the covariates and the share of missing outcomes follow
Section 6 of the paper. Every other number is invented.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import log

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _checks, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._datasets import draw
from pycausl_fusion._simulation.simulator import Simulator, Tie, Variable

TRIAL_SIZE, CLAIMS_SIZE = 3183, 100_000
CONTROL_RISK, TREATED_RISK = 0.046, 0.033
_MISSING_OUTCOMES = 0.16
_TRIAL_STREAM = 5
_FRAILTY = 0.4  # the log odds ratio of the hidden frailty, in the claims
_TRIAL_YEARS, _CLAIMS_YEARS = (1.0, 1.65), (1.0, 2.5)  # the range of full follow-up
_OLDEST = 95  # older patients are recorded as this
_FIRST_DAY, _APPROVAL, _LAST_DAY = np.array(["2015-01-01", "2017-12-05", "2019-09-30"], "M8[D]")
_LABS = ["hba1c", "hdl", "ldl", "creatinine", "albumin"]
_DIGITS = {"age": 0, "hba1c": 1, "hdl": 0, "ldl": 0, "creatinine": 2, "albumin": 1}
_COLUMNS = [
    "mace", "semaglutide", "age", *_LABS, "heart_failure", "revascularisation", "insulin", "sglt2i"
]  # fmt: skip

# The median in the trial and in the claims, and the standard deviation of the logarithm in each.
_NUMBERS = {
    "age": (66, 67.5, 0.10, 0.13),
    "hba1c": (8.0, 7.8, 0.17, 0.20),
    "hdl": (42, 43.5, 0.24, 0.27),
    "ldl": (78, 84, 0.38, 0.42),
    "creatinine": (0.97, 1.01, 0.27, 0.33),
    "albumin": (4.3, 4.25, 0.065, 0.08),
}
# The share in the trial and in the claims.
_FLAGS = {
    "heart_failure": (0.12, 0.16),
    "revascularisation": (0.47, 0.36),
    "insulin": (0.60, 0.46),
    "sglt2i": (0.10, 0.07),
}
_SLOPES = {
    "creatinine": ("log(age / 66)", 0.6),
    "heart_failure": ("log(age / 66)", 3.0),
    "insulin": ("log(hba1c / 8)", 2.5),
}
# The copula's predictor between the outcome and each covariate that bears on it.
_TIES = {
    "age": 0.3, "albumin": -0.3, "creatinine": 0.35, "ldl": 0.25, "hdl": -0.25, "hba1c": 0.1,
    "heart_failure": 0.5, "revascularisation": 0.15, "insulin": 0.15,
}  # fmt: skip


def _covariates(source: int) -> list[Variable]:
    """Of the trial (0) or the claims (1)."""
    margins = [
        *((name, "lognormal", log(v[source]), v[2 + source] ** 2) for name, v in _NUMBERS.items()),
        *((name, "binomial", special.logit(v[source]), None) for name, v in _FLAGS.items()),
    ]
    variables = []
    for name, family, level, phi in margins:
        term, *slope = _SLOPES.get(name, ("1",))
        variables.append(Variable(f"{name} ~ {term}", family, [level, *slope], phi))
    return variables


def _outcome(frailty: float) -> Variable:
    control, treated = special.logit([CONTROL_RISK, TREATED_RISK])
    return Variable(
        "mace ~ semaglutide + I(frail - 0.5)",
        "binomial",
        [control, treated - control, frailty],
        ties=[Tie(name, [strength]) for name, strength in _TIES.items()],
    )


_FRAIL = Variable("frail ~ 1", "binomial", [0.0])


def trial_simulator() -> Simulator:
    randomised = Variable("semaglutide ~ 1", "binomial", [0.0])
    return Simulator([*_covariates(0), _FRAIL, randomised, _outcome(0.0)], "latent")


@_progress.steps("simulating")
def sample(
    seed: int, n_claims: int, event_times: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    _checks.whole_number("n_claims", n_claims, 100)
    # Of the streams, the trial has one that gives seed 0 a difference close to the paper's.
    streams = draw.seeds(seed, _TRIAL_STREAM + 1)
    simulator, size = trial_simulator(), TRIAL_SIZE + 200
    screened = _recorded(draw.rows(simulator, size, streams[-1]))
    claims, times = _claims(n_claims, *streams[:3])
    if _checks.flag("event_times", event_times):
        rng = np.random.default_rng(streams[3])
        ends = rng.uniform(*_TRIAL_YEARS, size)
        screened = _censored(screened, _event_times(simulator, size, streams[-1]), ends)
        full, early = rng.uniform(*_CLAIMS_YEARS, n_claims), rng.random(n_claims)
        claims = _censored(claims, times(), np.where(claims["mace"].isna(), early, full))
    return screened[screened["age"] >= 50].head(TRIAL_SIZE).reset_index(drop=True), claims


def _event_times(
    simulator: Simulator, size: int, seed: int, given: pd.DataFrame | None = None
) -> Array:
    """Exponential years from the normal score behind `mace`: at most 1 just where that is 1."""
    *others, outcome = simulator.variables
    score = replace(outcome, family="gaussian", beta=[0.0, 0.0, 0.0], phi=1.0)
    rows = draw.rows(replace(simulator, variables=[*others, score]), size, seed, given)
    log_odds = outcome.beta @ np.array([np.ones(size), rows["semaglutide"], rows["frail"] - 0.5])
    return np.asarray(special.log_ndtr(rows["mace"].to_numpy()) / special.log_expit(-log_odds))


def _censored(frame: pd.DataFrame, times: Array, ends: Array) -> pd.DataFrame:
    return frame.assign(time=np.minimum(times, ends), status=(times <= ends).astype(np.int64))


def _claims(
    size: int, first: int, second: int, third: int
) -> tuple[pd.DataFrame, Callable[[], Array]]:
    """The rows, and how to draw their event times."""
    rng = np.random.default_rng(first)
    dates = _FIRST_DAY + rng.integers((_LAST_DAY - _FIRST_DAY).astype(int) + 1, size=size)
    prescribed = Variable(
        "semaglutide ~ I(age - 66) + I(hba1c - 8) + insulin + frail",
        "binomial",
        [-0.6, -0.03, 0.2, 0.3, -0.4],
    )
    patients = draw.rows(Simulator([*_covariates(1), _FRAIL, prescribed]), size, second)
    patients["semaglutide"] *= dates >= _APPROVAL
    # Outcomes come from the trial's own model, so a patient's risk is the same in both sources
    # apart from the hidden frailty. Matching can mend the shift, but not that.
    outcomes = Simulator([*_covariates(0), _outcome(_FRAILTY)], "latent")
    claims = _recorded(draw.rows(outcomes, size, third, given=patients))

    leaving = -0.03 * (claims["age"] - 66) - 0.4 * claims["insulin"] + 0.3 * claims["semaglutide"]
    lost = (leaving + rng.logistic(size=size)).rank(pct=True) > 1 - _MISSING_OUTCOMES
    claims["mace"] = claims["mace"].mask(lost)
    untested = rng.random(size) < 0.25
    for name in _LABS:
        claims[name] = claims[name].mask(untested | (rng.random(size) < 0.04))
    claims = claims.assign(
        index_date=pd.to_datetime(dates).as_unit("ns"),
        type_2_diabetes=(rng.random(size) < 0.96).astype(np.int64),
        prior_glp1=(rng.random(size) < 0.05).astype(np.int64),
    )
    return claims, lambda: _event_times(outcomes, size, third, patients)


def _recorded(frame: pd.DataFrame) -> pd.DataFrame:
    rounded = frame[_COLUMNS].round(_DIGITS)
    return rounded.assign(age=rounded["age"].clip(upper=_OLDEST).astype(np.int64))
