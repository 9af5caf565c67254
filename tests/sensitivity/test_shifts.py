"""A shift gives what shifting the data and fusing again gives."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pycausl_fusion as pf
from tests.files.saved import cases
from tests.fusion.data import event_times

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
EFFECT = ["estimate", "sd", "lower", "upper"]
FIXED = {"eta": 0.4, "criterion": "analytic", "draws": 200}


def marked(frame, arm):
    return {"treated": frame["T"], "control": 1 - frame["T"], "both": 1}[arm]


def moved(frame, shift, arm="treated"):
    return frame.assign(Y=frame["Y"] + shift * marked(frame, arm))


def at(result, shift, **options):
    table = result.sensitivity(shifts=[shift], etas=[0], **options)
    return table[(table["along"] == "shift") & (table["shift"] == shift)].iloc[0]


def assert_effect(row, result, scale="difference", tolerance=1e-5):
    assert_allclose(row[EFFECT].astype(float), result.effect(scale).iloc[0], atol=tolerance)


@pytest.mark.parametrize("arm", ["treated", "control", "both"])
@pytest.mark.parametrize("posterior", ["normal", "laplace"])
@pytest.mark.parametrize(
    ("model", "share"),
    [
        (cases.PLAIN, "all"),
        (cases.PLAIN, "effect"),
        (cases.RICH, "causal"),
        (pf.FrugalModel("Y ~ C + C:T - 1", "T", ["Z ~ C"]), "all"),  # no term for an arm's level
    ],
)
def test_a_shift_is_added_to_the_outcomes(model, share, posterior, arm):
    trial, external = cases.sources()
    options = {**FIXED, "share": share, "posterior": posterior}
    row = at(pf.fuse(model, trial, external, **options), -0.7, arm=arm)
    assert_effect(row, pf.fuse(model, trial, moved(external, -0.7, arm), **options))


@given(st.floats(-3, 3), st.sampled_from([0, 1]))
def test_one_arm_given_only_as_a_fit(shift, treatment):
    trial, external = cases.sources()
    external = external[external["T"] == treatment]
    result = pf.fuse(cases.PLAIN, trial, pf.fit(cases.PLAIN, external, coding=trial), **FIXED)
    again = pf.fuse(cases.PLAIN, trial, moved(external, shift, "both"), **FIXED)
    assert_effect(at(result, shift), again)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_under_a_log_link_the_outcomes_are_multiplied(family):
    trial, external = (frame.assign(Y=np.exp(frame["Y"] / 2)) for frame in cases.sources())
    model = pf.FrugalModel("Y ~ C * T", "T", ["Z ~ C"], families={"Y": family})
    result = pf.fuse(model, trial, external, **FIXED)
    scaled = external.assign(Y=external["Y"] * np.exp(0.3 * external["T"]))
    assert_effect(at(result, 0.3, scale="ratio"), pf.fuse(model, trial, scaled, **FIXED), "ratio")
    assert "times" in result.sensitivity(null=0.3).verdict


@pytest.mark.parametrize("arm", ["treated", "control"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_discrete_outcome_gets_an_offset_as_in_statsmodels(family, arm):
    outcome = {"binomial": lambda y: (y > 0.5) * 1, "poisson": lambda y: np.abs(2 * y).round()}
    trial, external = (frame.assign(Y=outcome[family](frame["Y"])) for frame in cases.sources())
    model = pf.FrugalModel("Y ~ T", "T", families={"Y": family})
    scale = "odds_ratio" if family == "binomial" else "ratio"
    result = pf.fuse(model, trial, external, posterior="laplace", **FIXED)
    y, t = (np.concatenate([trial[name], external[name]]) for name in "YT")
    reference = sm.GLM(
        y,
        sm.add_constant(t),
        sm.families.Binomial() if family == "binomial" else sm.families.Poisson(),
        offset=np.r_[np.zeros(len(trial)), -0.8 * marked(external, arm)],
        var_weights=np.r_[np.ones(len(trial)), np.full(len(external), 0.4)],
    ).fit(tol=1e-12)
    found = at(result, 0.8, arm=arm, scale=scale)["estimate"]
    assert np.log(found) == pytest.approx(reference.params[1], abs=1e-6)


def test_a_binary_outcome_under_the_normal_posterior_gets_the_same_offset():
    trial, external = (frame.assign(lean=0.0) for frame in cases.sources())
    model = pf.FrugalModel("state ~ C * T + offset(lean)", "T", ["Z ~ C"], event="dead")
    leaning = external.assign(lean=-0.8 * external["T"])
    row = at(pf.fuse(model, trial, external, **FIXED), 0.8)
    assert_effect(row, pf.fuse(model, trial, leaning, **FIXED))


def test_mcmc_samples_again():
    trial, external = cases.sources()
    model, options = pf.FrugalModel("Y ~ T", "T"), {**FIXED, "posterior": "mcmc"}
    row = at(pf.fuse(model, trial, external, **options), 1.0)
    again = pf.fuse(model, trial, moved(external, 1.0), **options)
    assert_effect(row, again, tolerance=1e-4)  # the same random numbers drive both


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
def test_eta_is_chosen_again_only_on_request(posterior):
    trial, external = cases.sources()
    options = {**cases.QUICK, "posterior": posterior}
    result = pf.fuse(cases.PLAIN, trial, external, **options)
    again = pf.fuse(cases.PLAIN, trial, moved(external, 0.6), **options)
    assert again.eta != result.eta == at(result, 0.6)["eta"]
    row = at(result, 0.6, choose_eta=True)
    assert row["eta"] == again.eta
    assert_effect(row, again)


def test_imputed_sets_are_each_shifted_and_then_pooled():
    trial, external = cases.sources()
    sets = [external, external.assign(Z=external["Z"] * 0.9)]
    row = at(pf.fuse(cases.PLAIN, trial, sets, **FIXED), 0.5)
    assert_effect(row, pf.fuse(cases.PLAIN, trial, [moved(each, 0.5) for each in sets], **FIXED))


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
def test_a_shift_is_added_to_the_log_hazard(posterior):
    """Exponential times that are all shorter by a factor have a hazard that is larger by it."""
    families = {"time": "exponential"}
    model = pf.FrugalModel("Surv(time, status) ~ T", "T", families=families, adjust=["x"])
    trial, external = event_times(120, 1), event_times(200, 2)
    options = {**FIXED, "posterior": posterior}
    result = pf.fuse(model, trial, external, **options)
    sooner = external.assign(time=external["time"] * np.exp(-0.3 * external["T"]))
    row = at(result, 0.3, scale="hazard_ratio")
    assert_effect(row, pf.fuse(model, trial, sooner, **options), "hazard_ratio", 1e-4)
    assert "log hazard" in result.sensitivity(shifts=[0.1], etas=[0]).verdict


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
@pytest.mark.parametrize("source", [None, "rows", "paper"])
def test_one_source_is_shifted_or_all_alike(source, posterior):
    trial, external = cases.sources()

    def fused(shift):
        rows, paper = (shift * (source in (None, name)) for name in ("rows", "paper"))
        sources = {
            "rows": moved(external, rows, "control"),
            "paper": pf.Published(n=90, mean=0.3 + paper, sd=1.2),
        }
        options = {**FIXED, "eta": {"rows": 0.4, "paper": 0.8}, "posterior": posterior}
        return pf.fuse(cases.ADJUSTED, trial, sources, **options)

    assert_effect(at(fused(0), 0.5, arm="control", source=source), fused(0.5))


@pytest.mark.parametrize("bound", [{"max_bias": 0.1}, {"max_type_1_error": 0.06}])
def test_the_intervals_are_the_bounded_ones(bound):
    model, (trial, external) = pf.FrugalModel("Y ~ T", "T"), cases.sources()
    options = {"criterion": "analytic", "grid": [0, 0.1, 0.3], **bound}
    result = pf.fuse(model, trial, external, **options)
    table = result.sensitivity(shifts=[0.2], etas=[0.1, 0.3], choose_eta=True)
    assert_allclose(table.loc[table["along"] == "eta", EFFECT], result.path[EFFECT])
    assert_effect(table.iloc[-2], result)
    assert_effect(table.iloc[-1], pf.fuse(model, trial, moved(external, 0.2), **options))
    assert "the bounded 95% interval" in table.verdict
