"""Each scenario draws what it says, and knows its own truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pycausl_fusion as pf
from tests.study import toy

scenarios, Scenario, V = pf.scenarios, pf.scenarios.Scenario, pf.Variable
LARGE = {"n_trial": 12_000, "n_external": 12_000}

# Chance alone raises these two warnings in some replicates.
pytestmark = pytest.mark.filterwarnings("ignore:.*had warnings.*(borrows although|is fragile)")


def truths(scenario, **options):
    estimates = pf.study(scenario, 1, eta=0, **options).estimates()
    trial = scenario.generate(int(estimates["seed"].iloc[0]))[0]
    return dict(zip(estimates["estimand"], estimates["truth"], strict=True)), trial


@pytest.mark.parametrize(
    ("series", "moved"),
    [
        (scenarios.effect_drift, ("Y", "T")),
        (scenarios.level_drift, ("Y", "Intercept")),
        (scenarios.shifted_covariates, ("Z", "Intercept")),
        (scenarios.controls_only, ("Y", "Intercept")),
        (scenarios.binary_outcome, ("Y", "T")),
    ],
)
def test_the_sources_differ_in_the_one_named_parameter(series, moved):
    (scenario,) = series(1.0, **LARGE)
    trial, external = scenario.generate(1)
    fits = [pf.fit(scenario.model, f, coding=trial).table() for f in (trial, external)]
    gap, se = fits[1]["estimate"] - fits[0]["estimate"], np.hypot(fits[0]["se"], fits[1]["se"])
    assert gap[moved] > 8 * se[moved]
    gap[moved] -= 1.0
    assert (gap / se).abs().max() < 4
    assert external["T"].any() == (series is not scenarios.controls_only)
    share = special.expit(float(series is scenarios.shifted_covariates))
    assert external["C"].mean() == pytest.approx(share, abs=0.02)


def test_the_papers_design_is_the_data_sets_and_literal_raises_the_outcome():
    (centred,), (literal,) = scenarios.paper(0.4), scenarios.paper(0.4, centred=False)
    for ours, theirs in zip(centred.generate(3), pf.datasets.paper(0.4, seed=3), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_like=True)
    assert (literal.generate(3)[1].Y - centred.generate(3)[1].Y).to_numpy() == pytest.approx(0.2)
    assert [each.drift for each in scenarios.paper()] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 1]


def test_selected_controls_are_the_untreated_and_have_lower_z():
    trial, external = scenarios.controls_only(0, selected=True)[0].generate(0)
    assert not external["T"].any() and 300 < len(external) < 700
    assert external.Z.mean() < trial.Z.mean() - 0.4


def test_control_drift_moves_the_controls_and_leaves_the_treated():
    plain, moved = (each.generate(0)[1] for each in scenarios.control_drift([0, 0.3]))
    assert plain["T"].any() and plain["T"].equals(moved["T"])
    assert (moved.Y - plain.Y).to_numpy() == pytest.approx(0.3 * (1 - plain["T"].to_numpy()))


def test_matched_controls_differ_from_the_trials_by_the_drift_alone():
    (scenario,) = scenarios.matched_covariates(0.3, covariates=3, n_trial=3000, n_external=9000)
    trial, external = scenario.generate(0)
    gap = external.mean() - trial[trial["T"] == 0].mean()
    assert len(external) == 3000 and not external["T"].any()
    assert gap[["Y", "Z1", "Z2", "Z3"]].to_numpy() == pytest.approx([0.3, 0, 0, 0], abs=0.08)
    assert truths(scenario)[0] == pytest.approx({"ATE": 0.2})


def test_the_truth_is_the_effect_in_each_trials_rows():
    true_values, trial = truths(scenarios.paper(0.5)[0])
    assert true_values == pytest.approx({"ATE": 0.1 + 0.1 * trial.C.mean(), "C=0": 0.1, "C=1": 0.2})
    true_values, trial = truths(scenarios.binary_outcome(0.5)[0], scale="odds_ratio")
    risks = [special.expit(-1 + 0.5 * trial.C - t * (0.5 + 0.2 * trial.C)).mean() for t in (0, 1)]
    overall = special.logit(risks[1]) - special.logit(risks[0])
    assert np.log(list(true_values.values())) == pytest.approx([overall, -0.5, -0.7])


@pytest.mark.parametrize(
    "series", [scenarios.paper, scenarios.effect_drift, scenarios.binary_outcome]
)
def test_null_scenarios_measure_type_1_error(series):
    table = pf.study(series(0.3, null=True), 1, scale="ratio").table()
    assert (table["truth"] == 1).all() and table["power"].isna().all()
    assert table["type_1_error"].notna().all()


def test_a_frugal_model_with_named_arms_gives_a_scenario():
    model = pf.FrugalModel("Y ~ site * arm", "arm", treated="drug", families={"Y": "poisson"})
    simulator = pf.Simulator(
        [
            V("site ~ 1", "categorical", [[0.0], [0.0]], levels=["b", "a", "c"]),
            V("arm ~ 1", "categorical", [[0.0]], levels=["drug", "placebo"]),
            V("Y ~ site * arm", "poisson", [1.0, 0.1, 0.2, 0.3, 0.4, 0.0]),
        ]
    )
    scenario = Scenario.from_simulators("x", model, simulator, simulator, 300, 300, by="site")
    true_values = truths(scenario, scale="ratio")[0]
    assert np.log([true_values[f"site={s}"] for s in "bac"]) == pytest.approx([-0.3, -0.7, -0.3])


def test_a_hidden_modifier_gives_the_populations_effect():
    simulator = pf.Simulator(
        [
            V("C ~ 1", "binomial", [0.0]),
            V("U ~ C", "binomial", [-1.0, 2.0], hidden=True),
            V("T ~ 1", "binomial", [0.0]),
            V("Y ~ U * T", "gaussian", [0.0, 1.0, 0.5, 1.0], 1.0),
        ]
    )
    scenario = Scenario.from_simulators("x", toy.MODEL, simulator, simulator, 100, 100, by="C")
    expected = {"ATE": 1.0, "C=0": 0.5 + special.expit(-1), "C=1": 0.5 + special.expit(1)}
    assert truths(scenario)[0] == pytest.approx(expected, abs=0.004)


def test_a_function_of_the_trial_gives_the_truth_on_any_scale():
    true_values = truths(toy.scenario(truth=lambda t: (2.0, 3 + t.C)), scale="difference")[0]
    assert true_values == {"ATE": 1.5, "C=0": 1.0, "C=1": 2.0}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scenario("", toy.MODEL, toy.draw, 0.5), "name"),
        (lambda: Scenario("x", "Y ~ T", toy.draw, 0.5), "FrugalModel"),
        (lambda: Scenario("x", toy.MODEL, toy.draw(0), 0.5), "function from a seed"),
        (lambda: Scenario("x", toy.MODEL, toy.draw, np.nan), "finite"),
        (lambda: Scenario("x", toy.MODEL, toy.draw, 0.5, by="C"), "each group of by"),
        (lambda: Scenario("x", toy.MODEL, toy.draw, toy.TRUTH), "each group of by"),
        (lambda: Scenario("x", toy.MODEL, toy.draw, 0.5, by=len), "column's name"),
        (lambda: scenarios.paper("0.4"), "omega='0.4'"),
        (lambda: scenarios.effect_drift([]), "empty"),
        (lambda: scenarios.level_drift(n_trial=1.5), "n_trial"),
        (lambda: scenarios.binary_outcome(null="yes"), "True or False"),
    ],
)
def test_bad_scenarios_are_refused(make, message):
    with pytest.raises(pf.InputError, match=message):
        make()


def test_coverage_is_the_same_with_and_without_a_true_effect():
    """So one study under the null gives both coverage and type I error."""
    coverages = [
        pf.study(scenarios.effect_drift(0.2, null=null), 2, share="effect").estimates()
        for null in (False, True)
    ]
    some, none = (each[["lower", "upper"]].sub(each["truth"], axis=0) for each in coverages)
    assert some.to_numpy() == pytest.approx(none.to_numpy(), abs=1e-5)
