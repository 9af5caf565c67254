"""A fit that cannot be trusted says so, and one that can does not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import pycausl_fusion as pf


def rows(seed=0, n=300):
    rng = np.random.default_rng(seed)
    z, noise = rng.normal(size=(2, n))
    return pd.DataFrame({"T": np.arange(n) % 2, "Z": z, "noise": noise, "x": rng.normal(size=n)})


def doubted(model, data, message):
    with pytest.warns(pf.FusionWarning) as caught:
        fit = pf.fit(model, data)
    assert (
        not fit.converged
        and message in " ".join(fit.warnings)
        and message in " ".join(str(fit).split())
    )
    assert tuple(str(each.message) for each in caught) == fit.warnings
    return fit


@pytest.mark.parametrize("covariates", [[], ["Z ~ 1"]])
@pytest.mark.parametrize("family", ["logit", "probit", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_an_arm_without_events_is_separation(family, covariates, seed):
    data = rows(seed).assign(Y=lambda d: (d.noise > 0.5) & (d["T"] == 0))
    model = pf.FrugalModel("Y ~ T + x", "T", covariates, families={"Y": family})
    doubted(model, data, "separation in 'Y'")


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("family", ["logit", "probit"])
@pytest.mark.parametrize("seed", range(3))
def test_complete_separation_is_found_in_any_units(family, unit, seed):
    data = rows(seed).assign(Y=lambda d: d.x > 0.3, x=lambda d: d.x * unit)
    doubted(pf.FrugalModel("Y ~ T + x", "T", families={"Y": family}), data, "separation in 'Y'")


def test_one_row_alone_in_its_level_is_separation_in_a_large_sample():
    data = rows(n=20_000).assign(Y=lambda d: d.noise > 0, x=lambda d: d.index == 5)
    doubted(pf.FrugalModel("Y ~ T + x", "T"), data, "separation in 'Y'")


def test_separation_in_a_covariate_is_named():
    data = rows().assign(Y=lambda d: d.noise, B=lambda d: (d.Z > 0) & (d["T"] == 1))
    doubted(pf.FrugalModel("Y ~ T", "T", ["B ~ T"]), data, "separation in 'B'")


@pytest.mark.parametrize("copula", ["clayton", "gumbel", "joe"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 46, 132])  # some overshoot to where all is rounding
def test_dependence_of_the_wrong_sign_runs_to_independence(copula, seed):
    data = rows(seed).assign(Y=lambda d: d.noise - d.Z / 2)
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], copula_family=copula)
    fit = doubted(model, data, "'copula[Y,Z]', which runs to the edge")
    alone = sm.OLS(data.Y, sm.add_constant(data["T"])).fit()
    np.testing.assert_allclose(fit.table().estimate[:2], alone.params, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_dependence_too_strong_for_fgm_is_reported(seed):
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], copula_family="fgm")
    doubted(model, rows(seed).assign(Y=lambda d: d.noise - d.Z), "runs to the edge")


@pytest.mark.parametrize("outcome", [lambda d: 2 * d.Z + d["T"], lambda d: d.Z > 0])
def test_an_outcome_that_a_covariate_fixes_is_reported(outcome):
    doubted(pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"]), rows().assign(Y=outcome), "did not converge")


def test_underdispersed_counts_point_to_the_poisson():
    data = rows().assign(Y=lambda d: stats.binom.ppf(stats.norm.cdf(d.noise), 6, 0.5))
    model = pf.FrugalModel("Y ~ T", "T", families={"Y": "negative_binomial"})
    doubted(model, data, "Use the poisson family")


def test_running_out_of_steps_is_reported(paper_model, trial, monkeypatch):
    monkeypatch.setattr("pycausl_fusion._fitting.newton._MOST_HESSIANS", 0)
    doubted(paper_model, trial, "did not converge, so its numbers cannot be trusted")


@pytest.mark.parametrize("copula", ["gaussian", "t", "clayton", "gumbel", "frank", "joe", "fgm"])
def test_a_count_far_in_the_tail_keeps_its_probability(copula):
    """P(Y ≥ 40) is near 1e-28, and a floor on it would leave the row with no pull on the mean."""
    data = rows().assign(
        Y=lambda d: stats.poisson.ppf(stats.norm.cdf((d.noise + d.Z / 4) / 1.03), 3)
    )
    data.loc[data.Z.idxmax(), "Y"] = 40
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], families={"Y": "poisson"}, copula_family=copula)
    independent = stats.poisson.logpmf(data.Y, data.Y.mean()) + stats.norm.logpdf(data.Z)
    assert pf.fit(model, data).loglik > independent.sum() - 20


def test_a_count_beyond_any_probability_is_reported():
    data = rows().assign(Y=lambda d: stats.poisson.ppf(stats.norm.cdf(d.noise), 3))
    data.loc[0, "Y"] = 999
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], families={"Y": "poisson"})
    doubted(model, data, "1 value(s) of 'Y' are all but impossible")


def test_rare_outcomes_are_flagged_exactly_when_an_arm_has_no_event():
    model, seen = pf.FrugalModel("Y ~ T", "T"), set()
    for seed in range(40):
        data = rows(seed, 200).assign(Y=lambda d: d.noise > 2.1)
        events = data.groupby("T").Y.sum()
        if events.min():
            assert pf.fit(model, data).converged
        elif events.max():
            doubted(model, data, "separation")
        seen.add(bool(events.min()))
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("copula", "x"),
    [
        ("gaussian", 0),
        ("gaussian", -5),
        ("t", 4),
        ("clayton", 2),
        ("clayton", -0.7),
        ("gumbel", 1.5),
        ("joe", 1.5),
        ("frank", 0),
        ("frank", -25),
    ],
)
@pytest.mark.parametrize(
    ("family", "intercept"), [("gaussian", 0), ("binomial", 0), ("binomial", -3)]
)
def test_well_behaved_fits_are_not_flagged(copula, x, family, intercept):
    tie, phi = pf.Tie("Z", [x], family=copula), 1.0 if family == "gaussian" else None
    simulator = pf.Simulator(
        [
            pf.Variable("Z ~ 1", beta=[0], phi=1),
            pf.Variable("T ~ Z", "binomial", [0, 0.5]),
            pf.Variable("Y ~ T", family, [intercept, 0.3], phi, [tie]),
        ]
    )
    model = pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], copula_family=copula)
    assert all(pf.fit(model, pf.simulate(simulator, 1000, seed=s)).converged for s in range(5))


def test_strongly_correlated_covariates_keep_a_valid_matrix_in_every_row():
    data = rows(n=600).assign(W=lambda d: d.Z + d.x / 8, Y=lambda d: d.Z + d.noise / 6)
    data["x"] = np.random.default_rng(1).uniform(-1, 1, len(data))
    fit = pf.fit(pf.FrugalModel("Y ~ T", "T", ["Z ~ 1", "W ~ 1"], "~ x"), data)
    estimate = fit.table().estimate
    a, b, c = (
        np.tanh((estimate[block, "Intercept"] + estimate[block, "x"] * data.x) / 2)
        for block in ("copula[Y,Z]", "copula[Y,W]", "copula[Z,W]")
    )
    assert fit.converged and min(a.min(), b.min(), c.min()) > 0.95
    assert (1 - a**2 - b**2 - c**2 + 2 * a * b * c > 0).all()


def test_correlated_covariates_that_pairs_takes_as_independent_are_named():
    rng = np.random.default_rng(0)
    a, noise = rng.standard_normal((2, 20_000))
    data = pd.DataFrame({"T": np.arange(20_000) % 2, "A": a, "B": 0.7 * a + 0.7 * noise})
    data["Y"] = (data["T"] + data["A"] + data["B"] > rng.standard_normal(20_000)).astype(int)
    risks = data.groupby("T")["Y"].mean()
    unadjusted = special.logit(risks[1]) - special.logit(risks[0])

    def fit(second):
        return pf.fit(pf.FrugalModel("Y ~ T", "T", ["A ~ 1", second], dependence="pairs"), data)

    with pytest.warns(pf.FusionWarning, match="'A' and 'B' have a correlation of 0.7"):
        wrong = fit("B ~ 1")
    assert wrong.converged
    assert wrong.table().loc[("Y", "T"), "estimate"] > unadjusted + 0.1
    assert fit("B ~ A").table().loc[("Y", "T"), "estimate"] == pytest.approx(unadjusted, abs=0.05)
