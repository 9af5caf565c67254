"""With no covariates, a fit is statsmodels' GLM."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import pycausl_fusion as pf
from tests.distributions.kinds import FAMILIES

THEIRS = {
    "gaussian": sm.families.Gaussian,
    "gamma": sm.families.Gamma,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}
LINKS = {
    "identity": sm.families.links.Identity,
    "log": sm.families.links.Log,
    "inverse": sm.families.links.InversePower,
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
}


def fitted(case, offset):
    rng, n = np.random.default_rng(3), 500
    data = pd.DataFrame({"T": rng.integers(0, 2, n), "x": rng.random(n), "o": rng.random(n) / 10})
    shift = 0.2 * data["T"] + 0.15 * data.x + offset * data.o
    data["Y"] = case.law(shift.to_numpy()).rvs(random_state=rng)
    formula = "Y ~ T * x" + " + offset(o)" * offset
    fit = pf.fit(pf.FrugalModel(formula, "T", families={"Y": case.given}), data)
    matrix = np.column_stack([np.ones(n), data["T"], data.x, data["T"] * data.x])
    return fit, data.Y.to_numpy(), matrix, offset * data.o.to_numpy()


def assert_same(table, model, estimates, scale=1.0):
    """The observed information and the HC0 sandwich, from statsmodels' own derivatives."""
    bread, scores = np.linalg.inv(-model.hessian(estimates)), model.score_obs(estimates)
    np.testing.assert_allclose(table.estimate, estimates, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(table.se, np.sqrt(np.diag(bread)), rtol=1e-5)
    sandwich = bread @ scores.T @ scores @ bread
    np.testing.assert_allclose(table.sandwich_se, np.sqrt(np.diag(sandwich)), rtol=1e-5)


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("case", [c for c in FAMILIES if c.family.name in THEIRS], ids=str)
def test_estimates_errors_and_sandwich_equal_the_glm(case, offset):
    fit, y, matrix, shift = fitted(case, offset)
    table, family = fit.table().loc["Y"], case.family
    phi = float(table.estimate.get("(phi)", 1.0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels warns of links that can leave the domain
        glm = sm.GLM(y, matrix, THEIRS[family.name](LINKS[family.link]()), offset=shift)
        start = glm.fit(tol=1e-13, start_params=[case.intercept, 0, 0, 0]).params
        theirs = glm.fit(start, method="newton", max_start_irls=0, cov_type="HC0", tol=1e-13)
    se = np.sqrt(np.diag(np.linalg.inv(-glm.hessian(theirs.params, scale=phi, observed=True))))
    expected = np.column_stack([theirs.params, se, theirs.bse])
    np.testing.assert_allclose(table.iloc[:4], expected, rtol=1e-6, atol=1e-8)
    assert fit.loglik == pytest.approx(glm.loglike(theirs.params, scale=phi), abs=1e-8)
    if family.has_phi:  # by maximum likelihood, where statsmodels uses Pearson's estimate
        best = optimize.minimize_scalar(
            lambda x: -glm.loglike(theirs.params, scale=np.exp(x)), (-2, 0), tol=1e-10
        )
        assert phi == pytest.approx(np.exp(best.x), rel=1e-6)


@pytest.mark.parametrize("offset", [False, True])
def test_the_negative_binomial_equals_nb2(offset):
    case = next(c for c in FAMILIES if c.given == "negative_binomial")
    fit, y, matrix, shift = fitted(case, offset)
    model = sm.NegativeBinomialP(y, matrix, p=2, offset=shift)
    theirs = model.fit([1.2, 0.2, 0.1, 0, 0.5], method="newton", tol=1e-12, disp=False)
    assert_same(fit.table(), model, theirs.params)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-8)


def test_the_lognormal_is_least_squares_on_logs():
    fit, y, matrix, _ = fitted(next(c for c in FAMILIES if c.given == "lognormal"), False)
    theirs = sm.OLS(np.log(y), matrix).fit(cov_type="HC0")
    np.testing.assert_allclose(fit.table().estimate, [*theirs.params, theirs.ssr / len(y)])
    np.testing.assert_allclose(fit.table().sandwich_se[:4], theirs.bse, rtol=1e-6)
    assert fit.loglik == pytest.approx(theirs.llf - np.log(y).sum())


@pytest.mark.parametrize("case", [c for c in FAMILIES if c.family.name not in THEIRS], ids=str)
def test_a_general_optimiser_finds_nothing_better(case):
    fit, y, matrix, shift = fitted(case, True)

    def loss(point):
        law = type(case)(case.given, 0.0, point[-1]).law(matrix @ point[:4] + shift)
        return -np.sum(law.logpmf(y) if isinstance(law.dist, stats.rv_discrete) else law.logpdf(y))

    table = fit.table()
    assert fit.loglik == pytest.approx(-loss(table.estimate.to_numpy()))
    steps = np.diag(table.se) * 1e-3
    slopes = [
        loss(table.estimate.to_numpy() + h) - loss(table.estimate.to_numpy() - h) for h in steps
    ]
    np.testing.assert_allclose(slopes, 0, atol=1e-8)


def test_a_gaussian_pair_is_the_bivariate_normal(trial):
    fit = pf.fit(pf.FrugalModel("Y ~ T + C", "T", ["Z ~ T + C"]), trial)
    matrix = sm.add_constant(trial[["T", "C"]])
    y, z = (sm.OLS(trial[name], matrix).fit() for name in "YZ")
    rho = np.corrcoef(y.resid, z.resid)[0, 1]
    expected = [*y.params, y.ssr / 500, *z.params, z.ssr / 500, 2 * np.arctanh(rho)]
    np.testing.assert_allclose(fit.table().estimate, expected, rtol=1e-8)
    assert fit.table().se.iloc[-1] == pytest.approx(2 / np.sqrt(500), rel=1e-6)


def test_rows_in_many_chunks_give_the_same_fit(paper_model, external, monkeypatch):
    one = pf.fit(paper_model, external)
    monkeypatch.setattr("pycausl_fusion._model.sample._CACHE_CELLS", 1)
    monkeypatch.setattr("pycausl_fusion._model.sample._CHUNK_CELLS", 2**16)
    many = pf.fit(paper_model, pd.concat([external] * 64))
    np.testing.assert_allclose(many.table() * [1, 8, 8], one.table(), rtol=1e-5)
    assert many.loglik == pytest.approx(64 * one.loglik)
