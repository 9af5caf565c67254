"""The suite that every copula passes."""

from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion import _autodiff
from pycausl_fusion._distributions import registry
from pycausl_fusion._distributions.interface import copula_parameter
from pycausl_fusion._distributions.normal_scores import EDGE, Position
from tests.distributions.kinds import COPULAS, TEXTBOOK, differences, exact_uniform, legendre

CASES = [(copula, np.float64(x)) for copula, xs in COPULAS.items() for x in xs]
each = pytest.mark.parametrize(("copula", "x"), CASES, ids=str)
U, V = (grid.ravel() for grid in np.meshgrid(*[np.array([0.03, 0.3, 0.55, 0.8, 0.97])] * 2))
Z, W = special.ndtri([U, V])


def positions(w):
    """A continuous value, each side of a binary cut, and an interval."""
    ones = np.ones(np.shape(_autodiff.plain(w)))
    return [Position((w,)), Position((w,), ones), Position((w,), -ones), Position((w, w + 0.5))]


def test_every_copula_is_in_the_suite():
    assert set(registry.COPULAS) <= {copula.name for copula in COPULAS}


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        *((name, 2 * special.expit(0.7) - 1) for name in ("gaussian", "t", "fgm")),
        *((name, 1 + np.exp(0.7)) for name in ("gumbel", "joe")),
        ("clayton", np.exp(0.7)),
        ("frank", 0.7),
    ],
)
def test_links(name, theta):
    assert registry.as_copula(name).parameter(0.7) == pytest.approx(theta)


@each
def test_the_density_integrates_to_one_for_each_v(copula, x):
    z, weights = legendre(400, -7.5, 7.5)
    density = np.exp(copula._log_density(z, W[::5, None], copula.parameter(x)))
    np.testing.assert_allclose(density @ (weights * stats.norm.pdf(z)), 1, atol=1e-7)


@each
def test_cdf_conditional_and_density_are_each_others_derivatives(copula, x):
    theta, h = copula.parameter(x), 1e-5
    slope = (copula.cdf(U, V + h, theta) - copula.cdf(U, V - h, theta)) / (2 * h)
    np.testing.assert_allclose(copula.conditional(U, V, theta), slope, rtol=1e-6, atol=1e-9)
    slope = (copula.conditional(U + h, V, theta) - copula.conditional(U - h, V, theta)) / (2 * h)
    np.testing.assert_allclose(np.exp(copula.logpdf(U, V, theta)), slope, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(copula.cdf(U, V, theta), copula.cdf(V, U, theta), atol=1e-14)
    np.testing.assert_allclose(copula.cdf(U, 1 - 1e-12, theta), U, atol=1e-11)


@each
def test_conditioning_on_scores_agrees_with_the_public_methods(copula, x):
    theta, top = copula.parameter(x), special.ndtr(W + 0.5)
    both = copula.cdf(U, V, theta)
    expected = [
        copula.conditional(U, V, theta),
        both / V,
        (U - both) / (1 - V),
        (copula.cdf(U, top, theta) - both) / (top - V),
    ]
    for sign in (1, -1):  # the side that is worked depends on the other rows
        found = [
            copula._given(np.append(Z, sign * 3.0), other, theta)[:-1]
            for other in positions(np.append(W, 0.0))
        ]
        np.testing.assert_allclose(special.ndtr(found), expected, atol=1e-11)


@each
def test_the_quantile_inverts_the_conditional_cdf(copula, x):
    theta = copula.parameter(x)
    for other in positions(W):
        with np.errstate(all="ignore"):
            z = copula._undo(2 * Z, other, theta)
        np.testing.assert_allclose(copula._given(z, other, theta), 2 * Z, atol=1e-8)


def parts(copula):
    def given_kind(kind):
        return lambda p: copula._given(p[0], positions(p[1])[kind], copula.parameter(p[2]))

    return [
        lambda p: copula._log_density(*p[:2], copula.parameter(p[2])),
        *map(given_kind, range(4)),
    ]


@each
def test_scores_match_finite_differences(copula, x):
    for part in parts(copula):
        with np.errstate(all="ignore"):
            _, slopes = _autodiff.gradient(part, [Z, W, x])
        expected = differences(lambda h, f=part: f([Z + h[0], W + h[1], x + h[2]]), np.zeros(3))
        np.testing.assert_allclose(slopes, expected, rtol=1e-5, atol=1e-6)


@each
def test_tails_stay_finite(copula, x):
    far = np.array([-20.0, -9, 0, 9, 20])
    z, w = (grid.ravel() for grid in np.meshgrid(far, far))
    density, *conditionals = parts(copula)

    def masses(p):
        """Of a count of zero, whose lower cut stands at minus infinity, and of any other."""
        lows = (0 * p[0] - EDGE, p[0] - 0.5)
        cuts = [(f([low, *p[1:]]), f(p)) for f in conditionals for low in lows]
        return sum(Position(each).log_mass() for each in cuts)

    for part in density, masses:
        with np.errstate(all="ignore"):
            value, slopes = _autodiff.gradient(part, [z, w, x])
        assert np.isfinite([value, *slopes]).all()


def exact_score(p):
    return special.ndtri(float(p)) if p < 0.5 else -special.ndtri(float(1 - p))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_both_tails_keep_their_digits(name):
    copula = registry.as_copula(name)
    theta = copula.parameter(np.float64(COPULAS[copula][0]))
    with localcontext(prec=160):

        def cdf(u, v):
            return TEXTBOOK[name](u, v, Decimal(theta))

        for z, w in product((-11.0, -1.0, 2.0, 11.0), (-5.0, 0.3, 4.0)):
            u, v, top, h = *map(exact_uniform, (z, w, w + 0.5)), Decimal("1e-40")
            both = cdf(u, v)
            expected = [
                (cdf(u, v + h) - both) / h,
                both / v,
                (u - both) / (1 - v),
                (cdf(u, top) - both) / (top - v),
            ]
            found = [copula._given(np.array([z]), p, theta)[0] for p in positions(np.array([w]))]
            np.testing.assert_allclose(found, list(map(exact_score, expected)), rtol=1e-7)


@pytest.mark.parametrize("df", [None, 1, 5])
@given(z=st.floats(-4, 4), w=st.floats(-4, 4), rho=st.floats(-0.99, 0.99))
def test_elliptical_densities_equal_scipys(df, z, w, rho):
    matrix = [[1, rho], [rho, 1]]
    copula = pf.copulas.StudentT(df) if df else pf.copulas.Gaussian()
    both = (
        stats.multivariate_t(shape=matrix, df=df) if df else stats.multivariate_normal(cov=matrix)
    )
    one, u = stats.t(df) if df else stats.norm, special.ndtr([z, w])
    expected = both.logpdf(one.ppf(u)) - one.logpdf(one.ppf(u)).sum()
    assert copula.logpdf(*u, rho) == pytest.approx(expected, rel=1e-7, abs=1e-7)


@given(x=st.floats(-800, 800))
def test_the_likelihoods_correlation_is_the_copulas_own(x):
    class Halved(pf.copulas.Gaussian):
        def parameter(self, x):
            return super().parameter(x) / 2

    for copula, share in ((pf.copulas.Gaussian(), 1), (Halved(), 0.5)):
        found = copula_parameter(copula, np.array([x]))
        np.testing.assert_allclose(found, share * (2 * special.expit(x) - 1), rtol=0, atol=1e-15)
