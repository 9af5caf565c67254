"""A study of a time to an event knows the truth on every scale."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import pycausl_fusion as pf

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
V, Scenario = pf.Variable, pf.scenarios.Scenario
(SMALL,) = pf.scenarios.time_to_event(0, n_trial=150, n_external=150)


def first(scenario, **options):
    return pf.study(scenario, 1, eta=0, **options).estimates().iloc[0]


def curves(t):
    return np.exp(-np.exp([-1.0, -1.4]) * t**1.3)


@pytest.mark.parametrize("at", [None, 1.0])
def test_each_scale_has_its_closed_form(at):
    risk, area = 1 - curves(at or 2), integrate.quad_vec(curves, 0, at or 2)[0]
    expected = {
        "difference": area[1] - area[0],
        "ratio": area[1] / area[0],
        "risk_difference": risk[1] - risk[0],
        "risk_ratio": risk[1] / risk[0],
        "hazard_ratio": np.exp(-0.4),
    }
    for scale, truth in expected.items():
        row = first(SMALL, scale=scale, at=at)
        assert row["truth"] == pytest.approx(truth, rel=1e-6)
        assert abs(row["estimate"] - truth) < 3 * row["sd"]


def test_with_no_horizon_each_trial_has_its_own():
    def generate(seed):
        return tuple(f.assign(time=f.time.clip(upper=0.8)) for f in SMALL.generate(seed))

    own = replace(SMALL, model=replace(SMALL.model, horizon=None), generate=generate)
    assert first(own)["truth"] == pytest.approx(np.diff(integrate.quad_vec(curves, 0, 0.8)[0])[0])


def test_a_frailty_gives_the_marginal_hazard_ratio_and_not_the_conditional():
    simulator = pf.Simulator(
        [
            V("U ~ 1", "binomial", [0.0], hidden=True),
            V("T ~ 1", "binomial", [0.0]),
            V("Surv(time, status) ~ T + U", "exponential", [-2, -0.7, 2], censoring=3),
        ]
    )
    model = replace(SMALL.model, adjust=())
    scenario = Scenario.from_simulators("frailty", model, simulator, simulator, 100, 100)
    hazards = -np.log(np.exp(-2 * np.exp([[-2, 0], [-2.7, -0.7]])).mean(axis=1))
    true_ratio = first(scenario, scale="hazard_ratio")["truth"]
    assert true_ratio == pytest.approx(hazards[1] / hazards[0], abs=0.002) and true_ratio > np.exp(
        -0.6
    )


@pytest.mark.parametrize(("one_arm", "term"), [(False, "T"), (True, "Intercept")])
def test_the_drift_moves_one_log_hazard(one_arm, term):
    (scenario,) = pf.scenarios.time_to_event(
        0.5, controls_only=one_arm, adjusted=False, n_trial=4000, n_external=4000
    )
    trial, external = scenario.generate(0)
    fits = [pf.fit(scenario.model, f, coding=trial).table() for f in (trial, external)]
    gap = fits[1]["estimate"] - fits[0]["estimate"]
    gap["time", term] -= 0.5
    assert (gap / np.hypot(fits[0]["se"], fits[1]["se"])).abs().max() < 3.5
    assert external["T"].any() != one_arm


def test_a_null_gives_the_type_1_error_on_every_scale():
    scenario = pf.scenarios.time_to_event(0, null=True, n_trial=100, n_external=100)
    for scale in ("risk_difference", "hazard_ratio"):
        assert pf.study(scenario, 1, scale=scale, eta=0).table()["type_1_error"].notna().all()


def test_survival_scales_need_a_time():
    with pytest.raises(pf.InputError, match="need a time to an event"):
        pf.study("paper", 1, scale="hazard_ratio")


PIECES = replace(SMALL.model, families={"time": pf.families.Piecewise(cuts=[1])})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (replace(PIECES, adjust=["I(Z^2)"]), {}, "its adjust is"),
        (replace(PIECES, horizon=1.5), {}, "horizon"),
        (replace(PIECES, families={"time": pf.families.Piecewise(cuts=[1.01])}), {}, "baseline"),
        (PIECES, {"at": 1}, "its at is"),
        (PIECES, {"variance": "model"}, "variance"),
        (PIECES, {"max_bias": 0.1}, "max_bias"),
        (PIECES, {"max_type_1_error": 0.1}, "max_type_1_error"),
        (PIECES, {"hyperparameters": {"tau_scale": 2}}, "hyperparameters"),
    ],
)
def test_a_checkpoint_tells_models_and_options_apart(tmp_path, model, options, message):
    first(replace(SMALL, model=PIECES), checkpoint=tmp_path / "study")
    with pytest.raises(pf.InputError, match=f"different study.*{message}"):
        first(replace(SMALL, model=model), checkpoint=tmp_path / "study", **options)
