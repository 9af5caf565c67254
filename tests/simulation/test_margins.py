"""Simulated data has the margins and the dependence that were stated."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pycausl_fusion as pf
from pycausl_fusion import Simulator, Tie, Variable
from tests.distributions.kinds import COPULAS, FAMILIES

N = 20_000
every_dependence = pytest.mark.parametrize("dependence", ["pairs", "joint", "latent"])


def assert_follows(values, law):
    """The Dvoretzky-Kiefer-Wolfowitz bound, which holds for discrete laws too, at 1 in 10,000."""
    at = np.unique(values)
    observed = np.searchsorted(np.sort(values), at, side="right") / len(values)
    assert np.abs(observed - law.cdf(at)).max() < np.sqrt(np.log(2e4) / (2 * len(values)))


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


def confounded(dependence, outcome="gaussian", beta=(1, 0.5), phi=1.0, copula="gaussian"):
    """Covariates of each kind, one hidden, that depend on each other and drive the treatment."""
    ties = [
        Tie(name, [x], family=copula) for name, x in zip("UBZK", (0.8, 1, 0.6, 0.5), strict=True)
    ]
    ties[0] = Tie("U", [0.5, 0.5], "~ T", copula)
    return Simulator(
        [
            Variable("Y ~ T", outcome, beta, phi, ties),
            Variable("T ~ U + B + Z", "binomial", [-1, 0.5, 0.7, 0.3]),
            Variable("U ~ 1", beta=[0], phi=1, hidden=True),
            Variable("B ~ U", "binomial", [0, 1]),
            Variable("Z ~ 1", "gamma", [0.2], 0.5, [Tie("U", [0.7], family=copula)]),
            Variable("K ~ B", "poisson", [0, 0.5]),
        ],
        dependence,
    )


@every_dependence
@pytest.mark.parametrize("copula", ["gaussian", "t(df=3)"])
def test_the_causal_margin_holds_under_do_and_not_without(dependence, copula):
    simulator = confounded(dependence, copula=copula)
    n = 1500 if (dependence, copula) == ("pairs", "t(df=3)") else 5000  # that one is slow to draw
    for arm in (0, 1):
        data = pf.simulate(simulator, n, do={"T": arm}, seed=arm)
        assert_follows(data.Y, stats.norm(1 + 0.5 * arm))
    assert_follows(data.Z, stats.gamma(2, scale=np.exp(0.2) / 2))
    seen = pf.simulate(simulator, n)
    assert list(seen.columns) == ["Y", "T", "B", "Z", "K"]
    assert np.diff(seen.groupby("T").Y.mean()) > 0.75


@pytest.mark.parametrize("case", FAMILIES, ids=str)
def test_every_family_keeps_its_causal_margin(case):
    simulator = confounded("latent", case.given, [case.intercept, 0.2], case.phi)
    assert_follows(pf.simulate(simulator, 5000, do={"T": 1}).Y, case.law(0.2))


@pytest.mark.parametrize("copula", COPULAS, ids=str)
def test_every_copula_keeps_the_causal_margin(copula):
    data = pf.simulate(confounded("pairs", copula=copula), 5000, do={"T": 1})
    assert_follows(data.Y, stats.norm(1.5))


def frank_tau(theta):
    return 1 - 4 / theta * (1 - integrate.quad(lambda t: t / np.expm1(t), 0, theta)[0] / theta)


@pytest.mark.parametrize(
    ("copula", "x", "tau"),
    [
        ("gaussian", -1, 2 / np.pi * np.arcsin(2 * special.expit(-1) - 1)),
        ("t", 2, 2 / np.pi * np.arcsin(2 * special.expit(2) - 1)),
        ("clayton", np.log(2), 1 / 2),
        ("gumbel", np.log(2), 2 / 3),
        ("frank", 5, frank_tau(5)),
        ("joe", 0, 2 - np.pi**2 / 6),
        ("fgm", np.log(19), 0.2),
    ],
)
def test_kendalls_tau_has_its_closed_form(copula, x, tau):
    variables = [
        Variable("Z ~ 1", "gamma", [0], 1),
        Variable("Y ~ 1", "t", [0], 1, [Tie("Z", [x], family=copula)]),
    ]
    data = pf.simulate(Simulator(variables), N)
    assert stats.kendalltau(data.Y, data.Z).statistic == pytest.approx(
        tau, abs=4 * (2 / 3) / N**0.5
    )


@every_dependence
def test_ties_are_plain_correlations_under_joint_and_partial_ones_otherwise(dependence):
    def tie(to, rho):
        return Tie(to, [2 * np.arctanh(rho)])

    variables = [
        Variable("A ~ 1", beta=[0], phi=1),
        Variable("B ~ 1", beta=[0], phi=1, ties=[tie("A", 0.5)]),
        Variable("Y ~ 1", beta=[0], phi=1, ties=[tie("A", 0.6), tie("B", -0.2)]),
    ]
    found = pf.simulate(Simulator(variables, dependence), N).corr().to_numpy()[[0, 0, 1], [1, 2, 2]]
    last = -0.2 if dependence == "joint" else 0.5 * 0.6 - 0.2 * np.sqrt(0.75 * 0.64)
    np.testing.assert_allclose(found, [0.5, 0.6, last], atol=4 / N**0.5)


@every_dependence
def test_two_binaries_have_the_tetrachoric_table(dependence):
    variables = [
        Variable("B ~ 1", "binomial", [0]),
        Variable("Y ~ 1", "binomial", [0], ties=[Tie("B", [2 * np.arctanh(0.5)])]),
    ]
    data = pf.simulate(Simulator(variables, dependence), N)
    assert_mean(data.B * data.Y, 1 / 4 + np.arcsin(0.5) / (2 * np.pi))


def sequence(dependence):
    return Simulator(
        [
            Variable("U ~ 1", beta=[0], phi=1, hidden=True),
            Variable("A0 ~ 1", "binomial", [0]),
            Variable("L ~ A0", "binomial", [-0.5, 1], ties=[Tie("U", [1])]),
            Variable("A1 ~ A0 + L", "binomial", [-1, 0.5, 1.5]),
            Variable(
                "Y ~ A0 * A1", "gaussian", [0, 1, 2, -0.5], 1, [Tie("U", [1]), Tie("L", [1.5])]
            ),
        ],
        dependence,
    )


@every_dependence
def test_treatments_in_sequence(dependence):
    simulator = sequence(dependence)
    seen = pf.simulate(simulator, N)
    chance = special.expit(-1 + 0.5 * seen.A0 + 1.5 * seen.L)
    weight = 2 / np.where(seen.A1, chance, 1 - chance)
    for first, second, mean in (0, 1, 2), (1, 0, 1), (1, 1, 2.5):
        forced = pf.simulate(simulator, 5000, do={"A0": first, "A1": second})
        assert_follows(forced.Y, stats.norm(mean))
        assert_mean(forced.L, special.expit(first - 0.5))
        # Weighting the observed data finds the same margin, so L is all the confounding.
        assert_mean(weight * (first == seen.A0) * (second == seen.A1) * (seen.Y - mean), 0)


@every_dependence
def test_potential_outcomes_are_consistent_with_the_observed_rows(dependence):
    simulator = confounded(dependence)
    seen, control, treated = (
        pf.simulate(simulator, 200, do=do) for do in (None, {"T": 0}, {"T": 1})
    )
    pd.testing.assert_frame_equal(seen[["B", "Z", "K"]], treated[["B", "Z", "K"]])
    np.testing.assert_allclose(seen.Y, np.where(seen["T"], treated.Y, control.Y), atol=1e-9)


@pytest.mark.parametrize("term", ["center(T)", "scale(T)", "factor(T)", "scale(L)", "poly(L, 1)"])
def test_an_intervention_does_not_move_a_transform(term):
    simulator = Simulator(
        [
            Variable("T ~ 1", "binomial", [0]),
            Variable("L ~ T", beta=[0, 3], phi=1),
            Variable(f"Y ~ {term}", beta=[0, 1], phi=1),
        ]
    )
    seen, treated = pf.simulate(simulator, 100), pf.simulate(simulator, 100, do={"T": 1})
    pd.testing.assert_frame_equal(seen[seen["T"] == 1], treated[seen["T"] == 1])


@pytest.mark.parametrize(
    ("family", "chances"),
    [
        ("categorical", special.softmax([0, -0.5, 1.5])),
        ("ordinal", np.diff([0, *special.expit([-0.5, 1.5]), 1])),
    ],
)
def test_levels_have_their_chances(family, chances):
    variable = Variable(
        "G ~ T", family, [[-1, 0.5], {"T": 1, "Intercept": 0.5}], levels=["z", "a", "m"]
    )
    data = pf.simulate(Simulator([variable]), N, do={"T": 1})
    assert list(data.G.cat.categories) == ["z", "a", "m"] and data.G.cat.ordered == (
        family == "ordinal"
    )
    assert stats.chisquare(data.G.value_counts(sort=False), N * chances).pvalue > 1e-4


@pytest.fixture
def real():
    """Skewed, rounded and correlated, as supplied covariates are."""
    rng = np.random.default_rng(5)
    c, a, b = rng.normal(size=(3, N))
    return pd.DataFrame(
        {
            "C": (c > 0).astype(int),
            "age": np.round(np.exp(3 + 0.3 * a + 0.3 * (c > 0))),
            "sick": a + b > 1,
            "site": rng.choice(["north", "south"], N),
        },
        index=rng.permutation(N),
    )


@every_dependence
def test_a_plasmode_keeps_its_columns_and_the_causal_margin(real, dependence):
    before = real.copy()
    simulator = Simulator(
        [
            Variable("age ~ C"),
            Variable("sick ~ C"),
            Variable("T ~ log(age) + sick", "binomial", [-6.5, 2, 1]),
            Variable(
                "Y ~ C * T", "gaussian", [0, 1, 0.5, 0], 1, [Tie("age", [1.5]), Tie("sick", [0.5])]
            ),
        ],
        dependence,
    )
    data = pf.simulate(simulator, given=real, do={"T": 1})
    pd.testing.assert_frame_equal(data[real.columns], before)
    pd.testing.assert_frame_equal(real, before)
    for c, group in data.groupby("C"):
        assert_follows(group.Y, stats.norm(0.5 + c))
        rho = 6 / np.pi * np.arcsin(np.tanh(0.75) / 2)
        assert stats.spearmanr(group.Y, group.age).statistic == pytest.approx(rho, abs=0.03)
    assert np.diff(pf.simulate(simulator, given=real).query("C == 0").groupby("T").Y.mean()) > 0.8


@every_dependence
def test_a_supplied_column_can_be_placed_by_its_margin(real, dependence):
    chance = real.sick.mean()
    variables = [
        Variable("sick ~ 1", "binomial", [special.logit(chance)]),
        Variable("Y ~ 1", beta=[0], phi=1, ties=[Tie("sick", [2 * np.arctanh(0.7)])]),
    ]
    data = pf.simulate(Simulator(variables, dependence), given=real)
    assert_follows(data.Y, stats.norm())
    assert_mean(data.Y[data.sick], 0.7 * stats.norm.pdf(stats.norm.ppf(chance)) / chance)


def test_a_supplied_text_column_can_be_set(real):
    simulator = Simulator([Variable("Y ~ site", beta=[0, 5], phi=1)])
    data = pf.simulate(simulator, given=real, do={"site": "south"})
    assert_follows(data.Y, stats.norm(5))
    assert set(data.site) == {"south"}


def test_a_fit_can_be_simulated_from(paper_model, trial):
    estimate = pf.fit(paper_model, trial).table().estimate
    given = trial[["C", "T"]].sample(N, replace=True, random_state=0)
    again = pf.fit(
        paper_model, pf.simulate(Simulator.from_model(paper_model, estimate), given=given)
    )
    assert (np.abs(again.table().estimate - estimate) < 4 * again.table().se).all()
