"""Residuals and tests of misfit, against closed forms and other libraries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

import pycausl_fusion as pf
from pycausl_fusion._goodness_of_fit import misfit
from pycausl_fusion._goodness_of_fit.residuals import Scores


def inside(model, rows, **options):
    return pf.fit(model, rows, **options).check()._check


def correlated(rows=600):
    rng = np.random.default_rng(3)
    # The default root is not unique here, so the rows would depend on the machine's LAPACK.
    y, a, b, c = rng.multivariate_normal(
        np.zeros(4), 0.5 + 0.5 * np.eye(4), rows, method="cholesky"
    ).T
    treated = 1 * (rng.random(rows) < stats.norm.cdf(a))
    return pd.DataFrame(
        {"Y": y + treated, "T": treated, "A": a, "B": 1 * (b > 0), "C": 1 * (c > 0)}
    )


@pytest.mark.parametrize("terms", [{"covariates": ["A ~ 1"]}, {"adjust": ["A"]}])
def test_a_gaussian_outcomes_residuals_are_ancovas(terms):
    rows = correlated()
    ancova = sm.OLS(rows["Y"], sm.add_constant(rows[["T", "A"]])).fit().resid
    found = inside(pf.FrugalModel("Y ~ T", "T", **terms), rows).residuals.quantile(0)
    np.testing.assert_allclose(found, ancova / ancova.std(ddof=0), atol=1e-5)


def test_residuals_given_discrete_covariates_match_numerical_integration():
    rows = correlated()
    fit = pf.fit(pf.FrugalModel("Y ~ T", "T", ["B ~ 1", "C ~ 1"]), rows)
    value, residuals = fit.table()["estimate"], fit.check()._check.residuals
    yb, yc, bc = np.tanh(value.iloc[-3:] / 2)
    cuts = stats.norm.ppf(1 / (1 + np.exp(value.loc[["B", "C"]].to_numpy())))
    for i, row in rows.head(30).iterrows():
        z = (row["Y"] - value["Y", "Intercept"] - row["T"] * value["Y", "T"]) / value[
            "Y", "(phi)"
        ] ** 0.5
        sign = np.array([1, 1 - 2 * row["B"], 1 - 2 * row["C"]])
        matrix = np.array([[1, yb, yc], [yb, 1, bc], [yc, bc, 1]]) * np.outer(sign, sign)
        law = stats.multivariate_normal(cov=matrix, seed=0)
        wanted = law.cdf(sign * [z, *cuts]) / law.cdf(sign * [9, *cuts])
        assert stats.norm.cdf(residuals.quantile(0)[i]) == pytest.approx(wanted, abs=0.006)


@given(st.floats(-8, 8), st.floats(0.01, 6), st.floats(0, 1))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_an_interval_gives_the_truncated_normals_moments_and_draws(low, width, uniform):
    scores, law = (
        Scores(np.array([low]), np.array([low + width])),
        stats.truncnorm(low, low + width),
    )
    np.testing.assert_allclose(np.ravel(scores.moments), [law.mean(), law.moment(2)], atol=1e-6)
    assert low - 1e-6 <= scores.drawn(np.array([uniform]))[0] <= low + width + 1e-6


def test_the_distributions_size_and_test_are_kolmogorovs_and_andersons():
    z = stats.zscore(np.random.default_rng(1).gamma(9, size=300))
    found = misfit.distribution(z, np.ones(300))
    assert found.size == pytest.approx(stats.kstest(z, "norm").statistic)
    assert found.p_value == pytest.approx(2 * normal_ad(z)[1])


def test_an_added_terms_coefficients_are_those_of_weighted_least_squares():
    rng = np.random.default_rng(2)
    x, weights = rng.normal(size=200), rng.exponential(size=200)
    y, known = np.abs(x) + rng.normal(size=200), np.array([np.ones(200), x])
    terms = misfit.bends(misfit.ranks(x, weights))
    y = sm.WLS(y, known.T, weights).fit().resid
    _, found = misfit.Regression.of_mean(Scores(y, y), known, weights).adding("", terms, 0)
    np.testing.assert_allclose(found, sm.WLS(y, np.vstack([terms, known]).T, weights).fit().params)


def test_expected_events_are_an_exponentials_rate_times_exposure():
    rng = np.random.default_rng(4)
    rows = pd.DataFrame(
        {"t": rng.exponential(size=300), "d": rng.integers(2, size=300), "T": [0, 1] * 150}
    )
    model = pf.FrugalModel("Surv(t, d) ~ T", "T", families={"t": "exponential"})
    events = inside(model, rows).events
    for arm, part in rows.groupby("T"):
        exposure = np.diff([np.minimum(part["t"], end).sum() for end in (0, *events.ends)])
        np.testing.assert_allclose(
            events.expected[arm], exposure * part["d"].sum() / part["t"].sum(), 1e-5
        )
        assert list(events.observed[arm]) == list(
            pd.cut(part["t"], [0, *events.ends])
            .to_frame()
            .assign(d=part["d"])
            .groupby("t", observed=False)["d"]
            .sum()
        )
