"""What a source informs under by_arm, and what it leaves alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import pycausl_fusion as pf
from tests.by_arm.trials import OUTCOMES, ate, fuse, model, rows

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
FAMILIES = [*OUTCOMES, "survival"]


def level(result, arm, eta=None):
    return result.table(eta=eta)["estimate"].iloc[: arm + 1].sum()


@given(st.floats(0.01, 1), st.floats(0.2, 5), st.integers(0, 999))
def test_the_controls_mean_is_weighted_by_each_sources_own_variance(eta, spread, seed):
    trial, external = rows("gaussian", 120, 0.5, seed), rows("gaussian", 150, 0, seed + 1)
    external["Y"] *= spread
    result = fuse(model("gaussian", adjust=()), trial, external, eta=eta)
    treated, controls = trial.Y[trial["T"] == 1], trial.Y[trial["T"] == 0]
    precisions = [(len(y) - 1) / y.var() for y in (controls, external.Y, treated)]
    weights = precisions[0], eta * precisions[1]
    fused = np.average([controls.mean(), external.Y.mean()], weights=weights)
    assert ate(result)["estimate"] == pytest.approx(treated.mean() - fused)
    assert ate(result)["sd"] == pytest.approx(np.sqrt(1 / sum(weights) + 1 / precisions[2]))


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_source_informs_only_its_own_arm_and_no_spread_or_slope(family, posterior):
    trial = rows(family, 300, 0.5)
    for arm in (0, 1):
        external = rows(family, 400, arm, 1, x=(0.3, 1))
        result = fuse(model(family), trial, external, eta=1, posterior=posterior)
        assert level(result, 1 - arm) == pytest.approx(level(result, 1 - arm, 0), abs=1e-6)
        assert abs(level(result, arm) - level(result, arm, 0)) > 1e-4
        own = result.table().index.get_level_values("block").str.contains("[", regex=False)
        assert own.any() and result.table()[own].equals(result.table(eta=0)[own])


def test_a_source_of_another_spread_is_borrowed_in_full():
    trial, external = rows("gaussian", 400, 0.5), rows("gaussian", 800, 0, 1)
    external["Y"] = trial.Y[trial["T"] == 0].mean() + 0.4 * (external.Y - external.Y.mean())
    assert fuse(model("gaussian", adjust=()), trial, external).eta == 1
    assert fuse(pf.FrugalModel("Y ~ T", "T"), trial, external).eta < 0.1


def test_only_the_hazard_up_to_the_horizon_is_borrowed():
    trial, external = rows("survival", 400, 0.5), rows("survival", 600, 0, 1)
    late = external["time"] > 1.5
    other = external.assign(time=external["time"].mask(late, 1.6), status=external.status | late)
    first, second = (fuse(model("survival"), trial, each) for each in (external, other))
    pd.testing.assert_frame_equal(first.path, second.path)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma", "survival"])
@pytest.mark.parametrize("x", [(0.7, 1), (0.4, 1.4)], ids=["shifted", "wider"])
def test_a_source_with_other_patients_is_carried_to_the_trials(family, x):
    trial, external = rows(family, 20_000, 0.5), rows(family, 30_000, 0, 1, x)
    result = fuse(model(family, "T + C"), trial, external, eta=1)
    alone, fused = ate(result, eta=0), ate(result)
    assert result.sources()["p_value"].item() > 0.01 and fused["sd"] < 0.95 * alone["sd"]
    assert abs(fused["estimate"] - alone["estimate"]) < 2 * alone["sd"]


def test_balancing_carries_a_source_whose_regression_has_the_wrong_form():
    trial, external = rows("gaussian", 20_000, 0.5), rows("gaussian", 30_000, 0, 1, (0.7, 1))
    trial, external = (each.assign(Y=each.Y + each.x**2) for each in (trial, external))
    result = fuse(model("gaussian"), trial, external, eta=1)
    assert level(result, 0) == pytest.approx(2.15, abs=0.04)  # least squares alone gives 1.66
    assert not result.warnings


def test_a_modifier_is_balanced_too():
    trial, external = rows("gaussian", 20_000, 0.5), rows("gaussian", 30_000, 0, 1, (0.7, 1))
    trial, external = (each.assign(Y=each.Y + each.x**2) for each in (trial, external))
    assert level(fuse(model("gaussian", "T * x", ()), trial, external, eta=1), 0) == pytest.approx(
        2.15, abs=0.04
    )


def test_a_source_that_is_censored_otherwise_still_agrees():
    rng, frames = np.random.default_rng(0), []
    for size, share, first, last in ((20_000, 0.5, 3, 4), (40_000, 0, 0, 4)):
        time, lost = 3 * rng.weibull(3, size), rng.uniform(first, last, size)
        frame = rows("survival", size, share)
        frames.append(frame.assign(time=np.minimum(time, lost), status=time < lost))
    declared = model("survival", adjust=(), horizon=3, families={"time": "exponential"})
    effect = ate(fuse(declared, *frames, eta=1), "risk_difference")
    assert abs(effect["estimate"]) < 2 * effect["sd"] < 0.015  # events over time would give 0.1


@pytest.mark.parametrize("family", ["binomial", "survival"])
@pytest.mark.parametrize("adjust", [(), ["x"]])
def test_the_report_speaks_of_this_model(family, adjust, tmp_path):
    trial, external = rows(family, 200, 0.5), rows(family, 200, 0, 1, (0.3 * bool(adjust), 1))
    result = fuse(model(family, adjust=adjust), trial, external, eta=0.5)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "of each arm that a source has" in page
    assert ("once matched to the trial" in page) == bool(adjust)
    for words in ("hazards are proportional", "grey band", "log-likelihood", "case mix"):
        assert words not in page


def test_a_curve_that_balancing_cannot_mend_is_named():
    trial, external = rows("gaussian", 2000, 0.5), rows("gaussian", 3000, 0, 1, (0, 1.5))
    trial, external = (each.assign(Y=each.Y + each.x**2) for each in (trial, external))
    result = fuse(model("gaussian"), trial, external, eta=1)
    assert any("does not follow 'x'" in warning for warning in result.warnings)
    assert not result.external_fit.check().loc["x", "ok"]
    mended = fuse(model("gaussian", adjust=["poly(x, 2)"]), trial, external)
    assert mended.eta > 0.2 and mended.external_fit.check()["ok"].all()


def test_the_exact_posterior_of_a_risk_is_the_binomials():
    trial = pd.DataFrame({"T": np.repeat([0, 1], 40), "Y": 1 * (np.arange(80) % 40 < 4)})
    external = pd.DataFrame({"T": 0, "Y": 1 * (np.arange(60) < 15)})
    options = {"eta": 0.5, "posterior": "mcmc", "draws": 4000}
    result = fuse(model("binomial", adjust=()), trial, external, **options)
    # A sandwich with leverages counts each of n patients as (1 - 1/n)² of one.
    own, theirs = (39 / 40) ** 2, 0.5 * (59 / 60) ** 2

    def density(x):
        return np.exp((4 * own + 15 * theirs) * x - (40 * own + 60 * theirs) * np.logaddexp(0, x))

    total = integrate.quad(density, -9, 3, epsabs=0)[0]
    mean = integrate.quad(lambda x: x * density(x), -9, 3, epsabs=0)[0] / total
    assert level(result, 0) == pytest.approx(mean, abs=0.02)
    mode = fuse(model("binomial", adjust=()), trial, external, eta=0.5, posterior="laplace")
    share = (4 * own + 15 * theirs) / (40 * own + 60 * theirs)
    assert level(mode, 0) == pytest.approx(special.logit(share), abs=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "survival"])
def test_the_criteria_agree(family):
    trial, external = rows(family, 400, 0.5), rows(family, 400, 0, 2, x=(0.2, 1))
    paths = [
        fuse(model(family), trial, external, criterion=criterion).path["elpd"]
        for criterion in ("analytic", "loo", "waic")
    ]
    for path in paths[1:]:
        np.testing.assert_allclose(path - path[0], paths[0] - paths[0][0], rtol=0.06, atol=0.02)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "survival"])
def test_a_badly_biased_source_is_refused(family):
    trial, external = rows(family, 400, 0.5), rows(family, 600, 0, 1, x=(2, 1))
    external["x"] -= 2  # its patients are sicker than their records say
    assert fuse(model(family), trial, external).eta < 0.1


def test_a_summary_is_of_the_population_so_it_also_corrects_the_trials_case_mix():
    trial = rows("gaussian", 300, 0.5).assign(Y=lambda d: 5 * d.x + 0.2 * d.Y)
    known = pf.Published(n=10**8, mean=0.23, sd=5)
    result = fuse(model("gaussian"), trial, known, eta=1)
    # The case mix moves both arms alike, and a summary must not bring it into their contrast.
    alone, fused = ate(result, eta=0), ate(result)
    assert fused["sd"] < alone["sd"] < 0.1
    assert abs(fused["estimate"] - alone["estimate"]) < alone["sd"]


def test_a_prior_leaves_the_case_mix_alone():
    trial, external = rows("gaussian", 300, 0.5), rows("gaussian", 300, 0, 1)
    flat = fuse(model("gaussian"), trial, external, eta=1)
    vague = fuse(model("gaussian"), trial, external, eta=1, prior=pf.NormalPrior(100, 50))
    np.testing.assert_allclose(vague.effect(), flat.effect(), atol=1e-3)
    tight = fuse(model("gaussian"), trial, external, eta=1, prior=pf.NormalPrior(1e-4, 2))
    assert ate(tight)["estimate"] == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("posterior", ["normal", "laplace"])
def test_a_shift_in_sensitivity_is_a_shift_of_the_outcomes(posterior):
    trial, external = rows("gaussian", 300, 0.5), rows("gaussian", 300, 0, 1, (0.3, 1))
    options = {"eta": 0.5, "posterior": posterior}
    table = fuse(model("gaussian"), trial, external, **options).sensitivity(shifts=[0.3])
    moved = fuse(model("gaussian"), trial, external.assign(Y=external.Y + 0.3), **options)
    assert table.query("shift == 0.3")["estimate"].item() == pytest.approx(ate(moved)["estimate"])


def test_a_design_has_the_power_of_a_two_sample_test():
    external = rows("gaussian", 3000, 0)
    spread = np.sqrt(
        np.var(external.Y - np.polyval(np.polyfit(external.x, external.Y, 1), external.x))
    )
    design = pf.design(model("gaussian"), external, 0.3, n=200, bias=0)
    power = special.ndtr(0.3 / (spread * np.sqrt(4 / 200)) - special.ndtri(0.975))
    assert design["power_alone"].item() == pytest.approx(power, abs=0.02)
    assert design["power"].item() > power + 0.1
    assert all(scenario.model.by_arm for scenario in design.scenarios())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "survival"])
def test_comparisons_start_from_the_same_trial(family):
    result = fuse(model(family), rows(family, 400, 0.5), rows(family, 400, 0.5, 1))
    table = result.compare("all")
    alone = table.loc["trial frugal fit"]
    for name in ("trial AIPW", "robust MAP", "commensurate prior", "normalised power prior"):
        assert abs(table.loc[name, "estimate"] - alone["estimate"]) < 1.5 * alone["sd"]
        assert 0.65 < table.loc[name, "sd"] / alone["sd"] < 1.1


@pytest.mark.parametrize("family", ["gaussian", "poisson", "survival"])
def test_a_source_fitted_without_the_trials_rows_equals_its_rows(family, tmp_path):
    declared, trial = model(family, "T + C"), rows(family, 300, 0.5)
    external = rows(family, 400, 0.3, 1, (0.4, 1.3))
    pf.fit(declared, trial).save(tmp_path / "trial.json")
    loaded = pf.load(tmp_path / "trial.json")
    pf.fit(declared, external, coding=loaded).save(tmp_path / "external.json")
    options = {"posterior": "laplace", "grid": [0, 0.5, 1]}
    result = fuse(declared, trial, external, **options)
    from_fit = fuse(declared, trial, pf.load(tmp_path / "external.json"), **options)
    pd.testing.assert_frame_equal(from_fit.path, result.path)
    pd.testing.assert_frame_equal(loaded.effect(data=trial), result.effect(eta=0))
    result.save(tmp_path / "result.json", external_rows=False)
    again = pf.load(tmp_path / "result.json")
    pd.testing.assert_frame_equal(again.effect(by="C"), result.effect(by="C"))
    pd.testing.assert_frame_equal(again.table(), result.table())
