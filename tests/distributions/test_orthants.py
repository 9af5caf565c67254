"""Normal and t orthant probabilities against numerical integration."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from pycausl_fusion import _autodiff
from pycausl_fusion._distributions.copulas import orthants
from pycausl_fusion._distributions.copulas.normal_and_t import Normal, Student
from tests.distributions.kinds import differences, legendre

laws = pytest.mark.parametrize("law", [Normal(), Student(1.5), Student(6)], ids=str)
LIMITS = st.floats(-3.5, 3.5)


def first_coordinate(law, inner, top, points=None):
    """The integral below `top` of the density times `inner(x, scale, cdf)` of the rest given x."""
    df = getattr(law, "df", None)

    def integrand(x):
        if df is None:
            return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * inner(x, 1.0, special.ndtr)
        density = (1 + x * x / df) ** (-(df + 1) / 2) / np.sqrt(df) / special.beta(0.5, df / 2)
        return density * inner(
            x, np.sqrt((df + x * x) / (df + 1)), lambda t: special.stdtr(df + 1, t)
        )

    edges = [-np.inf, *sorted(p for p in [top - 3, *(points or [])] if p < top), top]
    return sum(
        integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-11, limit=200)[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )


def pair_by_quadrature(law, h, k, rho):
    def inner(x, scale, cdf):
        return cdf((k - rho * x) / (scale * np.sqrt(1 - rho * rho)))

    return first_coordinate(law, inner, h, [k / rho] if abs(rho) > 0.5 else [])


@laws
@pytest.mark.parametrize("rho", [-0.999, -0.93, -0.7, -0.2, 0.0, 0.29, 0.54, 0.74, 0.92, 0.999])
def test_pairs_keep_relative_precision(law, rho):
    for h, k in [(0.3, -0.8), (1.5, 1.5), (2.0, -1.99), (-2.5, -1.0), (-6.0, 1.0), (-7.0, -7.5)]:
        found = orthants.pair(law, np.array([h]), np.array([k]), rho)[0]
        assert found == pytest.approx(pair_by_quadrature(law, h, k, rho), rel=1e-7, abs=1e-200)


@laws
@given(h=LIMITS, k=LIMITS, rho=st.floats(-0.999, 0.999))
def test_the_halves_of_a_pair_make_its_margin(law, h, k, rho):
    total = orthants.pair(law, h, k, rho) + orthants.pair(law, h, -k, -rho)
    assert total == pytest.approx(law.cdf(h), rel=1e-8)


def triple_by_quadrature(law, a, b, c, ab, ac, bc):
    sd_b, sd_c = np.sqrt(1 - ab * ab), np.sqrt(1 - ac * ac)
    rest = Student(law.df + 1) if isinstance(law, Student) else law

    def inner(x, scale, _):
        h, k = (b - ab * x) / (scale * sd_b), (c - ac * x) / (scale * sd_c)
        return float(orthants.pair(rest, h, k, (bc - ab * ac) / (sd_b * sd_c)))

    return first_coordinate(law, inner, a)


@laws
@pytest.mark.parametrize(
    "correlations", [(0.3, 0.5, -0.2), (0.9, 0.85, 0.95), (-0.45, -0.45, -0.45), (0.7, 0.7, 0.0)]
)
@pytest.mark.parametrize("limits", [(0.2, -0.5, 1.0), (-2.0, -1.5, -1.0), (-3.0, 2.0, -2.5)])
def test_triples_keep_relative_precision(law, limits, correlations):
    expected = triple_by_quadrature(law, *limits, *correlations)
    found = orthants.triple(law, *np.array(limits)[:, None], *correlations)[0]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-200)


@laws
@given(st.tuples(*[st.floats(-0.49, 0.49)] * 3))
def test_a_centred_triple_has_its_closed_form(law, correlations):
    expected = 1 / 8 + np.arcsin(correlations).sum() / (4 * np.pi)
    assert orthants.triple(law, 0.0, 0.0, 0.0, *correlations) == pytest.approx(expected, rel=1e-7)


@laws
def test_the_order_of_a_triple_does_not_matter(law):
    limits, matrix = (
        np.array([0.4, -1.1, 0.9]),
        np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]),
    )
    found = [
        orthants.triple(law, *limits[[i, j, k]], matrix[i, j], matrix[i, k], matrix[j, k])
        for i, j, k in permutations(range(3))
    ]
    np.testing.assert_allclose(found, found[0], rtol=1e-9)


def test_a_box_is_the_integral_of_the_density():
    bounds, matrix = (
        [(-0.5, 1.0), (0.2, 1.4), (-2.0, 0.0)],
        [[1, 0.4, -0.3], [0.4, 1, 0.2], [-0.3, 0.2, 1]],
    )
    nodes, weights = zip(*(legendre(16, *bound) for bound in bounds), strict=True)
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    for law, scipys in [
        (Normal(), stats.multivariate_normal(cov=matrix)),
        (Student(4), stats.multivariate_t(shape=matrix, df=4)),
    ]:
        expected = np.einsum("ijk,i,j,k", scipys.pdf(grid), *weights)
        assert orthants.box(law, bounds, [0.4, -0.3, 0.2]) == pytest.approx(expected, rel=1e-9)


@laws
@pytest.mark.parametrize(
    ("function", "point"),
    [(orthants.pair, [0.3, -0.8, 0.6]), (orthants.triple, [0.3, -0.8, 1.1, 0.5, -0.2, 0.3])],
)
def test_slopes_match_finite_differences(law, function, point):
    point = np.array(point)
    slopes = _autodiff.gradient(lambda x: function(law, *x), list(point))[1]
    np.testing.assert_allclose(slopes, differences(lambda x: function(law, *x), point), atol=1e-9)


@laws
def test_correlations_that_are_no_matrix_give_nan(law):
    with np.errstate(all="ignore"):
        assert np.isnan(orthants.triple(law, 0.0, 0.0, 0.0, 0.9, 0.9, -0.9))
        assert np.isnan(orthants.pair(law, np.array([-40.0, 0.0]), 0.0, 1.2)).all()
