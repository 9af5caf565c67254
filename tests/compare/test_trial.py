"""The unadjusted and AIPW rows, against SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.proportion import confint_proportions_2indep

import pycausl_fusion as pf

NUMBERS = ["estimate", "sd", "lower", "upper"]
PLAIN = pf.FrugalModel("Y ~ C * T", "T")

# The trial's own estimators are under test, beside external rows that are confounded.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The analysis borrows although", "ignore:.*is a list"
)


def fused(model, trial, external):
    return pf.fuse(model, trial, external, eta=0.5, criterion="analytic")


def row(result, method, **options):
    return result.compare(method, **options)[NUMBERS].to_numpy()[0]


def binary(frame):
    return frame.assign(Y=(frame["Y"] > 2.3).astype(int))


def welch(trial, level=0.95):
    test = stats.ttest_ind(trial.Y[trial["T"] == 1], trial.Y[trial["T"] == 0], equal_var=False)
    gap = trial.Y[trial["T"] == 1].mean() - trial.Y[trial["T"] == 0].mean()
    return [gap, gap / test.statistic, *test.confidence_interval(level)], test.df


def aipw_scores(trial, terms, regression):
    trial = trial.rename(columns={"T": "arm", "C": "c"})
    p = smf.logit(f"arm ~ {terms}", trial).fit(disp=0).predict(trial)
    m0, m1 = (
        regression(f"Y ~ {terms}", trial[trial.arm == arm]).fit(disp=0).predict(trial)
        for arm in (0, 1)
    )
    return m0 + (1 - trial.arm) * (trial.Y - m0) / (1 - p), m1 + trial.arm * (trial.Y - m1) / p


def normal(scores):
    mean, se = scores.mean(), stats.sem(scores)
    return [mean, se, *stats.norm.interval(0.95, mean, se)]


def test_unadjusted_is_welchs_interval(paper_result, trial):
    assert row(paper_result, "trial unadjusted", level=0.8) == pytest.approx(welch(trial, 0.8)[0])
    table = paper_result.compare("trial unadjusted", by="C")
    for c, group in trial.groupby("C"):
        assert list(table.loc[(c, "trial unadjusted"), NUMBERS]) == pytest.approx(welch(group)[0])


def test_unadjusted_risks_have_wald_intervals_on_every_scale(trial, external):
    trial = binary(trial)
    result = fused(PLAIN, trial, binary(external))
    counts = pd.crosstab(trial["T"], trial["Y"]).to_numpy()[::-1, ::-1]
    (a, b), (c, d) = counts
    two = Table2x2(counts)
    expected = {
        "difference": [
            a / (a + b) - c / (c + d),
            *confint_proportions_2indep(a, a + b, c, c + d, method="wald"),
        ],
        "ratio": [two.riskratio, *two.riskratio_confint()],
        "odds_ratio": [two.oddsratio, *two.oddsratio_confint()],
    }
    for scale, values in expected.items():
        assert row(result, "trial unadjusted", scale=scale)[[0, 2, 3]] == pytest.approx(values)


def test_aipw_adjusts_for_the_models_columns(paper_result, trial):
    control, treated = aipw_scores(trial, "c + Z", smf.ols)
    assert row(paper_result, "trial AIPW") == pytest.approx(normal(treated - control))
    found = paper_result.compare("trial AIPW", by="C")[NUMBERS].to_numpy()[1]
    assert found == pytest.approx(normal((treated - control)[trial.C == 1]))


def test_aipw_of_a_binary_outcome_takes_columns_outside_the_model(trial, external):
    trial = binary(trial).assign(site=np.resize(["a", "b", "c"], len(trial)))
    trial["Z"] += np.random.default_rng(0).normal(size=len(trial))
    result = fused(PLAIN, trial, binary(external))
    control, treated = aipw_scores(trial, "Z + site", smf.logit)
    assert row(result, "trial AIPW", adjust=["Z", "site"]) == pytest.approx(
        normal(treated - control)
    )
    influence = treated / treated.mean() - control / control.mean()
    logs = normal(influence + np.log(treated.mean() / control.mean()))
    found = row(result, "trial AIPW", adjust="~ Z + site", scale="ratio")
    assert found[[0, 2, 3]] == pytest.approx(np.exp(logs)[[0, 2, 3]])


def test_aipw_gives_a_categorical_covariate_a_term_for_each_level(trial, external):
    for frame in (trial, external):
        frame["G"] = np.resize(["a", "b", "c"], len(frame))
    model = pf.FrugalModel("Y ~ T", "T", covariates=["G ~ 1"])
    control, treated = aipw_scores(trial, "G", smf.ols)
    assert row(fused(model, trial, external), "trial AIPW") == pytest.approx(
        normal(treated - control)
    )


def test_imputed_sets_follow_rubins_rules(trial, external):
    rng = np.random.default_rng(1)
    sets = [trial.assign(Y=trial.Y + rng.normal(0, 0.6, len(trial))) for _ in range(3)]
    each = [welch(one) for one in sets]
    estimates, sds = np.array([values[:2] for values, _ in each]).T
    between, complete = (1 + 1 / 3) * estimates.var(ddof=1), np.mean([df for _, df in each])
    total = np.mean(sds**2) + between
    old = 2 * (total / between) ** 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
    ends = stats.t.interval(0.95, old * observed / (old + observed), estimates.mean(), total**0.5)
    found = row(fused(PLAIN, sets, external), "trial unadjusted")
    assert found == pytest.approx([estimates.mean(), total**0.5, *ends])


def test_imputing_only_the_external_data_leaves_the_trials_rows_alone(trial, external):
    result = fused(PLAIN, trial, [external, external.assign(Y=external.Y + 0.1)])
    assert row(result, "trial unadjusted") == pytest.approx(welch(trial)[0])


def test_dropped_rows_are_left_out(trial, external):
    trial.loc[:19, "C"] = np.nan
    result = pf.fuse(PLAIN, trial, external, eta=0.5, missing="drop", criterion="analytic")
    assert row(result, "trial unadjusted") == pytest.approx(welch(trial[20:])[0])
    control, treated = aipw_scores(trial[20:], "Z", smf.ols)
    assert row(result, "trial AIPW", adjust="Z") == pytest.approx(normal(treated - control))


def test_groups_too_small_for_an_interval_say_so(paper_result, trial):
    group = pd.Series("rest", index=trial.index)
    group[trial.index[trial["T"] == 1][:3]] = "treated only"
    group[[trial.index[trial["T"] == arm][5] for arm in (0, 1)]] = "one each"
    table = paper_result.compare(["trial unadjusted", "trial AIPW"], by=group)
    assert table.loc["treated only", "note"].str.startswith("Cannot apply").all()
    assert table.loc[("one each", "trial unadjusted"), "note"].startswith("No valid interval")
    assert table.loc[["treated only", "one each"], "lower"].isna().all()
    assert table.loc["rest", "lower"].notna().all()


def test_an_arm_with_no_events_has_no_ratio_and_a_rough_difference(trial, external):
    trial = binary(trial)
    trial.loc[(trial.C == 0) & (trial["T"] == 1), "Y"] = 0
    result = fused(pf.FrugalModel("Y ~ C + T", "T"), trial, binary(external))
    ratio = result.compare("trial unadjusted", by="C", scale="ratio")
    assert np.isnan(ratio["estimate"].iloc[0]) and ratio["note"].iloc[0].startswith("Cannot")
    notes = result.compare("trial unadjusted", by="C")["note"]
    assert "rough" in notes.iloc[0] and notes.iloc[1] == ""


def test_aipw_refuses_an_outcome_model_that_fits_perfectly(trial, external):
    trial = binary(trial).assign(leak=trial.Y, many=np.arange(len(trial)) % 150)
    result = fused(PLAIN, trial, binary(external))
    assert "perfectly" in result.compare("trial AIPW", adjust="leak")["note"].iloc[0]
    small = fused(PLAIN, trial[:200], binary(external))
    assert "rows for" in small.compare("trial AIPW", adjust="~ factor(many)")["note"].iloc[0]


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        (["T"], "before treatment"),
        ("~ Y", "before treatment"),
        (["z"], "Did you mean 'Z'"),
        (["gappy"], "missing in 1 row"),
        (3, "list of columns"),
    ],
)
def test_bad_adjustment_is_refused(trial, external, adjust, message):
    result = fused(PLAIN, trial.assign(gappy=trial.Z.mask(trial.index == 4)), external)
    with pytest.raises(pf.InputError, match=message):
        result.compare(adjust=adjust)


@given(power=st.integers(-6, 6), shift=st.floats(-1e3, 1e3))
def test_aipw_does_not_depend_on_a_covariates_units(paper_result, power, shift):
    moved = row(paper_result, "trial AIPW", adjust=f"~ I((Z + {shift:.3f}) * {10.0**power:.6f})")
    assert moved == pytest.approx(row(paper_result, "trial AIPW", adjust=["Z"]))
