"""The common model, where the arms or the sources differ in more than a mean."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from benchmarks.real_trials import outcomes
from tests.by_arm.trials import ate, fuse, rows

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
PLAIN = pf.FrugalModel("Y ~ T", "T")
ADJUSTED = replace(PLAIN, adjust=["x"])
TIMED = pf.FrugalModel("Surv(time, status) ~ T", "T", horizon=12)


def advice(result):
    return " ".join(warning for warning in result.warnings if "by_arm=True" in warning)


def delayed(size, share, seed, delay=6):
    rng, arm = np.random.default_rng(seed), 1 * (np.arange(size) < share * size)
    time, lost = rng.exponential(12, size), rng.uniform(18, 36, size)
    time = np.where((arm == 1) & (time > delay), 2 * time - delay, time)
    return pd.DataFrame({"T": arm, "time": np.minimum(time, lost), "status": time <= lost})


def test_a_delayed_effect_is_named_with_both_answers():
    trial, external = delayed(1500, 0.5, 0), delayed(400, 0, 1)
    result, apart = (fuse(m, trial, external) for m in (TIMED, replace(TIMED, by_arm=True)))
    ours, theirs = (f"{ate(each, eta=0)['estimate']:.3g}" for each in (result, apart))
    assert f"is {ours} in this model, but {theirs} with by_arm=True" in advice(result)
    assert not apart.warnings


def test_a_delayed_effect_that_only_borrowing_makes_plain_is_named():
    trial, external = delayed(200, 0.5, 11), delayed(1000, 0, 111)
    assert not advice(fuse(TIMED, trial, external, eta=0))
    result, apart = (fuse(m, trial, external, eta=1) for m in (TIMED, replace(TIMED, by_arm=True)))
    ours, theirs = re.search(r"is (\S+) in this model, but (\S+) at", advice(result)).groups()
    assert float(ours) == pytest.approx(ate(result)["estimate"], abs=0.02)
    assert float(theirs) == pytest.approx(ate(apart)["estimate"], abs=0.02)


def test_the_effect_that_is_asked_for_has_its_own_warning():
    result = fuse(replace(TIMED, horizon=30), delayed(1500, 0.5, 0), delayed(400, 0, 1))
    for ask in (result.effect, result.compare, lambda **k: result.probability(below=0, **k)):
        with pytest.warns(pf.FusionWarning, match="own risk difference at 6 is .* by_arm=True"):
            ask(scale="risk_difference", at=6)


@pytest.mark.parametrize("name", ["licorice", "opt", "veteran"])
def test_real_trials_mostly_warn(name):
    outcome, rng, warned = outcomes()[name], np.random.default_rng(0), 0
    for _ in range(20):
        trial = pd.concat([outcome.draw(rng, 0, 100), outcome.draw(rng, 1, 200)], ignore_index=True)
        warned += bool(advice(fuse(outcome.model(), trial, outcome.draw(rng, 0, 400))))
    assert warned >= 15


def test_proportional_hazards_seldom_warn():
    results = (fuse(TIMED, delayed(400, 0.5, s, 0), delayed(400, 0, 100 + s)) for s in range(40))
    assert sum(bool(advice(result)) for result in results) <= 4


@pytest.mark.parametrize("eta", [None, 1])
def test_a_poisson_margin_that_leaves_a_shift_warns(eta):
    trial, external = rows("poisson", 5000, 0.5), rows("poisson", 10_000, 0, 1, (0.7, 1))
    trial["Y"] = np.random.default_rng(2).poisson(np.exp(1 + 0.6 * trial.x))
    external["Y"] = np.random.default_rng(3).poisson(np.exp(1 + 0.6 * external.x))
    declared = replace(ADJUSTED, families={"Y": "poisson"})
    assert "cannot remove all of that shift" in advice(fuse(declared, trial, external, eta=eta))
    mended = ate(fuse(replace(declared, by_arm=True), trial, external, eta=eta), "ratio")
    assert mended["lower"] < 1 < mended["upper"] < 1.06


def test_a_chance_imbalance_is_not_blamed():
    colon, rng, said = outcomes()["colon"], np.random.default_rng(0), []
    for _ in range(30):
        trial = pd.concat([colon.draw(rng, 0, 100), colon.draw(rng, 1, 200)], ignore_index=True)
        said.append(advice(fuse(colon.model(), trial, colon.draw(rng, 0, 400))))
    assert not any("patients differ" in each for each in said)


def test_a_published_sd_that_vetoes_a_sound_mean_warns():
    trial = rows("gaussian", 400, 0.5)
    controls = trial.Y[trial["T"] == 0]
    paper = pf.Published(n=400, mean=controls.mean(), sd=controls.std())
    assert "would be about 1 with by_arm=True" in advice(fuse(PLAIN, trial, paper))


def test_controls_that_move_the_treated_mean_warn():
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"T": np.arange(400) % 2, "Y": rng.lognormal(size=400)})
    external, mean = pd.DataFrame({"T": 0, "Y": rng.lognormal(size=400)}), trial.Y[1::2].mean()
    assert f"that arm's mean from {mean:.4g}" in advice(fuse(PLAIN, trial, external, eta=1))
    robust = fuse(PLAIN, trial, external, eta=1, variance="robust")
    assert robust.table()["estimate"].iloc[:2].sum() == pytest.approx(mean)


def with_spread(family, size, share, spread, seed, x=0.0):
    """The mean depends on x alone, and is exp(0.3 x) where the outcome is positive."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"T": 1 * (np.arange(size) < share * size), "x": rng.normal(x, 1, size)})
    if family == "gaussian":
        return frame.assign(Y=frame.x + spread * (rng.exponential(size=size) - 1))
    return frame.assign(Y=rng.lognormal(0.3 * frame.x - spread**2 / 8, spread / 2))


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
@pytest.mark.parametrize(
    ("family", "adjust"), [("gaussian", ["x"]), ("lognormal", ["x"]), ("lognormal", [])]
)
def test_under_robust_variance_a_sources_spread_moves_no_mean(family, adjust, posterior):
    trial = with_spread(family, 6000, 0.5, 1, 0)
    external = with_spread(family, 12_000, 0, 1.5, 1, 0.5 * bool(adjust))
    declared = replace(PLAIN, adjust=adjust, families={"Y": family})
    result = fuse(declared, trial, external, eta=1, posterior=posterior, variance="robust")
    alone, fused = ate(result, eta=0), ate(result)
    assert abs(fused["estimate"]) < 2.5 * fused["sd"] and fused["sd"] < 0.95 * alone["sd"]


@pytest.mark.parametrize(("posterior", "weight"), [("normal", 10), ("laplace", 2)])
def test_under_robust_variance_each_arm_keeps_its_own_variance(posterior, weight):
    """Rows have variances of 10 and 2. The exact mode weights all rows alike."""
    trial, external = (with_spread("gaussian", 4000, *each) for each in ((0.5, 3, 0), (0, 1, 1)))
    result = fuse(PLAIN, trial, external, eta=1, posterior=posterior, variance="robust")
    shares = np.array([1, weight]) / (1 + weight)
    variance = 10 / 2000 + shares**2 @ [10 / 2000, 2 / 4000]
    assert ate(result)["sd"] == pytest.approx(np.sqrt(variance), rel=0.04)


def test_the_risk_is_of_the_estimate_that_is_reported():
    trial, external = (
        with_spread("gaussian", 2000, 0.5, 1, 0),
        with_spread("gaussian", 4000, 0, 1.5, 1),
    )
    result = fuse(ADJUSTED, trial, external, eta=1)
    ratio = (ate(result)["sd"] / ate(result, eta=0)["sd"]) ** 2
    assert result.risk(bias=0)["mse_ratio"].item() == pytest.approx(ratio, rel=0.01)


@pytest.fixture
def sites():
    trial, external = rows("gaussian", 300, 0.5), rows("gaussian", 400, 0, 1)
    return trial.assign(site=np.resize([1, 2, 3], 300)), external.assign(
        site=np.resize([3, 8], 400)
    )


@pytest.mark.parametrize("by_arm", [False, True])
@pytest.mark.parametrize("term", ["factor(site)", "site"])
def test_a_source_with_other_sites_is_not_adjusted_for_them(sites, term, by_arm):
    if term == "site":
        sites = [each.assign(site="s" + each.site.astype(str)) for each in sites]
    trial, external = sites
    result = fuse(replace(PLAIN, adjust=[term], by_arm=by_arm), trial, external, eta=1)
    (warning,) = (each for each in result.warnings if "site" in each)
    assert "8', which the trial lacks, so only the trial is adjusted for it" in warning
    assert result.external_fit.table()["estimate"].iloc[0] == pytest.approx(external.Y.mean())
    holes = external.assign(x=external.x.mask(external.index < 9), site=external.site.iloc[1])
    declared = replace(PLAIN, adjust=[term, "x"], by_arm=by_arm)
    imputed = fuse(declared, trial, holes, eta=1, missing="impute", imputations=2)
    whole = fuse(declared, trial, external, eta=1)
    assert ate(imputed)["estimate"] == pytest.approx(ate(whole)["estimate"], abs=0.02)


def test_a_source_with_further_sites_is_adjusted_for_the_trials(sites):
    trial, external = sites
    external = external.assign(site=np.resize([1, 1, 1, 1, 1, 2, 3, 9], 400))
    effects = {1: -3.0, 2: 0.0, 3: 3.0, 9: 0.0}
    trial, external = (each.assign(Y=each.Y + each.site.map(effects)) for each in (trial, external))
    result = fuse(replace(PLAIN, adjust=["factor(site)"], by_arm=True), trial, external)
    assert any("Those 50 row(s) are taken to be like" in each for each in result.warnings)
    assert result.external_fit.table()["estimate"].iloc[0] == pytest.approx(1.15, abs=0.2)


def test_a_level_that_is_misspelt_or_modifies_the_effect_is_still_refused(sites):
    trial, external = (each.assign(sex=np.resize(["male", "female"], len(each))) for each in sites)
    with pytest.raises(
        pf.InputError, match="'Male', 'Female', which the trial lacks|'Female', 'Male'"
    ):
        fuse(replace(PLAIN, adjust=["sex"]), trial, external.assign(sex=external.sex.str.title()))
    with pytest.raises(pf.InputError, match="'8', which the trial lacks"):
        fuse(pf.FrugalModel("Y ~ T * factor(site)", "T"), trial, external)
