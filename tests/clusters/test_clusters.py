"""Clustered sources, against clubSandwich, sandwich and survival."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from benchmarks.shaped_trials import clusters
from tests.by_arm.trials import ate, fuse
from tests.r_switch import from_r

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
MODEL = pf.FrugalModel("Y ~ T", "T", cluster="clinic")


def simulated(seed, *arguments, **options):
    return clusters(np.random.default_rng(seed), *arguments, **options)


@pytest.mark.parametrize("whole", [True, False])
def test_the_interval_is_clubsandwichs(whole):
    rows = simulated(0, 12, 0.5, whole=whole)
    code = """sapply(list(lm(Y ~ T, rows), lm(Y ~ T + x, rows)), function(fit) {
      conf_int(fit, "CR2", cluster = rows$clinic)[2, c("beta", "SE", "CI_L", "CI_U")]})"""
    plain, adjusted = from_r(code, rows, "clubSandwich").reshape(2, 4)
    for model, theirs in (
        (MODEL, plain),
        (replace(MODEL, by_arm=True), plain),
        (replace(MODEL, adjust="x"), adjusted),
    ):
        np.testing.assert_allclose(ate(pf.fit(model, rows)), theirs, atol=0.01 * theirs[1])


def test_with_the_controls_mean_known_the_interval_is_that_of_the_treated_clusters():
    rows, known = simulated(0, 12, 0.5), pf.Published(n=10**7, mean=0, sd=1)
    code = """rows <- rows[rows$T == 1, ]
    conf_int(lm(Y ~ 1, rows), "CR2", cluster = rows$clinic)[1, c("beta", "SE", "CI_L", "CI_U")]"""
    theirs = from_r(code, rows, "clubSandwich")
    ours = ate(fuse(replace(MODEL, by_arm=True), rows, known, eta=1))
    np.testing.assert_allclose(ours, theirs, atol=0.01 * theirs[1])


@pytest.mark.parametrize("by_arm", [False, True])
def test_a_log_odds_ratio_has_clubsandwichs_standard_error(by_arm):
    rows = simulated(1, 20, 0.5, "binary")
    code = 'coef_test(glm(Y ~ T, binomial, rows), "CR2", cluster = rows$clinic)[2, c("beta", "SE")]'
    ours = pf.fit(replace(MODEL, by_arm=by_arm), rows).table().loc["Y", "T"]
    np.testing.assert_allclose(ours.iloc[[0, 2]], from_r(code, rows, "clubSandwich"), rtol=0.03)


def test_event_times_have_the_standard_error_of_coxs_clustered_model():
    rows = simulated(2, 80, 0.5, "survival", mean_size=10)
    code = "fit <- coxph(Surv(time, status) ~ T + cluster(clinic), rows); sqrt(vcov(fit))"
    model = pf.FrugalModel("Surv(time, status) ~ T", "T", cluster="clinic")
    result = fuse(model, rows, simulated(3, 20, 0, "survival"), scale="hazard_ratio", eta=0)
    table = result.compare(["trial frugal fit", "trial Cox"])
    theirs = from_r(code, rows, "survival")[0]
    np.testing.assert_allclose(table["sd"] / table["estimate"], theirs, rtol=0.03)


@pytest.mark.parametrize("by_arm", [False, True])
@pytest.mark.parametrize("posterior", ["normal", "laplace"])
def test_copies_of_a_sources_rows_add_nothing(by_arm, posterior):
    trial = simulated(4, 30, 0.5, mean_size=5).drop(columns="clinic")
    external = simulated(5, 60, 0, mean_size=3)
    once, copied = (
        fuse(replace(MODEL, by_arm=by_arm), trial, rows, posterior=posterior)
        for rows in (external, pd.concat([external] * 6))
    )
    assert copied.eta == once.eta > 0
    np.testing.assert_allclose(copied.effect(), once.effect(), rtol=1e-4)
    np.testing.assert_allclose(copied.conflict(), once.conflict(), rtol=1e-4)
    assert copied.extra_patients == pytest.approx(once.extra_patients, rel=1e-3)
    assert copied.worst_coverage == pytest.approx(once.worst_coverage, abs=0.005)


def test_the_probability_agrees_with_the_t_interval():
    result = fuse(MODEL, simulated(6, 8, 0.5), simulated(7, 10, 0))
    estimate, sd, lower, _ = ate(result)
    assert estimate - lower > 2.1 * sd
    assert result.probability(below=lower) == pytest.approx(0.025, abs=1e-6)


def test_saved_fits_and_results_keep_their_clusters(tmp_path):
    trial, external = simulated(8, 12, 0.5), simulated(9, 12, 0)
    pf.fit(MODEL, external, coding=trial).save(tmp_path / "fit.json")
    result = fuse(MODEL, trial, external, max_bias=0.1)
    result.save(tmp_path / "result.json")
    from_fit = fuse(MODEL, trial, pf.load(tmp_path / "fit.json"), max_bias=0.1)
    for other in (pf.load(tmp_path / "result.json"), from_fit):
        np.testing.assert_allclose(other.effect(), result.effect(), rtol=1e-8)
    assert "in 12 clusters" in result.report(tmp_path / "report.html").read_text()


def test_a_shift_of_a_clustered_source_is_that_of_its_outcomes():
    trial, external = simulated(10, 12, 0.5), simulated(11, 12, 0)
    options = {"eta": 0.5, "posterior": "laplace"}
    row = fuse(MODEL, trial, external, **options).sensitivity(shifts=[0.4]).iloc[-1]
    moved = fuse(MODEL, trial, external.assign(Y=external["Y"] + 0.4), **options)
    np.testing.assert_allclose(row[moved.effect().columns].astype(float), ate(moved), rtol=1e-4)


def test_what_cannot_work_is_refused():
    trial, external = simulated(12, 12, 0.5), simulated(13, 12, 0)
    with pytest.raises(pf.InputError, match=r"not a column of any source.*'clinic'"):
        fuse(replace(MODEL, cluster="clinics"), trial, external)
    with pytest.raises(pf.InputError, match="only 2 cluster"):
        fuse(MODEL, simulated(14, 4, 0.5), external)
    with pytest.raises(pf.InputError, match="multilevel"):
        fuse(MODEL, trial.assign(Y=trial["Y"].mask(trial.index < 5)), external, missing="impute")


def test_external_controls_hardly_move_the_treated_arms_curve():
    """The arms' clinic effects are independent, so only chance could tie them."""
    rng, moves = np.random.default_rng(0), []
    timed = {"cluster": "clinic", "horizon": 1, "by_arm": True}
    model = pf.FrugalModel("Surv(time, status) ~ T", "T", adjust="x", **timed)
    for _ in range(25):
        sizes = (12, 0.5), (24, 0)
        frames = (clusters(rng, *n, "survival", whole=False) for n in sizes)
        result = fuse(model, *frames, eta=1)
        fused, alone = (result.arms(eta=eta).iloc[1] for eta in (1, 0))
        moves.append((fused["estimate"] - alone["estimate"]) / alone["sd"])
    assert np.std(moves) < 0.45
