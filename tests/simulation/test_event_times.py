"""Censored times have the stated margin, and are cut off where follow-up ends."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pycausl_fusion as pf
from benchmarks import survival
from tests.r_switch import needs_r

V, SURV = pf.Variable, "Surv(time, status) ~ T"
ARMS = V("T ~ 1", "binomial", [0.0])


def drawn(*variables, n=4000, **options):
    return pf.simulate(pf.Simulator([ARMS, *variables]), n, backend="python", **options)


@pytest.mark.parametrize(
    ("family", "phi", "cdf"),
    [
        ("exponential", None, stats.expon(scale=0.5).cdf),
        ("weibull", 1.5, stats.weibull_min(1.5, scale=2 ** (-1 / 1.5)).cdf),
        ("lognormal", 0.25, stats.lognorm(0.5, scale=2).cdf),
        ("loglogistic", 3.0, stats.fisk(3, scale=2).cdf),
        (
            pf.families.Piecewise(cuts=[0.3]),
            [np.log(3)],
            lambda t: 1 - np.exp(-2 * t - 4 * np.maximum(t - 0.3, 0)),
        ),
    ],
)
def test_the_margin_under_intervention_is_as_stated(family, phi, cdf):
    outcome = V(SURV, family, [0.0, np.log(2)], phi, [pf.Tie("Z", [1.5])])
    rows = drawn(V("Z ~ 1", beta=[0], phi=1), outcome, do={"T": 1})
    assert rows.status.all() and stats.kstest(rows.time, cdf).pvalue > 0.01
    assert stats.spearmanr(rows.time, rows.Z).statistic > 0.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.05, 5), st.integers(0, 2**31))
def test_the_earliest_end_censors_and_changes_nothing_else(end, seed):
    dropout = V("dropout ~ T", "exponential", [-1.0, 1.0])
    whole, cut = (
        drawn(dropout, V(SURV, "weibull", [0, -0.5], 1.2, censoring=ends), n=50, seed=seed)
        for ends in ((), ["dropout", end])
    )
    assert cut.time.equals(whole[["time", "dropout"]].min(axis=1).clip(upper=end))
    assert cut.status.tolist() == (cut.time == whole.time).tolist()


def test_real_follow_up_can_censor():
    cohort = pd.DataFrame({"seen": [0.0, 1e9]})
    rows = drawn(V(SURV, "exponential", [0, 0], censoring="seen"), n=None, given=cohort)
    assert rows.status.tolist() == [0, 1] and rows.time[0] == 0


@pytest.mark.parametrize("family", ["weibull", "piecewise", "lognormal"])
def test_a_fit_in_days_simulates_what_it_was_fitted_to(family):
    model = survival.model(family, covariates=["Z1 ~ 1"])
    rows = pf.simulate(survival.simulator([0, 0, 0]), 3000, backend="python").eval("time=365*time")
    fitted = pf.fit(model, rows, "python")
    simulator = pf.Simulator.from_model(model, fitted.table()["estimate"], [ARMS], censoring=1095)
    again = pf.simulate(simulator, 6000, backend="python")
    table = pf.fit(model, again, "python", coding=fitted).table()
    assert again.time.max() == 1095
    assert ((table["estimate"] - fitted.table()["estimate"]) / table["se"]).abs().max() < 3.5


@pytest.mark.parametrize("name", ["adjust", "joint", "pairs", "no covariates"])
def test_covariates_recover_marginal_effects_under_confounding_and_dependent_censoring(name):
    for *_, error, lower, upper in survival.errors("external", 6000, [name], seed=0):
        z = abs(error) / (upper - lower) * 3.92
        assert z > 10 if name == "no covariates" else z < 3


def test_r_declines():
    needs_r(rpy2=True)
    with pytest.raises(pf.FusionError, match="causl does not draw"):
        pf.simulate(pf.Simulator([ARMS, V(SURV, "lognormal", [0, 0], 1.0)]), 5, backend="r")


TIME = V(SURV, "exponential", [0, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: V(SURV, beta=[0, 0], phi=1), "does not allow censoring"),
        (lambda: V("time ~ T", "exponential", [0, 0], censoring=2), "no status"),
        (lambda: V(SURV, "exponential", [0, 0], censoring=-1), "positive time"),
        (lambda: V(SURV, "exponential", [0, 0], censoring=[None]), "positive time"),
        (lambda: V(SURV, "exponential", [0, 0], censoring="time"), "itself"),
        (lambda: V(SURV, "piecewise", [0, 0]), "Give the cuts"),
        (lambda: V(SURV, pf.families.Piecewise(cuts=[1]), [0, 0], [1, 2]), "Give the cuts"),
        (lambda: drawn(V(SURV, "exponential", [0, 0], censoring="lost")), "never made"),
        (lambda: drawn(TIME, V("cost ~ status", beta=[0, 1], phi=1)), "made last"),
        (lambda: drawn(TIME, n=1, given=pd.DataFrame({"time": [1.0]})), "Drop that column"),
        (
            lambda: drawn(
                V("C ~ 1", beta=[0], phi=1), V(SURV, "exponential", [0, 0], censoring="C")
            ),
            "negative numbers",
        ),
        (lambda: pf.Simulator.from_model(survival.MODELS["adjust"], {}), "adjust="),
        (
            lambda: pf.Simulator.from_model(survival.model(event=0), {("time", "T"): 1}),
            "1 for an event",
        ),
    ],
)
def test_bad_requests(make, message):
    with pytest.raises(pf.InputError, match=message):
        make()
