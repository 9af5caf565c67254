"""The standard priors, against RBesT's published answers and brute-force integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pycausl_fusion as pf

PRIORS = ["normalised power prior", "commensurate prior", "robust MAP"]
NUMBERS = ["estimate", "sd", "lower", "upper"]
PLAIN = pf.FrugalModel("Y ~ T", "T")
# Placebo responders and patients in RBesT's ankylosing spondylitis vignette.
PLACEBO = [(23, 107), (12, 44), (19, 51), (9, 39), (39, 139), (6, 20), (9, 78), (10, 35)]

pytestmark = pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")


def fused(trial, external, model=PLAIN, **options):
    return pf.fuse(model, trial, external, eta=0.5, criterion="analytic", **options)


def counts(*arms):
    parts = [pd.DataFrame({"Y": 1 * (np.arange(n) < y), "T": t}) for t, (y, n) in enumerate(arms)]
    return pd.concat(parts, ignore_index=True)


def normal(rng, n, mean, arms=1):
    return pd.DataFrame({"Y": rng.normal(mean, 2, n), "T": np.arange(n) % arms})


def moments(grid, density):
    mean = np.average(grid, weights=density)
    return mean, np.average((grid - mean) ** 2, weights=density) ** 0.5


def coefficient(result, method, term="Intercept", **hyperparameters):
    table = result.compare(method, hyperparameters=hyperparameters)
    found = table.attrs["priors"][method]["coefficients"][term]
    return found["mean"], found["sd"]


def test_rbests_map_prior_and_probability_come_back():
    studies = {f"study {i}": pf.Published(n=n, events=y) for i, (y, n) in enumerate(PLACEBO)}
    result = fused(counts((1, 6), (14, 24)), studies)
    table = result.compare("robust MAP", hyperparameters={"treated_shapes": (0.5, 1)})
    found = table.attrs["priors"]["robust MAP"]
    expected = {"mean": 0.2583, "sd": 0.0874, "lower": 0.1109, "upper": 0.4714}
    assert found["map_prior"] == pytest.approx(expected, abs=2e-4)
    assert found["probability_above_null"] == pytest.approx(0.9913, abs=1e-3)


@pytest.mark.parametrize(("own", "other"), [((6, 30), (0, 40)), ((0, 25), (30, 200))])
def test_exact_binomial_priors_equal_integration_on_a_grid(own, other):
    result = fused(counts(own, (9, 30)), pf.Published(events=other[0], n=other[1]))
    x = np.linspace(-25, 8, 661)
    risk = special.expit(x)
    likelihood, external = (stats.binom.pmf(y, n, risk) for y, n in (own, other))

    powers = (np.arange(2000)[:, None] + 0.5) / 2000
    betas = stats.beta.pdf(risk, 1 + powers * other[0], 1 + powers * (other[1] - other[0]))
    power = betas.mean(axis=0) * risk * (1 - risk)

    def kernel(sd):
        values = stats.norm.pdf(x[:, None] - x, scale=sd)
        return values / values[330].sum()

    quantiles = (np.arange(60) + 0.5) / 60
    gaps = np.exp(-((x[:, None] - x[0]) ** 2) / 2 * (taus := np.linspace(0.002, 25, 3000)))
    slab = gaps @ (np.sqrt(taus / (2 * np.pi)) * stats.halfnorm.pdf(taus, scale=5)) * 25 / 3000
    steps = np.abs(np.arange(661)[:, None] - np.arange(661))
    blur = 0.9 * slab[steps] * 0.05 + 0.1 * kernel(200**-0.5)
    commensurate = blur @ (external * stats.norm.pdf(x, scale=10))
    kernels = map(kernel, stats.halfnorm.ppf(quantiles))
    predictive = sum(k @ (k @ external * stats.norm.pdf(x, scale=2)) for k in kernels)
    robust = 0.8 * predictive / predictive.sum() + 0.2 * risk * (1 - risk) * 0.05

    for method, prior in zip(PRIORS, (power, commensurate, robust), strict=True):
        expected = 10 / 32 - moments(risk, prior * likelihood)[0]
        assert result.compare(method)["estimate"].iloc[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("gap", [0.0, 0.6, 4.0])
def test_normal_priors_on_two_sources_equal_integration_on_a_grid(gap):
    rng = np.random.default_rng(1)
    trial, sources = normal(rng, 200, 0, 2), {"a": normal(rng, 300, 0), "b": normal(rng, 900, gap)}
    result, controls = fused(trial, sources), trial.Y[trial["T"] == 0]
    pooled = trial.groupby("T").Y.var(ddof=0).mean()
    x = np.linspace(-2, 2, 401)
    likelihood = stats.norm.pdf(x, controls.mean(), np.sqrt(pooled / 100))
    y, v = np.array([(s.Y.mean(), s.Y.var(ddof=0) / len(s)) for s in sources.values()]).T

    quantiles = (np.arange(4000)[:, None] + 0.5) / 4000
    precisions = np.where(quantiles < 0.9, stats.halfnorm.ppf(quantiles / 0.9 % 1) * 5, 200)
    sds = np.sqrt(1 / np.sum(1 / v) + pooled / precisions)
    prior = stats.norm.pdf(x, np.average(y, weights=1 / v), sds).mean(axis=0)
    expected = moments(x, prior * likelihood)
    assert coefficient(result, PRIORS[1]) == pytest.approx(expected, abs=2e-3)

    taus = stats.halfnorm.ppf(quantiles) * 0.7
    totals = v + taus**2
    spread = 1 / np.sum(1 / totals, axis=1, keepdims=True)
    centres = spread * np.sum(y / totals, axis=1, keepdims=True)
    weights = stats.norm.pdf(y[0] - y[1], scale=np.sqrt(totals.sum(axis=1)))
    weights /= weights.sum()
    informative = weights @ stats.norm.pdf(x, centres, np.sqrt(spread + taus**2))
    prior = 0.7 * informative + 0.3 * stats.norm.pdf(x, weights @ centres, 5)
    found = coefficient(result, PRIORS[2], tau_scale=0.7, vague_weight=0.3, vague_sd=5)
    assert found == pytest.approx(moments(x, prior * likelihood), abs=2e-3)

    # The power prior borrows the log variance too, which is independent of the mean.
    logits = np.linspace(-14, 7, 150)
    powers = special.expit(np.stack(np.meshgrid(logits, logits), axis=-1).reshape(-1, 2))
    weights = np.prod(powers * (1 - powers), axis=1)
    logs = np.log(v * [300, 900]), np.array([2 / 300, 2 / 900]), np.log(pooled), 2 / 200
    for values, variances, own, variance in (logs, (y, v, controls.mean(), pooled / 100)):
        spread = 1 / (powers @ (1 / variances))
        centres = spread * (powers @ (values / variances))
        weights *= stats.norm.pdf(own, centres, np.sqrt(spread + variance))
    means = own + (centres - own) * variance / (spread + variance)
    assert coefficient(result, PRIORS[0])[0] == pytest.approx(moments(means, weights)[0], abs=3e-3)
    found = result.compare(PRIORS[0]).attrs["priors"][PRIORS[0]]["powers"]
    assert found == pytest.approx(np.average(powers, axis=0, weights=weights), abs=0.01)


def test_a_small_trials_likelihood_is_exact_beside_two_external_arms():
    own, other = [(7, 60), (2, 60)], [(50, 400), (25, 400)]
    result = fused(counts(*own), counts(*other))
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 3, 301)] * 2), axis=-1).reshape(-1, 2)
    logits = grid.cumsum(axis=1)
    likelihood = stats.binom.pmf(*np.transpose(own), special.expit(logits)).prod(axis=1)
    y, n = np.transpose(other)
    spread = np.diag(1 / y + 1 / (n - y)) + np.array([[1, 1], [1, 2]])
    prior = stats.multivariate_normal.pdf(logits, special.logit(y / n), spread)
    found = coefficient(result, PRIORS[1], "T", spike_probability=1, spike_precision=1)
    assert found == pytest.approx(moments(grid[:, 1], prior * likelihood), abs=0.015)


def test_extreme_hyperparameters_give_the_trial_alone_or_pooling(trial, external):
    # Of a whole margin, pooling would also borrow the variance, which two of the priors do not.
    result = fused(trial, external, pf.FrugalModel("Y ~ C * T", "T", adjust=["Z"]), share="effect")
    alone, pooled = result.compare(["trial frugal fit", "naive pooling"])[NUMBERS].to_numpy()
    none = {"spike_probability": 0, "slab_scale": 1e-6, "vague_weight": 1, "vague_sd": 1e3}
    full = {"spike_probability": 1, "spike_precision": 1e9, "vague_weight": 0, "tau_scale": 1e-6}
    for chosen, shapes, expected in ((none, (1, 1e7), alone), (full, (1e5, 1), pooled)):
        table = result.compare(PRIORS, hyperparameters={**chosen, "power_shapes": shapes})
        assert table[NUMBERS].to_numpy() == pytest.approx(np.tile(expected, (3, 1)), abs=6e-3)


@settings(max_examples=4)
@given(st.floats(-6, 6), st.floats(-4, 4), st.floats(-1e3, 1e3))
def test_units_and_the_order_of_sources_do_not_matter(outcome, modifier, origin):
    rng, model = np.random.default_rng(2), pf.FrugalModel("Y ~ X * T", "T")
    frames = [normal(rng, 300, m, 2).assign(X=rng.normal(size=300)) for m in (0, 0.1, 0.7)]
    moved = [
        f.assign(Y=(f.Y + origin) * 10**outcome, X=(f.X + origin / 50) * 10**modifier)
        for f in frames
    ]
    first = fused(frames[0], {"a": frames[1], "b": frames[2]}, model).compare(PRIORS)
    second = fused(moved[0], {"b": moved[2], "a": moved[1]}, model).compare(PRIORS)
    assert second[NUMBERS].to_numpy() / 10**outcome == pytest.approx(
        first[NUMBERS].to_numpy(), abs=0.015
    )


def test_rows_fits_and_summaries_agree():
    rng = np.random.default_rng(3)
    trial, rows = normal(rng, 100, 0, 2), normal(rng, 200, 0.3)
    summary = pf.Published(n=200, mean=rows.Y.mean(), sd=rows.Y.std())
    expected = fused(trial, rows).compare(PRIORS)[NUMBERS].to_numpy()
    for other in (pf.fit(PLAIN, rows, coding=trial), summary):
        found = fused(trial, other).compare(PRIORS)[NUMBERS].to_numpy()
        assert found == pytest.approx(expected, abs=1e-4)


def test_weighted_controls_count_as_their_effective_number():
    trial, rows = counts((6, 30), (12, 30)), counts((40, 200))
    weighted = fused(trial, rows.assign(w=7.0 * (rows.index % 2)), weights="w").compare(PRIORS)
    halved = fused(trial, counts((20, 100))).compare(PRIORS)
    assert weighted[NUMBERS].to_numpy() == pytest.approx(halved[NUMBERS].to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"tau": 1}, "'tau' is not a hyperparameter"),
        ({"tau_scale": 0}, "tau_scale=0"),
        ({"vague_weight": 20}, "vague_weight=20"),
        ({"power_shapes": 1}, "two shapes"),
        (0.5, "Give a mapping"),
    ],
)
def test_bad_hyperparameters_are_refused(paper_result, chosen, message):
    with pytest.raises(pf.InputError, match=message):
        paper_result.compare(hyperparameters=chosen)
