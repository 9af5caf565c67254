"""The suite that every family passes."""

import numpy as np
import pytest
from scipy import integrate, stats

import pycausl_fusion as pf
from pycausl_fusion import _autodiff
from pycausl_fusion._distributions import registry
from pycausl_fusion._distributions.families.categorical import Levelled
from tests.distributions.kinds import FAMILIES, differences

each = pytest.mark.parametrize("case", FAMILIES, ids=str)
levelled = pytest.mark.parametrize("family", [pf.families.Categorical(), pf.families.Ordinal()])
U = np.array([1e-6, 0.01, 0.2, 0.45, 0.7, 0.99, 1 - 1e-6])


def test_every_family_and_link_is_in_the_suite():
    kinds = [kind for kind in registry.FAMILIES.values() if not issubclass(kind, Levelled)]
    assert {kind(link) for kind in kinds for link in kind.links} <= {
        type(case.family)(case.family.link) for case in FAMILIES
    }


@each
def test_it_is_the_distribution_that_scipy_has(case):
    family, law = case.family, case.law()
    y = law.ppf(U)
    mu = family._location([np.float64(case.intercept)])
    expected = law.logpmf(y) if family.discrete else law.logpdf(y)
    np.testing.assert_allclose(family.logpdf(y, mu, case.phi), expected, rtol=1e-10)
    np.testing.assert_allclose(family.cdf(y, mu, case.phi), law.cdf(y), rtol=1e-9)
    np.testing.assert_allclose(family.sf(y, mu, case.phi), law.sf(y), rtol=1e-8)
    assert family.mean(mu, case.phi) == pytest.approx(law.mean())
    density, _ = family._evaluate(y, [np.float64(case.intercept)], case.phi)
    np.testing.assert_allclose(density, expected, rtol=1e-10)


@each
def test_the_density_integrates_to_one(case):
    def density(y):
        return np.exp(case.family.logpdf(y, case.mu, case.phi))

    low, high = case.law().support()
    if case.family.discrete:
        total = density(np.arange(min(high + 1, 500.0))).sum()
    else:
        total = integrate.quad(density, low, high)[0]
    assert total == pytest.approx(1, abs=1e-8)


@each
def test_the_quantile_inverts_the_cdf(case):
    family, arguments = case.family, (case.mu, case.phi)
    y = family.quantile(U, *arguments)
    if family.discrete:
        assert (family.cdf(y, *arguments) >= U).all()
        assert (family.cdf(y[y > 0] - 1, *arguments) < U[y > 0]).all()
    else:
        np.testing.assert_allclose(family.cdf(y, *arguments), U, rtol=1e-8)


@each
def test_the_position_is_the_normal_score(case):
    law = case.law()
    y = law.ppf(U)
    _, position = case.family._evaluate(y, [np.float64(case.intercept)], case.phi)
    if case.family.discrete:
        np.testing.assert_allclose(position.log_mass(), law.logpmf(y), rtol=1e-8)
    else:
        np.testing.assert_allclose(position.cuts[0], stats.norm.ppf(U), rtol=1e-8)


def parts(family, y):
    """The log density and each cut, as functions of the predictor and phi."""

    def every(x):
        density, position = family._evaluate(y, x[:1], x[1] if family.has_phi else None)
        return [density, *position.cuts]

    count = len(every([np.float64(0.1 if family.link != "log" else -1), np.float64(1)]))
    return [lambda x, k=k: every(x)[k] + 0 * y for k in range(count)]


@each
def test_scores_match_finite_differences(case):
    point = np.array([case.intercept, case.phi or 1.0])
    for part in parts(case.family, case.law().ppf(U[1:-1])):
        _, slopes = _autodiff.gradient(part, list(point))
        np.testing.assert_allclose(slopes, differences(part, point), rtol=1e-6, atol=1e-8)


@each
def test_tails_stay_finite(case):
    y = np.array([-1e6, -50, 0, 1e-100, 1e-12, 1 - 1e-12, 1, 50, 400, 1e6])
    with np.errstate(all="ignore"):  # as in the likelihood
        for part in parts(case.family, y[case.family.in_support(y)]):
            value, slopes = _autodiff.gradient(
                part, list(np.array([case.intercept, case.phi or 1]))
            )
            assert np.isfinite([value, *slopes]).all()


@pytest.mark.parametrize("case", [c for c in FAMILIES if isinstance(c.given, str)], ids=str)
def test_extreme_draws_stay_in_the_support(case):
    y = case.family._from_score(np.array([-6.0, 6.0]), [np.float64(case.intercept)], case.phi)
    assert case.family.in_support(y).all() and y[0] < y[1]


@pytest.mark.parametrize(("family", "phi"), [("gamma", 400.0), ("beta", 1e-3)])
def test_draws_do_not_round_to_the_edge_of_the_support(family, phi):
    family = registry.as_family(family)
    y = family._from_score(np.array([-9.0, -3.0, 9.0]), [np.float64(0)], phi)
    assert family.in_support(y).all()


@levelled
def test_levels_have_their_stated_probabilities(family):
    x, y = np.array([-1.0, 0.2, 1.5]), np.arange(4.0)
    odds = np.exp([0, *x])
    cumulative = np.diff([0, *stats.logistic.cdf(x), 1])
    expected = cumulative if family.name == "ordinal" else odds / odds.sum()
    density, position = family._evaluate(y, list(x), None)
    np.testing.assert_allclose(np.exp([density, position.log_mass()]), [expected] * 2)
    np.testing.assert_allclose(family._predictors_at(expected), x)
    middles = np.cumsum(expected) - expected / 2
    np.testing.assert_array_equal(family.quantile(middles, list(expected), None), y)


@levelled
def test_scores_of_levels_match_finite_differences(family):
    def mass(x):
        density, position = family._evaluate(np.arange(4.0), list(x), None)
        return density + position.log_mass()

    x = np.array([-1.0, 0.2, 1.5])
    with np.errstate(all="ignore"):
        slopes = _autodiff.gradient(mass, list(x))[1]
    np.testing.assert_allclose(slopes, differences(mass, x), atol=1e-8)


def test_crossed_ordinal_cuts_are_impossible():
    family = pf.families.Ordinal()
    assert np.isnan(family._log_density(np.arange(3.0), list(np.array([1.0, 0.0])), None)).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Gamma", pf.families.Gamma("log")),
        ("probit", pf.families.Binomial("probit")),
        ("binomial(link='probit')", pf.families.Binomial("probit")),
        ("t(7.5)", pf.families.StudentT(df=7.5)),
        ("negative binomial", pf.families.NegativeBinomial()),
    ],
)
def test_a_family_can_be_named_in_text(text, expected):
    assert registry.as_family(text) == expected == registry.as_family(str(expected))
