"""Offsets, adjusted terms, the prognostic score and several sources."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import pycausl_fusion as pf
from pycausl_fusion._compare import prognostic
from pycausl_fusion._compare.trial import TrialRows
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample

NUMBERS = ["estimate", "sd", "lower", "upper"]
PLAIN = pf.FrugalModel("Y ~ T", "T")
ADJUSTED = pf.FrugalModel("Y ~ T", "T", adjust=["A", "B"])

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def fused(model, trial, external, **options):
    return pf.fuse(model, trial, external, **{"eta": 0.5, "criterion": "analytic", **options})


def row(result, method, **options):
    return result.compare(method, **options)[NUMBERS].to_numpy()[0]


def exposed(seed, n, family):
    """Simulated, with an effect of -0.4 on the link's scale. The treated stay longer."""
    rng = np.random.default_rng(seed)
    t, a = rng.integers(0, 2, n), rng.normal(size=n)
    offset = np.log(rng.uniform(0.3, 2, n) * (1 + t))
    linear = 0.3 + offset - 0.4 * t + 0.3 * a
    y = {
        "poisson": rng.poisson(np.exp(linear)),
        "binomial": rng.binomial(1, special.expit(linear)),
        "gaussian": rng.normal(linear, 0.5),
        "lognormal": rng.lognormal(linear, 0.5),
    }[family]
    return pd.DataFrame({"Y": y, "T": t, "A": a, "O": offset})


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian", "lognormal"])
def test_every_method_honours_an_offset(family):
    trial, external = exposed(1, 900, family), exposed(2, 900, family)
    model = pf.FrugalModel("Y ~ T + offset(O)", "T", adjust=["A"], families={"Y": family})
    table = fused(model, trial, external).compare("all", strata=trial.index % 3)

    kinds = {"binomial": sm.families.Binomial(), "gaussian": sm.families.Gaussian()}
    kind, x = kinds.get(family, sm.families.Poisson()), np.eye(2)[trial["T"]]
    glm = sm.GLM(trial.Y, x, kind, offset=trial.O).fit(cov_type="HC0", tol=1e-12)
    linear = glm.params.to_numpy()[:, None] + trial.O.to_numpy()
    effect = np.diff(kind.link.inverse(linear).mean(axis=1))[0]
    sd = np.linalg.norm(kind.link.inverse_deriv(linear).mean(axis=1) * glm.bse)
    assert table["estimate"].iloc[0] == pytest.approx(effect, rel=1e-6)
    assert table["sd"].iloc[0] == pytest.approx(sd, rel=3e-3)  # HC0 has no n / (n - 1)
    assert np.diff(trial.groupby("T").Y.mean())[0] > effect + 4 * sd
    assert table["estimate"].between(effect - 2.5 * sd, effect + 2.5 * sd).all()


def test_an_arm_with_no_events_has_a_rate_of_zero():
    trial, external = exposed(1, 200, "poisson"), exposed(2, 200, "poisson")
    trial.loc[trial["T"] == 1, "Y"] = 0
    model = pf.FrugalModel("Y ~ T + offset(O)", "T", families={"Y": "poisson"})
    result, years = fused(model, trial, external), np.exp(trial.O)
    rate = trial.Y.sum() / years[trial["T"] == 0].sum()
    assert row(result, "trial unadjusted")[0] == pytest.approx(-rate * years.mean())
    assert "Cannot apply" in result.compare("trial unadjusted", scale="ratio")["note"].iloc[0]


def curved(seed, n, arms=2):
    """Simulated, with an effect of 0.5, and an outcome that no linear term predicts well."""
    rng = np.random.default_rng(seed)
    t, a, b = np.arange(n) % arms, *rng.normal(size=(2, n))
    y = 0.5 * t + 2 * np.abs(a) + 0.5 * b + rng.normal(0, 0.6, n)
    return pd.DataFrame({"Y": y, "T": t, "A": a, "B": b})


def test_aipw_adjusts_for_the_models_adjusted_terms():
    result = fused(ADJUSTED, curved(1, 300), curved(2, 300))
    assert row(result, "trial AIPW") == pytest.approx(row(result, "trial AIPW", adjust=["A", "B"]))
    assert row(result, "trial AIPW")[1] < row(result, "trial AIPW", adjust=["A"])[1]


def test_the_prognostic_score_gains_precision_and_ignores_external_bias():
    trial, external = curved(1, 400), curved(2, 1500, arms=1)
    result = fused(ADJUSTED, trial, external)
    found = row(result, "prognostic score")
    assert found[1] < 0.6 * row(result, "trial AIPW")[1] and found[2] < 0.5 < found[3]
    biased = fused(ADJUSTED, trial, external.assign(Y=4 * external.Y + 64))
    assert row(biased, "prognostic score") == pytest.approx(found, abs=2e-3)
    assert list(row(result, "prognostic score")) == list(found)


def test_the_prognostic_score_keeps_its_type_1_error():
    """Given the external rows the score is a fixed function, so one fit serves every trial."""
    trials, size = 1000, 200
    everyone = curved(1, trials * size).eval("Y = Y - 0.5 * T")
    biased = curved(2, 500, arms=1).eval("Y = 3 + Y + B")
    pool = Sample.of(ADJUSTED, everyone, TRIAL, drop=False)
    external = Sample.of(ADJUSTED, biased, EXTERNAL, drop=False, coding=pool.coding)
    whole = TrialRows(pool, np.zeros(pool.size, np.intp), "difference", None)
    scores, rejected = prognostic.score(whole, [external], None, 0), []
    for rows in np.arange(trials * size).reshape(trials, size):
        sample = Sample.of(PLAIN, everyone.iloc[rows], TRIAL, drop=False)
        trial = TrialRows(sample, np.zeros(size, np.intp), "difference", None)
        _, _, lower, upper = trial.aipw(scores[None, rows])[0].values("difference", 0.95)[0]
        rejected.append(lower > 0 or upper < 0)
    assert np.mean(rejected) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))


def test_a_useless_prognostic_score_costs_almost_nothing():
    trial, external = curved(1, 400), curved(2, 400)
    result = fused(ADJUSTED, trial, external.assign(Y=external.Y.to_numpy()[::-1]))
    assert row(result, "prognostic score")[1] < 1.01 * row(result, "trial unadjusted")[1]


def test_the_prognostic_score_says_what_it_lacks():
    trial, external, plain = curved(1, 100), curved(2, 100), pf.FrugalModel("Y ~ T", "T")
    for result, adjust, words in [
        (fused(plain, trial, external), None, "needs covariates"),
        (fused(plain, trial, external.drop(columns="A")), ["A"], "'A' is not in the external"),
        (fused(ADJUSTED, trial, pf.fit(ADJUSTED, external, coding=trial)), None, "has none"),
    ]:
        assert words in result.compare("prognostic score", adjust=adjust)["note"].iloc[0]


def test_several_sources_are_pooled_or_tested_one_by_one():
    trial, sound, biased = curved(1, 300), curved(2, 400), curved(3, 400)
    sources = {"sound": sound, "biased": biased.assign(Y=biased.Y + 3 * biased["T"])}
    result = fused(ADJUSTED, trial, sources, eta=None)
    table = result.compare()
    for method, etas in [("naive pooling", (1, 1)), ("test-then-pool", (1, 0))]:
        fixed = fused(ADJUSTED, trial, sources, eta=dict(zip(sources, etas, strict=True)))
        assert list(table.loc[method, NUMBERS]) == pytest.approx(fixed.effect().to_numpy()[0])
    assert "Pooled: 'sound'." in table.loc["test-then-pool", "note"]

    def ancova(frame):
        x = frame[["T", "A", "B"]].assign(one=1)
        fit = sm.OLS(frame.Y, x).fit(cov_type="HC3")
        return fit.params["T"], fit.bse["T"] ** 2

    (own, v), (values, variances) = ancova(trial), np.transpose([*map(ancova, sources.values())])
    gap = np.average(values, weights=1 / variances) - own
    expected = own + gap * v / (gap**2 + v + 1 / np.sum(1 / variances))
    assert table.loc["Oberst", "estimate"] == pytest.approx(expected, abs=1e-3)
