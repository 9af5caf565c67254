"""The rows that use the external data, against regressions in statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, special, stats

import pycausl_fusion as pf
from pycausl_fusion._api.result import analysis_of
from pycausl_fusion._compare import shrinkage

NUMBERS = ["estimate", "sd", "lower", "upper"]
PLAIN = pf.FrugalModel("Y ~ C * T", "T")

# Without Z in the model the external rows are confounded.
pytestmark = pytest.mark.filterwarnings("ignore:The analysis borrows although")


def fused(trial, external, model=PLAIN, **options):
    return pf.fuse(model, trial, external, **{"criterion": "analytic", **options})


def design(frame, arm=None):
    t = frame["T"] if arm is None else np.full(len(frame), arm)
    return np.column_stack([np.ones(len(frame)), frame.C, t, frame.C * t])


def least_squares(frame):
    return sm.OLS(frame.Y.to_numpy(), design(frame)).fit(cov_type="HC0")


def weighted(ours, theirs):
    (a, v), (b, w) = ours, theirs
    return a + v / ((a - b) ** 2 + v + w) * (b - a)


def test_the_likelihoods_rows_are_the_results_own(paper_result):
    table = paper_result.compare()
    for method, eta in [("trial frugal fit", 0), ("power likelihood", None), ("naive pooling", 1)]:
        expected = paper_result.effect(eta=eta).to_numpy()[0]
        assert list(table.loc[method, NUMBERS]) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
@pytest.mark.parametrize("bound", [{"max_bias": 0.1}, {"max_type_1_error": 0.06}])
def test_a_bound_widens_the_power_likelihoods_row_alone(trial, external, bound):
    result = fused(trial, external, eta=0.5, **bound)
    table, free = result.compare(), fused(trial, external, eta=0.5).compare()
    assert list(table.loc["power likelihood", NUMBERS]) == list(result.effect().iloc[0])
    wider = table["relative_width"] > free["relative_width"]
    assert list(table.index[wider]) == ["power likelihood"]
    assert f"allows for {next(iter(bound))}=" in table.loc["power likelihood", "note"]


@pytest.mark.parametrize("posterior", ["laplace", "mcmc"])
def test_pooling_off_the_path_is_the_fit_of_the_stacked_rows(trial, external, posterior):
    found = fused(trial, external, eta=0.2, posterior=posterior).compare("naive pooling")
    stacked = sm.OLS(np.r_[trial.Y, external.Y], np.vstack([design(trial), design(external)])).fit()
    contrast = np.array([0, 0, 1, trial.C.mean()])
    variance = contrast @ stacked.cov_params() @ contrast * stacked.df_resid / stacked.nobs
    assert found["estimate"].iloc[0] == pytest.approx(contrast @ stacked.params, rel=1e-5)
    assert found["sd"].iloc[0] == pytest.approx(variance**0.5, rel=1e-4)
    assert ("laplace" in found["note"].iloc[0]) == (posterior == "mcmc")


def test_normal_pooling_needs_no_place_on_the_path(trial, external):
    found = fused(trial, external, grid=[0, 0.1]).compare("naive pooling")[NUMBERS].to_numpy()
    assert found == pytest.approx(fused(trial, external, eta=1).effect().to_numpy())


def test_test_then_pool_turns_at_the_test_of_agreements_p_value(trial, external):
    external = external.assign(Y=external.Y - 0.5 * external["T"])
    fits = [least_squares(frame) for frame in (trial, external)]
    gap, covariance = (fits[0].params - fits[1].params)[2:], sum(f.cov_params() for f in fits)
    result = fused(trial, external, share="effect")
    p = analysis_of(result).conflict.p_value
    assert p >= 0.999 * stats.chi2.sf(gap @ linalg.solve(covariance[2:, 2:], gap), 2)
    for alpha, same, word in [
        (p * 0.999, "naive pooling", "Pooled"),
        (p * 1.001, "trial frugal fit", "Not"),
    ]:
        table = result.compare(alpha=alpha)
        assert list(table.loc["test-then-pool", NUMBERS]) == list(table.loc[same, NUMBERS])
        assert table.loc["test-then-pool", "note"].startswith(word)


def test_oberst_weights_each_sources_effect_in_the_trials_rows(trial, external):
    contrast = np.array([0, 0, 1, trial.C.mean()])
    each = [
        (contrast @ fit.params, contrast @ fit.cov_params() @ contrast)
        for fit in map(least_squares, (trial, external))
    ]
    found = fused(trial, external).compare().loc["Oberst"]
    assert found["estimate"] == pytest.approx(weighted(*each), rel=1e-5)
    assert found[["sd", "lower", "upper", "relative_width"]].isna().all()
    assert "No valid interval" in found["note"]


def test_oberst_combines_risk_ratios_on_the_log_scale(trial, external):
    frames = [frame.assign(Y=(frame.Y > 2.3).astype(int)) for frame in (trial, external)]
    each = []
    for frame in frames:
        fit = sm.Logit(frame.Y.to_numpy(), design(frame)).fit(disp=0, cov_type="HC0")
        risks = [special.expit(design(trial, arm) @ fit.params) for arm in (0, 1)]
        slopes = [(r * (1 - r)) @ design(trial, arm) / r.sum() for arm, r in enumerate(risks)]
        slope = slopes[1] - slopes[0]
        each.append((np.log(risks[1].mean() / risks[0].mean()), slope @ fit.cov_params() @ slope))
    found = fused(*frames).compare("Oberst", scale="ratio")["estimate"].iloc[0]
    assert found == pytest.approx(np.exp(weighted(*each)), rel=1e-5)


def test_shrinkage_averages_the_strata_by_their_share_of_the_trial(trial, external):
    strata = [trial.C, trial.Z > 1.5]
    arms = trial.groupby([*strata, "T"]).Y.agg(["mean", "var", "size"]).unstack()
    own = (arms["mean"][1] - arms["mean"][0]).to_numpy()
    variance = (arms["var"] / arms["size"]).sum(axis=1).to_numpy()
    sizes, beta = arms["size"].sum(axis=1).to_numpy(), least_squares(external).params
    gap = beta[2] + beta[3] * np.array([0, 0, 1, 1]) - own
    result = fused(trial, external)
    overall, by_c = result.compare(strata=strata), result.compare(strata=strata, by="C")
    for method, rule in {
        "Green-Strawderman 1": shrinkage.green_strawderman_1,
        "Green-Strawderman 2": shrinkage.green_strawderman_2,
        "Rosenman 1": shrinkage.rosenman_1,
        "Rosenman 2": shrinkage.rosenman_2,
    }.items():
        shrunk = own + rule(gap, variance) * gap
        assert overall.loc[method, "estimate"] == pytest.approx(np.average(shrunk, weights=sizes))
        expected = np.average(shrunk[2:], weights=sizes[2:])
        assert by_c.loc[(1, method), "estimate"] == pytest.approx(expected)
        assert "No valid interval" in overall.loc[method, "note"]


def test_shrinkage_says_why_it_cannot_apply(paper_result, trial):
    thirds = pd.qcut(trial.Z, 3)
    for options, reason in [
        ({}, "3 strata"),
        ({"strata": "C"}, "3 strata"),
        ({"strata": thirds, "scale": "ratio"}, "difference"),
        ({"strata": thirds, "by": "C"}, "within one group"),
        ({"strata": np.minimum(np.arange(len(trial)), 2)}, "too few rows"),
    ]:
        table = paper_result.compare("Rosenman 1", **options)
        assert table["estimate"].isna().all() and reason in table["note"].iloc[0]


def test_one_arm_rules_out_only_the_methods_that_need_two(trial, external):
    result = fused(trial, external[external["T"] == 0])
    table = result.compare(strata=pd.qcut(trial.Z, 4))
    assert table["lower"].iloc[:6].notna().all() and table["estimate"].iloc[6:].isna().all()
    assert table["note"].iloc[6:].str.contains("Cannot apply: the external data has one arm").all()


@pytest.mark.parametrize("cut", [None, 1.5])
def test_oberst_keeps_out_of_a_group_that_the_external_data_lacks(trial, external, cut):
    if cut:
        trial, external = (f.assign(Y=(cut < f.Y).astype(int)) for f in (trial, external))
    with pytest.warns(pf.FusionWarning, match="nothing is borrowed"):
        result = fused(trial, external[external.C == 0])
    assert result.compare("Oberst", by="C")["estimate"].isna().tolist() == [False, True]
    assert result.compare("Oberst")["note"].iloc[0].startswith("Cannot apply")
