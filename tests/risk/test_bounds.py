"""`max_bias`, `max_type_1_error`, the tipping bias and probabilities."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pycausl_fusion as pf
from tests.risk.kinds import fuse, model, quietly, rows

RNG = np.random.default_rng(5)
TRIAL, CONTROLS, BOTH = rows(RNG, 300, effect=0.2), rows(RNG, 900, 0), rows(RNG, 900, effect=0.2)
ENDS = ["lower", "upper"]


def width(result, **options):
    fused, alone = (result.effect(eta=eta, **options) for eta in (None, 0))
    return ((fused["upper"] - fused["lower"]) / (alone["upper"] - alone["lower"])).to_numpy()


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_a_fixed_eta_takes_the_folded_normals_quantile(level):
    """The same rows thrice are the external data, so that every variance is known."""
    external = pd.concat([TRIAL] * 3, ignore_index=True)
    result = fuse(model(), TRIAL, external, eta=0.2, max_bias=0.1)
    alone, weight = result.effect(eta=0)["sd"].item(), 0.6 / 1.6
    sd = alone * np.sqrt((1 - weight) ** 2 + weight**2 / 3)
    half = sd * stats.foldnorm.ppf(level, 2 * 0.1 * weight / sd)
    estimate, _, lower, upper = result.effect(level=level).iloc[0]
    assert [estimate - lower, upper - estimate] == pytest.approx([half, half], rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "shortest"),
    [
        (pf.scenarios.controls_only, {0.03: 0.65, 0.05: 0.74, 0.1: 0.89}),
        (pf.scenarios.control_drift, {0.03: 0.77, 0.05: 0.86, 0.1: 0.95}),
    ],
)
def test_widths_are_near_the_shortest_that_a_fixed_eta_allows(scenario, shortest):
    methods = {str(bound): {"max_bias": bound} for bound in shortest}
    table = quietly(pf.study, scenario(0.0), 4, methods).table().query("estimand == 'ATE'")
    found = table["width"].to_numpy()
    assert found[1:] / found[0] == pytest.approx([*shortest.values()], abs=0.04)


@settings(max_examples=8)
@given(st.sampled_from([0, 0.01, 0.04, 0.1, 0.3, 1, 30, 1e6]), st.booleans())
def test_the_level_holds_up_to_the_bound_at_no_more_than_the_trials_width(bound, two_arms):
    result = fuse(model(), TRIAL, BOTH if two_arms else CONTROLS, max_bias=bound, variance="robust")
    assert result.risk(bound * np.linspace(-1, 1, 21))["coverage"].min() > 0.947
    assert width(result) < 1.01


@pytest.mark.parametrize("bound", [0.05, 0.15])
def test_whole_analyses_cover_at_the_bound(bound):
    """Given the gap between the control means, the trial's error is normal. Each gap is fused."""
    groups = (TRIAL.query("T == 0"), TRIAL.query("T == 1"), CONTROLS)
    own, treated, theirs = (each["Y"].var() / len(each) for each in groups)
    gaps, ends = np.linspace(-0.5, 0.7, 81), []
    for gap in gaps:
        moved = CONTROLS["Y"] - CONTROLS["Y"].mean() + groups[0]["Y"].mean() + gap
        result = fuse(model(by_arm=True), TRIAL, CONTROLS.assign(Y=moved), max_bias=bound)
        ends.append(result.effect()[ENDS].iloc[0] - result.effect(eta=0)["estimate"].item())
    (lower, upper), share = np.transpose(ends), own / (own + theirs)
    error = stats.norm(share * (gaps - bound), np.sqrt(treated + own * (1 - share)))
    weights = stats.norm.pdf(gaps, bound, np.sqrt(own + theirs))
    coverage = np.average(error.cdf(-lower) - error.cdf(-upper), weights=weights)
    assert coverage == pytest.approx(0.95, abs=0.004)


def test_a_bias_past_the_bound_is_still_refused():
    assert fuse(model(), TRIAL, CONTROLS.assign(Y=CONTROLS["Y"] + 3), max_bias=0.05).eta < 0.002


def test_each_group_and_scale_has_its_own_width():
    external = CONTROLS[(CONTROLS["C"] == 0) | (CONTROLS.index < 20)]
    result = fuse(model(terms="C * T"), TRIAL, external, share="causal", max_bias=0.02)
    many, few = width(result, by="C")
    assert many < 0.85 and 0.95 < few < 1.01
    fused, alone = (np.log(result.effect("ratio", eta=eta)[ENDS]).iloc[0] for eta in (None, 0))
    assert np.ptp(fused) / np.ptp(alone) == pytest.approx(width(result)[0], abs=0.02)


@pytest.mark.parametrize("shift", [0.0, 0.25, -0.25])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_capped_interval_joins_the_fused_one_and_the_trials(shift, scale):
    external = CONTROLS.assign(Y=CONTROLS["Y"] + shift)
    plain, capped = (fuse(model(), TRIAL, external, eta=1, max_type_1_error=c) for c in (None, 0.1))
    both = pd.concat([plain.effect(scale), plain.effect(scale, level=0.9, eta=0)])
    assert capped.effect(scale)[ENDS].iloc[0].tolist() == [both["lower"].min(), both["upper"].max()]
    assert capped.worst_coverage > 0.9


def test_a_cap_below_the_trials_own_error_holds_and_is_queried():
    result = fuse(model(), TRIAL, CONTROLS, eta=0, max_type_1_error=0.025)
    assert "For a one-sided 0.025, give 0.05" in result.warnings[0]
    assert np.allclose(result.effect()[ENDS], result.effect(level=0.975, eta=0)[ENDS])


@pytest.mark.parametrize("kind", ["bounded", "capped", "sources", "imputed", "laplace"])
def test_every_view_has_the_bounded_interval(kind, tmp_path):
    bound = {"max_type_1_error": 0.06} if kind == "capped" else {"max_bias": 0.05}
    trial, external, options = TRIAL, CONTROLS, {"grid": [0, 0.05, 0.2], **bound}
    if kind == "sources":
        external = {"registry": CONTROLS, "paper": pf.Published(effect=0.2, se=0.15)}
        options |= {"grid": [0.05, 0.2], "max_bias": 0.3}  # more than the drift allows for
    elif kind == "imputed":
        trial = [TRIAL.assign(Y=TRIAL["Y"].mask(TRIAL.index < 9, y)) for y in (2, 4)]
    elif kind == "laplace":
        options["posterior"] = kind
    result = fuse(model(), trial, external, **options)
    ends = result.effect()[ENDS].to_numpy()[0]
    assert np.ptp(ends) != pytest.approx(3.92 * result.effect()["sd"].item(), rel=1e-3)
    result.save(tmp_path / "result.json")
    curves = quietly(result.sensitivity, etas=[0], shifts=[0])
    views = [
        quietly(pf.load, tmp_path / "result.json").effect(),
        quietly(result.compare, "power likelihood").loc[["power likelihood"]],
        result.path[result.path["eta"] == np.max(result.eta)],
        curves[curves["along"] == "shift"],
    ]
    for view in views:
        assert view[ENDS].to_numpy()[0] == pytest.approx(ends)
    assert f"({next(iter(bound))})" in result.summary()


def test_a_study_reports_the_bounded_interval():
    scenario = pf.scenarios.Scenario("one", model(), lambda _: (TRIAL, CONTROLS), 0.2)
    found = quietly(pf.study, scenario, 2, max_bias=0.1).estimates()
    expected = fuse(model(), TRIAL, CONTROLS, max_bias=0.1).effect()[ENDS]
    assert np.allclose(found.query("method == 'power likelihood'")[ENDS], expected)


@pytest.mark.parametrize("options", [{}, {"eta": 0.5}, {"max_bias": 0.3}])
def test_the_tipping_bias_is_where_fusing_again_changes_the_conclusion(options):
    own = fuse(model(), TRIAL, CONTROLS).effect(eta=0).iloc[0]
    trial = TRIAL.assign(Y=TRIAL["Y"] + TRIAL["T"] * (1.7 * own["sd"] - own["estimate"]))
    level = trial.query("T == 0")["Y"].mean() - CONTROLS["Y"].mean()
    frames = trial, CONTROLS.assign(Y=CONTROLS["Y"] + level)
    tip = fuse(model(), *frames, **options).tipping_bias
    lower = [
        fuse(model(), *frames, **options | {"max_bias": share * tip}).effect()["lower"].item()
        for share in (0.5, 1, 1.03)
    ]
    assert lower[0] > 0 and lower[1] > 0 >= lower[2]


def test_a_conclusion_that_never_or_always_stands():
    null, large = (TRIAL.assign(Y=TRIAL["Y"] + shift * TRIAL["T"]) for shift in (-0.2, 1))
    assert fuse(model(), null, CONTROLS).tipping_bias is None
    assert fuse(model(), large, CONTROLS).tipping_bias == np.inf


def test_probabilities_are_the_posteriors():
    result = fuse(model(), TRIAL, CONTROLS)
    law = stats.norm(*result.effect().iloc[0, :2])
    assert result.probability(below=0) == pytest.approx(law.cdf(0))
    assert result.probability(above=0.3) == pytest.approx(law.sf(0.3))
    assert result.probability(0.3, 0.1) == pytest.approx(law.cdf(0.3) - law.cdf(0.1))
    assert result.probability(below=1, scale="ratio") == pytest.approx(law.cdf(0), abs=0.01)
    for bad in {}, {"below": 0, "above": 1}, {"below": np.nan}:
        with pytest.raises(pf.InputError, match="below"):
            result.probability(**bad)


@pytest.mark.parametrize("bound", [{"max_bias": 0.1}, {"max_type_1_error": 0.06}])
def test_a_bounded_probability_agrees_with_the_interval(bound):
    result = fuse(model(), TRIAL, CONTROLS, **bound)
    lower, upper = result.effect(level=0.9)[ENDS].iloc[0]
    assert result.probability(above=lower) == pytest.approx(0.95, abs=1e-3)
    assert result.probability(below=upper) == pytest.approx(0.95, abs=1e-3)
    assert result.probability(below=-50) < 1e-6 and result.probability(below=50) > 1 - 1e-6


def test_a_bound_that_is_costly_or_unsafe_is_queried():
    assert "Leave out eta and grid" in fuse(model(), TRIAL, BOTH, eta=1, max_bias=0.2).warnings[0]
    rng = np.random.default_rng(0)
    counts = [rows(rng, 400, family="negative_binomial") for _ in range(2)]
    for variance in "model", "robust":
        found = fuse(model("poisson"), *counts, max_type_1_error=0.1, variance=variance).warnings
        assert any("bound may not hold" in text for text in found) == (variance == "model")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("max_bias", bad) for bad in (-0.1, np.inf, np.nan, "0.1", True, [0.1])),
        *(("max_type_1_error", bad) for bad in (0, 1, 10, "0.1")),
    ],
)
def test_bad_bounds_are_named(name, value):
    with pytest.raises(pf.InputError, match=name):
        pf.fuse(model(), TRIAL, CONTROLS, **{name: value})
