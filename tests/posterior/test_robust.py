"""`variance="robust"`, and the test of agreement."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import pycausl_fusion as pf
from tests.fusion.data import design, fuse, quiet, source

COUNTS = pf.FrugalModel("Y ~ x * T", "T", families={"Y": "poisson"})


def overdispersed(rows, seed):
    frame = source(rows, seed, kind="poisson")
    return frame.assign(Y=frame["Y"] * np.random.default_rng(seed).integers(0, 5, rows))


def hc3(frame):
    """The information, and the jackknife's sum of score products."""
    x, glm = design(frame), sm.GLM(frame["Y"], design(frame), sm.families.Poisson()).fit()
    residuals = glm.resid_response.to_numpy() / (1 - glm.get_hat_matrix_diag(observed=False))
    return x.T * glm.mu @ x, x.T * residuals**2 @ x


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
def test_the_spread_is_the_corrected_sandwichs(posterior):
    trial = overdispersed(60, 1)
    result = fuse(COUNTS, trial, trial, eta=0.5, variance="robust", posterior=posterior)
    information, meat = hc3(trial)
    sd = np.sqrt(np.diag(np.linalg.solve(information, meat) @ np.linalg.inv(information)))
    assert_allclose(result.table(eta=0)["sd"], sd, rtol=1e-4)
    assert_allclose(result.table()["sd"], sd / np.sqrt(1.5), rtol=1e-4)
    assert np.all(sd > 1.03 * result.trial_fit.table()["sandwich_se"])


def test_chains_are_stretched_as_laplace_is():
    sources = overdispersed(100, 1), overdispersed(100, 2)
    model = pf.FrugalModel("Y ~ T", "T", families={"Y": "poisson"})
    laplace, mcmc = (
        fuse(model, *sources, eta=0.5, variance="robust", posterior=posterior, draws=1000)
        for posterior in ("laplace", "mcmc")
    )
    assert_allclose(mcmc.table()["sd"], laplace.table()["sd"], rtol=0.08)
    draws = mcmc.to_arviz(log_likelihood=False).posterior["ate"].values
    assert draws.std(ddof=1) == pytest.approx(mcmc.effect()["sd"].item())


def test_the_models_variance_is_warned_of_only_when_it_is_wrong():
    def warned(make, **options):
        result = fuse(COUNTS, make(200, 1), make(200, 2), eta=0.5, **options)
        return any('variance="robust"' in text for text in result.warnings)

    assert warned(overdispersed)
    assert not warned(overdispersed, variance="robust")
    assert not warned(lambda *arguments: source(*arguments, kind="poisson"))


def test_random_splits_of_skewed_columns_agree():
    from causaldata import nsw_mixtape

    rows, found = nsw_mixtape.load_pandas().data, []
    columns = ("age", "re74", "re75")
    model = pf.FrugalModel("re78 ~ treat", "treat", [f"{c} ~ 1" for c in columns])
    for rng in map(np.random.default_rng, range(12)):
        inside = rng.permutation(len(rows)) < 148
        found.append(fuse(model, rows[inside], rows[~inside], eta=0).sources()["p_value"].item())
    assert np.sum(np.array(found) < 0.05) <= 1


def test_a_right_model_keeps_the_wald_tests_power():
    trial, external = (source(2000, k, 0.2 * k, "binomial") for k in (0, 1))
    model = pf.FrugalModel("Y ~ x * T", "T")
    with quiet():
        fits = [pf.fit(model, rows) for rows in (trial, external)]
    gap = pd.Series.sub(*(fit.table()["estimate"] for fit in fits))
    wald = gap @ np.linalg.solve(sum(fit.covariance() for fit in fits), gap)
    p = fuse(model, trial, external, eta=0).sources()["p_value"].item()
    assert stats.chi2.isf(p, 4) == pytest.approx(wald, rel=0.05)
