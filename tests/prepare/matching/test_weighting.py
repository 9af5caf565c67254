import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import pycausl_fusion as pf
from pycausl_fusion.prepare import attrition, balance, match, plot_balance, weigh

PEOPLE = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]


def sources(seed=0, sizes=(100, 400), shift=0.4):
    rng = np.random.default_rng(seed)
    return [
        pd.DataFrame({"x": rng.normal(mean, 1, n), "z": rng.gamma(2 + mean, 1, n)})
        for n, mean in zip(sizes, (shift, 0), strict=True)
    ]


def test_lalondes_eight_means_balance_exactly():
    from causaldata import cps_mixtape, nsw_mixtape

    trial, survey = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
    weighted = weigh(trial, survey, PEOPLE)
    pd.testing.assert_frame_equal(weighted.drop(columns="weight"), survey)
    means = np.average(weighted[PEOPLE].astype(float), axis=0, weights=weighted["weight"])
    np.testing.assert_allclose(means, trial[PEOPLE].astype(float).mean(), rtol=1e-6)
    table = balance(trial, survey, PEOPLE, weighted)
    assert table["after"].abs().max() < 1e-6 < 3 < table["before"].abs().max()
    assert round(table.attrs["effective_size"]) == round(weighted["weight"].sum()) == 357
    assert "357" in attrition(weighted).index[-1]
    assert "357" in plot_balance(table).axes[0].get_title()


@pytest.mark.filterwarnings("ignore:Values in x were outside")  # SLSQP's, in SciPy 1.13
def test_entropy_weights_solve_the_primal_problem():
    trial, external = sources(sizes=(30, 40), shift=0.2)
    x, even = external.to_numpy(), np.full(40, 1 / 40)
    best = optimize.minimize(
        lambda w: special.xlogy(w, w).sum(),
        even,
        method="SLSQP",
        bounds=[(1e-9, 1)] * 40,
        constraints={"type": "eq", "fun": lambda w: [w.sum() - 1, *(w @ x - trial.mean())]},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    found = weigh(trial, external, ["x", "z"])["weight"]
    np.testing.assert_allclose(found / found.sum(), best.x, atol=1e-5)


def test_propensity_weights_are_the_odds_of_a_logistic_regression():
    trial, external = sources()
    x = sm.add_constant(pd.concat([trial, external]).to_numpy())
    odds = np.exp(x[100:] @ sm.Logit(np.arange(500) < 100, x).fit(disp=0).params)
    found = weigh(trial, external, ["x", "z"], method="propensity")["weight"]
    np.testing.assert_allclose(found / found.sum(), odds / odds.sum(), rtol=1e-5)


def test_labels_get_the_ratio_of_their_shares_and_none_if_the_trial_lacks_them():
    trial, external = (pd.DataFrame({"g": list(g) * 30}) for g in ("aaab", "abbc"))
    weights = weigh(trial, external, "g").groupby("g")["weight"].first()
    assert (weights / weights["b"]).tolist() == pytest.approx([6, 1, 0], abs=1e-7)
    assert weights["c"] == 0


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(1e-6, 1e6))
def test_units_and_a_repeated_term_change_nothing(seed, unit):
    plain = sources(seed)
    moved = [d.assign(x=(d["x"] + 3) * unit, w=d["x"] - d["z"]) for d in plain]
    found = weigh(*moved, ["x", "z", "w"])["weight"]
    np.testing.assert_allclose(found, weigh(*plain, formula="~ z + x")["weight"], rtol=1e-6)


@pytest.mark.parametrize("method", ["entropy", "propensity"])
def test_a_mean_out_of_reach_is_named(method):
    trial, external = sources()
    with pytest.raises(pf.InputError, match="No weights can balance 'x'"):
        weigh(trial.assign(x=trial["x"] + 9), external, ["x", "z"], method=method)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_means_that_cannot_be_had_together_are_named(noise):
    trial, external = (d.assign(w=d["x"] + noise * np.sin(d["z"])) for d in sources())
    with pytest.raises(pf.InputError, match=r"balance all of .*'w'"):
        weigh(trial.assign(w=trial["w"] + 0.5), external, ["x", "z", "w"])


def test_a_few_heavy_rows_are_a_doubt():
    with pytest.warns(pf.FusionWarning, match="effective size"):
        weigh(*sources(shift=2.2), "x")


def test_a_column_of_body_weights_is_never_overwritten():
    trial, external = (d.rename(columns={"z": "weight"}) for d in sources())
    with pytest.raises(pf.InputError, match="already has a column 'weight'"):
        weigh(trial, external, "weight")
    weighted = weigh(trial, external, "weight", name="w")
    assert abs(balance(trial, external, "weight", weighted)["after"].item()) < 1e-8


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
def test_the_balance_table_finds_the_weights_while_they_apply():
    trial, external = sources()
    weighted = weigh(trial, external, "x")
    assert abs(balance(trial, weighted, "x")["after"].item()) < 1e-8
    for rows in (weighted.drop(columns="weight"), match(trial, weighted, "x")):
        assert balance(trial, external, "x", rows)["matched"].item() == pytest.approx(
            rows["x"].mean()
        )


def test_fuse_weights_the_controls_and_ignores_a_level_that_the_trial_lacks():
    rng = np.random.default_rng(0)
    trial, external = (
        rows.assign(T=arms, site=rng.choice(list(sites), len(rows)), Y=rng.normal(rows["x"]))
        for rows, arms, sites in zip(sources(), (np.arange(100) % 2, 0), ("ab", "abc"), strict=True)
    )
    weighted = weigh(trial, external, ["x", "site"])
    options = {"weights": "weight", "eta": 1, "posterior": "laplace", "criterion": "analytic"}
    found = pf.fuse(pf.FrugalModel("Y ~ T", "T"), trial, weighted, **options).effect()
    both = pd.concat([trial.assign(weight=1), weighted])
    right = sm.WLS.from_formula("Y ~ T", both, weights=both["weight"]).fit().params["T"]
    assert found["estimate"].item() == pytest.approx(right, abs=1e-4)

    model = pf.FrugalModel("Y ~ T", "T", adjust=["site"])
    whole, used = (
        pf.fuse(model, trial, rows, **options).effect()
        for rows in (weighted, weighted.query("site != 'c'"))
    )
    pd.testing.assert_frame_equal(whole, used)


def test_the_balance_table_takes_any_weights():
    trial, external = sources()
    table = balance(trial, external, "x", weights="z")
    mean = np.average(external["x"], weights=external["z"])
    assert table.loc["x", "weighted"] == pytest.approx(mean)
    assert table.loc["x", "after"] == pytest.approx((trial["x"].mean() - mean) / trial["x"].std())
    for bad in (-1, np.nan, np.inf):
        external.loc[7, "z"] = bad
        with pytest.raises(pf.InputError, match="row 7"):
            balance(trial, external, "x", weights="z")


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
@pytest.mark.parametrize("step", [weigh, match])
def test_imputed_sets_are_taken_one_by_one(step):
    trials, externals = zip(*map(sources, range(3)), strict=True)
    for ours, each in ((list(trials), trials), (trials[0], trials[:1] * 3)):
        found = step(ours, list(externals), ["x", "z"])
        for rows, trial, external in zip(found, each, externals, strict=True):
            pd.testing.assert_frame_equal(rows, step(trial, external, ["x", "z"]))
    tables = [balance(trials[0], a, "x", b) for a, b in zip(externals, found, strict=True)]
    pooled = balance(trials[0], list(externals), "x", found)
    np.testing.assert_allclose(pooled, np.mean(tables, axis=0), atol=1e-12)
    with pytest.raises(pf.InputError, match="same number"):
        step(trials[:2], externals, "x")
    with pytest.raises(pf.InputError, match="In imputed set 2"):
        step(trials[0], [externals[0], externals[1].drop(columns="x")], "x")
