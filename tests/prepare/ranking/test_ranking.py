import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion._prepare.ranking.modifiers import trend_test
from pycausl_fusion.prepare import rank_modifiers, rank_predictors

NAMES = ["line", "curve", "chooser", "leaver", "noise", "site"]


def rows(size, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(size, 5)), columns=NAMES[:5])
    return frame.assign(site=rng.choice(list("abc"), size)), rng


def test_each_target_finds_its_own_predictors():
    frame, rng = rows(1500)
    y = frame["line"] + frame["curve"] ** 2 + (frame["site"] == "b") + rng.normal(size=1500)
    frame["y"] = y.mask(rng.random(1500) < special.expit(-2 + frame["leaver"]))
    frame["arm"] = np.where(rng.random(1500) < special.expit(frame["chooser"]), "drug", "none")
    frame["line"] *= 1e4
    frame.loc[::9, "noise"] = np.nan
    table = rank_predictors(frame, NAMES, outcome="y", treatment="arm")
    outcome = table.loc["outcome"]
    assert set(outcome.index[:3]) == {"line", "curve", "site"}
    assert (outcome["lasso"].idxmax(), outcome["boosting"].idxmax()) == ("line", "curve")
    # Shuffling a term adds twice its variance to the loss.
    assert outcome.loc["line", "boosting"] == pytest.approx(2 / y.var(), rel=0.25)
    assert outcome.loc["line", "lasso"] == pytest.approx(1 / y.std(), rel=0.15)
    assert table.loc["treatment"].index[0] == "chooser"
    assert table.loc["missingness"].index[0] == "leaver"
    slope = sm.Logit(frame["arm"] == "drug", sm.add_constant(frame["chooser"])).fit(disp=0)
    shrinkage = table.loc[("treatment", "chooser"), "lasso"] / slope.params["chooser"]
    assert 0.8 < shrinkage < 1.02


def test_a_target_that_cannot_be_ranked_is_named_and_a_seed_repeats():
    frame, rng = rows(100)
    frame = frame.assign(y=frame["line"] + rng.normal(size=100), arm=0, same=0.1)
    with pytest.warns(pf.FusionWarning, match=r"treatment \('arm'\) is constant"):
        table = rank_predictors(frame, ["same", "line"], outcome="y", treatment="arm")
    assert list(table.index) == [("outcome", "line"), ("outcome", "same")]
    assert table.equals(rank_predictors(frame, ["same", "line"], outcome="y"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to predict"),
        ({"outcome": "noise"}, "both a target and a candidate"),
        ({"outcome": "site"}, "numbers or two values"),
        ({"outcome": "rare"}, "only 3 row"),
    ],
)
def test_bad_input(options, message):
    frame = rows(100)[0].assign(rare=np.arange(100) < 3)
    with pytest.raises(pf.InputError, match=message):
        rank_predictors(frame, ["line", "noise"], **options)


def small_trial(size):
    frame, rng = rows(size)
    frame["arm"] = rng.random(size) < 0.3
    effect = 1 + 1.5 * frame["chooser"]
    return frame.assign(y=3 * frame["line"] + frame["arm"] * effect + rng.normal(size=size))


def test_the_forest_finds_the_modifier_and_not_the_prognostic_column():
    pytest.importorskip("econml")
    table = rank_modifiers(small_trial(1000), NAMES, outcome="y", treatment="arm", trees=100)
    assert table.index[0] == "chooser"
    assert table["importance"].sum() == pytest.approx(1)
    assert table.loc["chooser", "importance"] > 0.7
    assert table.loc["chooser", "p_value"] < 1e-6 < 0.01 < table.loc["line", "p_value"]


def test_the_missing_extra_names_itself(monkeypatch):
    monkeypatch.setitem(sys.modules, "econml.grf", None)
    with pytest.raises(pf.FusionError, match=r"pycausl_fusion\[forest\]"):
        rank_modifiers(small_trial(100), NAMES, outcome="y", treatment="arm")


def test_the_trend_test_keeps_its_size_under_unequal_variances():
    rng = np.random.default_rng(0)
    levels = np.eye(3)[rng.choice(3, 600, p=[0.6, 0.3, 0.1])]
    values = [trend_test(rng.normal(1, levels @ [1, 1, 4]), levels) for _ in range(1000)]
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_a_censored_outcome_ranks_what_predicts_events_and_not_censoring():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["leaves", "noise", "risk"])
    names = list(frame)
    event, lost = (rng.exponential(np.exp(-x)) for x in (frame["risk"] / 2, 2 * frame["leaves"]))
    frame = frame.assign(t=np.minimum(event, lost), d=event < lost, T=np.arange(400) % 2)
    ranks = pf.prepare.rank_predictors(frame, names, outcome="Surv(t, d)").loc["outcome"]
    assert ranks.index[0] == "risk" and ranks["lasso"].iloc[1] < ranks["lasso"].iloc[0] / 3
    with pytest.raises(pf.InputError, match="censored outcome"):
        pf.prepare.rank_modifiers(frame, names, outcome="Surv(t, d)", treatment="T")
