"""Mixed discrete and continuous densities, against brute force."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion._likelihood.density import log_density
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._model.sample import Sample
from tests.distributions.kinds import COPULAS, differences, legendre

# By a letter: the family, its predictors, and its law. Levels are 0, 1, 2.
KINDS = {
    "n": ("gaussian", [0.5, np.log(2)], stats.norm(0.5, np.sqrt(2))),
    "g": ("gamma", [0.3, np.log(0.25)], stats.gamma(4, scale=np.exp(0.3) / 4)),
    "b": ("binomial", [-0.6], stats.bernoulli(special.expit(-0.6))),
    "p": ("poisson", [np.log(0.8)], stats.poisson(0.8)),
    "c": ("categorical", np.log([2, 1]), stats.rv_discrete(values=(range(3), [0.25, 0.5, 0.25]))),
    "o": (
        "ordinal",
        special.logit([0.2, 0.5]),
        stats.rv_discrete(values=(range(3), [0.2, 0.3, 0.5])),
    ),
}
RHO = [0.45, -0.3, 0.2, 0.35, -0.15, 0.1, 0.25, 0.0, -0.2, 0.3]


def sample(kinds, rows=60, right="1", **options):
    names = [f"V{i}" for i in range(len(kinds))]
    model = pf.FrugalModel(
        "V0 ~ T",
        "T",
        [f"{name} ~ {right}" for name in names[1:]],
        families={name: KINDS[kind][0] for name, kind in zip(names, kinds, strict=True)},
        **options,
    )
    rng = np.random.default_rng(0)
    data = {n: KINDS[k][2].ppf(rng.random(rows)) for n, k in zip(names, kinds, strict=True)}
    return Sample.of(model, pd.DataFrame({**data, "T": np.arange(rows) % 2}), "data")


def density_of(kinds, links, **options):
    coding = sample(kinds, **options).coding
    predictors = [np.float64(x) for x in [*(x for k in kinds for x in KINDS[k][1]), *links]]
    assert len(predictors) == len(coding.layout.predictors)

    def density(*values):
        with np.errstate(all="ignore"):
            return np.exp(log_density(coding, [np.asarray(v, float) for v in values], predictors))

    return density


def joint(kinds, copula):
    rho = RHO[: len(kinds) * (len(kinds) - 1) // 2]
    matrix = np.eye(len(kinds))
    for (i, j), each in zip(combinations(range(len(kinds)), 2), rho, strict=True):
        matrix[i, j] = matrix[j, i] = each
    return density_of(kinds, 2 * np.arctanh(rho), copula_family=copula), matrix


def rule(kind, points=32):
    """Values and weights that sum or integrate over one variable."""
    law = KINDS[kind][2]
    if kind in "bpco":
        values = np.arange({"b": 2, "p": 13}.get(kind, 3))
        return values, np.ones(len(values))
    z, weights = legendre(points, -6.0, 6.0)
    values = law.ppf(special.ndtr(z))
    return values, weights * stats.norm.pdf(z) / law.pdf(values)


def margin(density, kinds, keep, points=32):
    """The variable's values, and its density there once the others are integrated out."""
    values, weights = zip(*(rule(kind, points) for kind in kinds), strict=True)
    grid = np.meshgrid(*values, indexing="ij")
    table = density(*(each.ravel() for each in grid)).reshape(grid[0].shape)
    for axis in reversed(range(len(kinds))):
        if axis != keep:
            table = np.tensordot(table, weights[axis], (axis, 0))
    return values[keep], table


def assert_margins(density, kinds, points, tolerance):
    for keep, kind in enumerate(kinds):
        values, found = margin(density, kinds, keep, points)
        law = KINDS[kind][2]
        expected = law.pmf(values) if kind in "bpco" else law.pdf(values)
        np.testing.assert_allclose(found, expected, atol=tolerance)
    assert found @ rule(kind, points)[1] == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("copula", ["gaussian", "t(df=5)"])
@pytest.mark.parametrize("kinds", ["ngn", "bng", "nbp", "bcg", "pbo", "bnbb", "gcnbp"])
def test_a_joint_density_is_the_integral_of_the_latent_one(kinds, copula):
    density, matrix = joint(kinds, copula)
    normal = copula == "gaussian"
    one = stats.norm if normal else stats.t(5)
    latent = (
        stats.multivariate_normal(cov=matrix) if normal else stats.multivariate_t(None, matrix, 5)
    )
    laws = [KINDS[kind][2] for kind in kinds]
    for row in ([0.1, 0.9, 0.6, 0.3, 0.8], [0.85, 0.4, 0.95, 0.7, 0.2]):
        y = [law.ppf(u) for law, u in zip(laws, row, strict=False)]
        nodes, weights = [], []
        for kind, law, value in zip(kinds, laws, y, strict=True):
            if kind in "ng":
                nodes.append(one.ppf([law.cdf(value)]))
                weights.append(law.pdf(value) / one.pdf(nodes[-1]))
            else:  # x = tan(angle) brings an infinite end in
                angle, weight = legendre(40, *np.arctan(one.ppf(law.cdf([value - 1, value]))))
                nodes.append(np.tan(angle))
                weights.append(weight / np.cos(angle) ** 2)
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
        expected = latent.pdf(grid).reshape(grid.shape[:-1])
        for weight in reversed(weights):
            expected = expected @ weight
        assert density(*([value] for value in y))[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("copula", ["gaussian", "t(df=5)"])
@pytest.mark.parametrize("kinds", ["bbb", "pco", "bnb", "gbc", "bnbo"])
def test_a_joint_density_sums_to_one_and_keeps_its_margins(kinds, copula):
    assert_margins(joint(kinds, copula)[0], kinds, 40, 1e-6)


@pytest.mark.parametrize("copula", COPULAS, ids=str)
@pytest.mark.parametrize("kinds", ["nbg", "bgb", "pcb", "gob", "bbcob"])
def test_a_pairs_density_sums_to_one_and_keeps_its_margins(kinds, copula):
    links = [COPULAS[copula][0]] * (len(kinds) - 1)
    density = density_of(kinds, links, copula_family=copula, dependence="pairs")
    assert_margins(density, kinds, 80, 1e-5)


@pytest.mark.parametrize("copula", COPULAS, ids=str)
@pytest.mark.parametrize("kinds", ["ng", "nb", "bg", "pc"])
def test_one_pair_is_the_integral_of_the_copulas_density(kinds, copula):
    x = COPULAS[copula][0]
    density = density_of(kinds, [x], copula_family=copula)
    nodes, weights = [], []
    for kind in kinds:
        law = KINDS[kind][2]
        if kind in "ng":
            nodes.append(law.cdf([1.0]))
            weights.append(law.pdf([1.0]))
        else:
            z, weight = legendre(60, *np.clip(special.ndtri(law.cdf([0, 1])), -7, 7))
            nodes.append(special.ndtr(z))
            weights.append(weight * stats.norm.pdf(z))
    inside = np.exp(copula.logpdf(nodes[0][:, None], nodes[1], copula.parameter(x)))
    assert density([1], [1])[0] == pytest.approx(weights[0] @ inside @ weights[1], rel=1e-8)


@pytest.mark.parametrize("kinds", ["nnn", "bng"])
def test_gaussian_pairs_are_a_joint_copula_of_independent_covariates(kinds):
    first, partial = 0.6, -0.5
    links = 2 * np.arctanh([first, partial * np.sqrt(1 - first**2), 0])
    chain = density_of(kinds, 2 * np.arctanh([first, partial]), dependence="pairs")
    values = [0.0, 1.0], [-1.0, 2.0], [0.4, 3.0]
    np.testing.assert_allclose(chain(*values), density_of(kinds, links)(*values))


@pytest.mark.parametrize("kinds", ["nnn", "bnn", "nbb", "bbb"])
@given(rho=st.tuples(*[st.floats(-0.99, 0.99)] * 3))
def test_only_a_valid_correlation_matrix_has_a_density(kinds, rho):
    matrix = [[1, rho[0], rho[1]], [rho[0], 1, rho[2]], [rho[1], rho[2], 1]]
    least = np.linalg.eigvalsh(matrix)[0]
    found = density_of(kinds, 2 * np.arctanh(rho))([0, 1], [1, 1], [0, 0])
    assert abs(least) < 1e-9 or (np.isnan(found) == (least < 0)).all()


@pytest.mark.parametrize(
    ("kinds", "options"),
    [
        ("nn", {}),
        ("gnbp", {}),
        ("bbc", {}),
        ("bnb", {"copula_family": "t"}),
        ("pgob", {"dependence": "pairs"}),
        ("nbg", {"dependence": "pairs", "copula_family": {"V1": "clayton", "V2": "joe"}}),
        ("bcn", {"dependence": "pairs", "copula_family": {"V1": "gumbel", "V2": "frank"}}),
    ],
)
@pytest.mark.parametrize("together", [1, 2, 100])
def test_scores_and_information_match_finite_differences(kinds, options, together, monkeypatch):
    likelihood = Likelihood(sample(kinds, right="T", copula="~ T", **options))
    cells = together * likelihood.sample.size  # so that this many predictors are moved at once
    monkeypatch.setattr("pycausl_fusion._likelihood.likelihood._TOGETHER", cells)
    layout, rng = likelihood.layout, np.random.default_rng(1)
    point = rng.normal(0, 0.1, layout.size)
    for predictor, x in zip(
        layout.predictors, (x for k in kinds for x in KINDS[k][1]), strict=False
    ):
        point[predictor.at.start] = x
    scores = np.hstack([*likelihood.scores(point)])
    np.testing.assert_allclose(scores, differences(likelihood.pointwise, point), atol=1e-7)
    hessian = differences(lambda x: likelihood.gradient(x)[1], point, 1e-4)
    np.testing.assert_allclose(likelihood.information(point), -hessian, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("kinds", "dependence"), list(product(["bbb", "bnb", "pgc"], ["joint", "pairs"]))
)
def test_a_block_of_rows_by_draws_equals_one_draw_at_a_time(kinds, dependence):
    coding = sample(kinds, dependence=dependence).coding
    draws = np.random.default_rng(0).normal(0, 0.3, (len(coding.layout.predictors), 1, 5))
    y = [np.ones(3), np.array([1.0, 1.0, 1.0 if kinds == "bbb" else 2.0]), np.zeros(3)]
    with np.errstate(all="ignore"):
        block = log_density(coding, [each[:, None] for each in y], list(draws))
        columns = [log_density(coding, y, list(draws[:, 0, k])) for k in range(5)]
    np.testing.assert_allclose(block, np.transpose(columns), rtol=1e-10)
