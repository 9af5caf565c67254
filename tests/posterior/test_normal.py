"""The normal posterior, against Lemma 4.1 worked by hand on statsmodels' fits."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv

import pycausl_fusion as pf
from tests.fusion.data import design, quiet, source

# The external rows here are biased on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The analysis borrows although")
MODEL = pf.FrugalModel("Y ~ x * T", "T")


def logistic(frame, columns=slice(None)):
    glm = sm.GLM(frame["Y"].to_numpy(), design(frame)[:, columns], family=sm.families.Binomial())
    fit = glm.fit(tol=1e-12)
    return fit.params, fit.cov_params(), glm.fit(tol=1e-12, cov_type="HC0").cov_params()


def by_hand(trial, estimate, covariance, sandwich, lift, eta, prior_precision=0.0):
    own, own_covariance, own_sandwich = logistic(trial)
    weight, prior = eta * lift.T @ inv(sandwich), prior_precision * np.eye(4)
    mean = inv(inv(own_sandwich) + weight @ lift + prior) @ (
        inv(own_sandwich) @ own + weight @ estimate
    )
    precision = inv(own_covariance) + eta * lift.T @ inv(covariance) @ lift + prior
    return np.column_stack([mean, np.sqrt(np.diag(inv(precision)))])


@pytest.fixture(scope="module")
def sources():
    return source(400, 1, kind="binomial"), source(900, 2, 0.4, "binomial")


@pytest.mark.parametrize("eta", [0, 0.3, 1])
@pytest.mark.parametrize(("share", "shared"), [("all", [0, 1, 2, 3]), ("effect", [2, 3])])
def test_both_arms(sources, share, shared, eta):
    trial, external = sources
    estimate, covariance, sandwich = logistic(external)
    block = np.ix_(shared, shared)
    expected = by_hand(
        trial, estimate[shared], covariance[block], sandwich[block], np.eye(4)[shared], eta
    )
    found = pf.fuse(MODEL, trial, external, eta=eta, share=share, criterion="analytic").table()
    np.testing.assert_allclose(found[["estimate", "sd"]], expected, atol=1e-6)


@pytest.mark.parametrize("arm", [0, 1])
def test_one_arm_informs_only_that_arm(sources, arm):
    trial, external = sources
    external = external[external["T"] == arm]
    lift = np.hstack([np.eye(2), arm * np.eye(2)])
    result = pf.fuse(MODEL, trial, external, eta=0.6, criterion="analytic")
    expected = by_hand(trial, *logistic(external, slice(2)), lift, 0.6)
    np.testing.assert_allclose(result.table()[["estimate", "sd"]], expected, atol=1e-6)
    assert ("Y", "Intercept + T" if arm else "Intercept") in result.conflict().index
    with pytest.raises(pf.InputError, match='share="effect" needs both arms'):
        pf.fuse(MODEL, trial, external, share="effect")


def test_prior(sources):
    trial, external = sources
    expected = by_hand(trial, *logistic(external), np.eye(4), 0.5, prior_precision=4.0)
    result = pf.fuse(MODEL, trial, external, 0.5, prior=pf.NormalPrior(0.5), criterion="analytic")
    np.testing.assert_allclose(result.table()[["estimate", "sd"]], expected, atol=1e-6)


def test_causal_shares_the_outcome_margin(paper_model, trial, external):
    own, other = (pf.fit(paper_model, frame) for frame in (trial, external))
    margin = (own.table().index.get_level_values("block") == "Y").nonzero()[0]
    lift, block = np.eye(10)[margin], np.ix_(margin, margin)
    weight = inv(own.covariance(sandwich=True))
    borrowed = 0.4 * lift.T @ inv(other.covariance(sandwich=True).to_numpy()[block])
    total = weight @ own.table()["estimate"] + borrowed @ other.table()["estimate"].iloc[margin]
    precision = (
        inv(own.covariance()) + 0.4 * lift.T @ inv(other.covariance().to_numpy()[block]) @ lift
    )
    found = pf.fuse(paper_model, trial, external, 0.4, share="causal", criterion="analytic").table()
    np.testing.assert_allclose(found["estimate"], inv(weight + borrowed @ lift) @ total)
    np.testing.assert_allclose(found["sd"], np.sqrt(np.diag(inv(precision))))


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
@pytest.mark.parametrize(("share", "column"), [("causal", "Z"), ("effect", "Y")])
def test_what_is_not_shared_may_move(paper_model, trial, external, share, column, posterior):
    options = {"share": share, "criterion": "analytic", "posterior": posterior, "grid": [0, 0.5, 1]}
    moved = external.assign(**{column: external[column] + 5})
    paths = [pf.fuse(paper_model, trial, frame, **options).path for frame in (external, moved)]
    np.testing.assert_allclose(*paths, atol=1e-5)


@pytest.mark.parametrize("share", ["all", "causal", "effect"])
def test_eta_zero_is_the_trials_fit(paper_model, trial, external, share):
    found = pf.fuse(paper_model, trial, external, eta=0, share=share)
    expected = pf.fit(paper_model, trial).table()[["estimate", "se"]]
    np.testing.assert_allclose(found.table()[["estimate", "sd"]], expected, rtol=1e-10)
    assert found.extra_patients == 0


def test_a_copy_of_the_trial_is_worth_as_many_patients(paper_model, trial):
    result = pf.fuse(paper_model, trial, trial, criterion="analytic")
    assert result.eta == 1
    assert result.extra_patients == pytest.approx(len(trial))


@given(st.integers(0, 10**6), st.floats(-6, 6), st.sampled_from(["all", "causal", "effect"]))
def test_units_and_row_order_do_not_matter(seed, exponent, share):
    sources = source(120, seed), source(200, seed + 1, 0.2)
    unit = 10**exponent
    changed = [f.assign(Y=f["Y"] * unit, x=f["x"] / unit).iloc[::-1] for f in sources]
    with quiet():
        plain, scaled = (
            pf.fuse(MODEL, *s, share=share, criterion="analytic") for s in (sources, changed)
        )
    assert plain.eta == scaled.eta
    np.testing.assert_allclose(scaled.effect() / unit, plain.effect(), atol=1e-5)
    assert (np.diff(plain.path["sd"]) < 0).all()


def test_an_effect_that_is_also_a_level_cannot_be_shared_alone():
    model = pf.FrugalModel("Y ~ 0 + factor(T)", "T")
    with pytest.raises(pf.InputError, match="also set the controls' level"):
        pf.fuse(model, source(100, 1), source(100, 2), share="effect")


def test_a_level_with_one_row_does_not_get_infinite_weight():
    trial, external = source(200, 1), source(400, 2)
    trial.loc[:30, "g"], external.loc[0, ["g", "Y"]] = "d", ["d", 4.0]
    model = pf.FrugalModel("Y ~ T + g", "T")
    with pytest.warns(pf.FusionWarning, match="sandwich variance of nearly zero"):
        result = pf.fuse(model, trial, external, eta=0.5)
    exact = pf.fuse(model, trial, external, eta=0.5, posterior="laplace")
    level = ("Y", "g[T.d]")
    assert result.table().loc[level, "estimate"] == pytest.approx(
        exact.table().loc[level, "estimate"], abs=0.1
    )


def test_conflict_is_a_z_test_on_the_sandwiches(sources):
    (own, _, v), (other, _, w) = map(logistic, sources)
    found = pf.fuse(MODEL, *sources, criterion="analytic").conflict()
    expected = (other - own) / np.sqrt(np.diag(v + w))
    np.testing.assert_allclose(found["z"], expected[np.argsort(-np.abs(expected))], atol=1e-5)
