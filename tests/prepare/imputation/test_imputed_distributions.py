"""Imputed values against closed forms, and against the values that were hidden."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion.prepare import impute

PLAIN = pf.FrugalModel("Y ~ T", "T")


def hide(frame, name, urge, rng, share=0.3):
    """Missing at random, and far from completely so."""
    urge = urge / urge.std() + rng.logistic(size=len(frame))
    return frame.assign(**{name: frame[name].mask(urge > urge.quantile(1 - share))})


def test_a_normal_outcome_follows_the_t_predictive_distribution():
    rng = np.random.default_rng(0)
    seen = rng.normal(5, 2, 14)
    frame = pd.DataFrame({"T": 0, "Y": [*seen, *[np.nan] * 12]})
    sets = [s for seed in range(4) for s in impute(PLAIN, frame, imputations=200, seed=seed)]
    means = [each["Y"][14:].mean() for each in sets]
    # Fixed parameters, as in improper imputation, would leave out the 1/14.
    proper = stats.t(13, seen.mean(), seen.std(ddof=1) * np.sqrt(1 / 12 + 1 / 14))
    assert stats.kstest(means, proper.cdf).pvalue > 0.01
    assert np.std(means) == pytest.approx(proper.std(), rel=0.1)


def test_a_rare_event_follows_the_beta_binomial():
    frame = pd.DataFrame({"T": 0, "Y": [*[1] * 6, *[0] * 194, *[np.nan] * 200]})
    sets = [s for seed in range(2) for s in impute(PLAIN, frame, imputations=200, seed=seed)]
    events, proper = [each["Y"][200:].sum() for each in sets], stats.betabinom(200, 6, 194)
    assert np.mean(events) == pytest.approx(proper.mean(), abs=3 * proper.std() / 20)
    assert np.std(events) == pytest.approx(proper.std(), rel=0.12)


@pytest.mark.parametrize("name", ["Y", "Z"])
@pytest.mark.parametrize(
    ("family", "phi"),
    [
        ("gaussian", 1.0),
        ("gamma", 0.5),
        ("lognormal", 0.3),
        ("beta", 4.0),
        ("poisson", None),
        ("negative_binomial", 0.5),
        ("binomial", None),
    ],
)
def test_the_analysis_finds_what_it_would_have_found(family, phi, name):
    """With an interaction, and dependence of opposite signs in the two arms."""
    model = pf.FrugalModel("Y ~ C * T", "T", ["Z ~ C"], "~ T", {"Y": family})
    outcome = pf.Variable(
        "Y ~ C * T", family, [0, 0.3, 0.2, 0.6], phi, [pf.Tie("Z", [-1, 3], "~ T")]
    )
    coins = [pf.Variable(f"{column} ~ 1", "binomial", [0]) for column in "CT"]
    simulator = pf.Simulator([*coins, pf.Variable("Z ~ C", "gaussian", [1, 1], 1), outcome])
    full = pf.simulate(simulator, 3000)
    cause = full["Z" if name == "Y" else "Y"]
    gaps = hide(full, name, cause, np.random.default_rng(0), 0.16)
    truth = pf.fit(model, full).table()
    found = [pf.fit(model, each).table()["estimate"] for each in impute(model, gaps, imputations=2)]
    # Losing 16% of a column moves an estimate by about 0.6 of its standard error.
    assert np.abs((np.mean(found, axis=0) - truth["estimate"]) / truth["se"]).max() < 2.2


def test_a_covariates_square_and_interactions_survive():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"X": rng.normal(size=3000), "W": rng.normal(size=3000)})
    frame["T"] = rng.integers(2, size=3000)
    frame["Y"] = frame.eval("X**2 + X * W + X * T") + rng.normal(size=3000)
    model = pf.FrugalModel("Y ~ X * T + X * W + I(X^2)", "T")
    (done,) = impute(model, hide(frame, "X", frame["Y"], rng), imputations=1)
    fit = smf.ols("Y ~ X * T + X * W + I(X**2)", done).fit()
    assert fit.params[["I(X ** 2)", "X:W", "X:T"]].tolist() == pytest.approx([1, 1, 1], abs=0.12)
    assert fit.scale == pytest.approx(1, abs=0.1)


def test_dependence_may_follow_a_modifier():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(4000, 2)), columns=["C", "T"])
    frame["Z"], rho = rng.normal(size=4000), np.where(frame["C"], 0.9, -0.3)
    frame["Y"] = rho * frame["Z"] + np.sqrt(1 - rho**2) * rng.normal(size=4000)
    gaps = hide(frame, "Y", frame["Z"], rng)
    (done,) = impute(pf.FrugalModel("Y ~ T", "T", ["Z ~ 1"], "~ C"), gaps, imputations=1)
    standard = ((done["Y"] - rho * done["Z"]) / np.sqrt(1 - rho**2))[gaps["Y"].isna()]
    assert standard.groupby(frame["C"]).std().tolist() == pytest.approx([1, 1], abs=0.12)


def test_a_covariate_keeps_its_tie_to_the_treatment():
    external = pf.datasets.paper(0, n_external=5000)[1]
    gaps = hide(external, "Z", external["Y"], np.random.default_rng(0))
    (done,) = impute(pf.datasets.paper_model(), gaps, imputations=1)
    means = [frame.groupby(["C", "T"])["Z"].mean().tolist() for frame in (done, external)]
    assert means[0] == pytest.approx(means[1], abs=0.07)


@pytest.mark.parametrize("kind", ["zeros", "labels"])
def test_covariates_of_other_shapes_keep_their_effect(kind):
    rng = np.random.default_rng(0)
    w = rng.normal(size=3000)
    latent = w + rng.normal(size=3000)
    x = np.maximum(latent, 0) if kind == "zeros" else np.digitize(latent, [-0.5, 1]) * 1.0
    frame = pd.DataFrame({"X": x, "W": w, "T": rng.integers(2, size=3000)})
    frame["Y"] = x + rng.normal(size=3000)
    model = pf.FrugalModel(f"Y ~ T + W + {'X' if kind == 'zeros' else 'factor(X)'}", "T")
    (done,) = impute(model, hide(frame, "X", frame["Y"], rng), imputations=1)
    assert np.mean(done["X"] == 0) == pytest.approx(np.mean(x == 0), abs=0.02)
    assert done["X"].mean() == pytest.approx(x.mean(), abs=0.04)
    assert smf.ols("Y ~ X + W", done).fit().params["X"] == pytest.approx(1, abs=0.08)


def test_an_auxiliary_column_removes_the_bias_that_it_causes():
    rng = np.random.default_rng(0)
    early = rng.normal(size=4000)
    frame = pd.DataFrame({"T": 0, "early": early, "Y": early + rng.normal(0, 0.5, 4000)})
    frame.loc[rng.random(4000) < special.expit(2 * early - 1), "Y"] = np.nan
    assert impute(PLAIN, frame, imputations=1)[0]["Y"].mean() < -0.3
    assert abs(impute(PLAIN, frame, auxiliary="early", imputations=1)[0]["Y"].mean()) < 0.06


def test_an_offset_carries_into_the_imputed_counts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"T": rng.integers(2, size=3000), "years": rng.uniform(0.1, 5, 3000)})
    frame["Y"] = rng.poisson(frame["years"] * (1 + frame["T"]))
    model = pf.FrugalModel("Y ~ T + offset(log(years))", "T", families={"Y": "poisson"})
    (done,) = impute(model, hide(frame, "Y", frame["years"], rng), imputations=1)
    totals = done.groupby("T").sum()
    assert (totals["Y"] / totals["years"]).tolist() == pytest.approx([1, 2], rel=0.05)


@pytest.mark.parametrize("transform", [lambda z: z, np.exp, lambda z: 10 + z])
def test_a_smooth_covariate_regains_a_tail_that_was_lost(transform):
    rng = np.random.default_rng(0)
    z = rng.normal(0, 0.5, 1000)
    frame = pd.DataFrame({"T": 0, "X": transform(z), "Y": transform(z) + rng.normal(0, 0.3, 1000)})
    gaps = frame.assign(X=frame["X"].mask(frame["Y"] > frame["Y"].quantile(0.9)))
    (done,) = impute(pf.FrugalModel("Y ~ T + X", "T"), gaps, imputations=1)
    assert done["X"].max() > gaps["X"].max()
    lost = gaps["X"].isna()
    assert done["X"][lost].mean() == pytest.approx(frame["X"][lost].mean(), abs=0.12)


def test_imputed_values_stay_where_a_transform_is_defined():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"T": 0, "X": rng.normal(size=200), "Y": rng.normal(size=200)})
    frame["X"] -= frame["X"].min() + 2
    frame.loc[::3, "X"] = np.nan
    sets = impute(pf.FrugalModel("Y ~ T + sqrt(X + 2)", "T"), frame, imputations=2)
    assert min(each["X"].min() for each in sets) >= -2


SHAPES = {
    "uniform": lambda rng: rng.uniform(0, 100, 100),
    "whole": lambda rng: rng.integers(0, 100, 100) * 1.0,
    "zeros": lambda rng: np.maximum(rng.normal(0, 50, 100), 0),
    "outlier": lambda rng: np.append(250, rng.uniform(-50, 50, 99)),
}


@pytest.mark.parametrize("fixed_by", ["Y", "W"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_covariate_that_another_column_nearly_fixes_is_not_blurred(shape, fixed_by):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100, 2)) / 2, columns=["Y", "W"])
    frame["X"], frame["T"] = SHAPES[shape](rng), np.arange(100) % 2
    frame[fixed_by] += frame["X"]
    gaps = frame.assign(X=frame["X"].mask(frame.index % 5 == 0))
    sets = impute(pf.FrugalModel("Y ~ T + X + W", "T"), gaps, imputations=2)
    spread = np.mean([(done[fixed_by] - done["X"]).std() for done in sets])
    assert spread == pytest.approx((frame[fixed_by] - frame["X"]).std(), rel=0.12)
    assert shape == "outlier" or sets[0]["X"].min() >= 0
    assert shape != "whole" or not np.any(sets[0]["X"] % 1)
