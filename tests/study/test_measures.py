"""Each measure, and its Monte Carlo error against the spread of repeated studies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pycausl_fusion._study.measures import MEASURES, performance


def simulated(rng, count, truth=2.0, null=0.0):
    """An estimator with bias 0.3 and variance 0.64, beside an unbiased one of variance 1."""
    noise = rng.normal(size=count)
    estimate = truth + 0.3 + 0.8 * (0.6 * noise + 0.8 * rng.normal(size=count))
    half = rng.choice([1.0, 2.0], count)
    values = np.column_stack([estimate, half / 2, estimate - half, estimate + half])
    return performance(values, rng.random(count), np.full(count, truth), truth + noise, null)


def test_measures_and_their_errors_are_calibrated():
    rng = np.random.default_rng(0)
    studies = pd.DataFrame(simulated(rng, 400) for _ in range(1000))
    error, halves = stats.norm(0.3, 0.8), np.array([1.0, 2.0])
    expected = {
        "eta": 0.5,
        "bias": 0.3,
        "variance": 0.64,
        "mse": 0.73,
        "mse_reduction": 0.27,
        "coverage": np.mean(error.cdf(halves) - error.cdf(-halves)),
        "width": 3.0,
        "power": np.mean(error.sf(halves - 2) + error.cdf(-halves - 2)),
    }
    for name, value in expected.items():
        assert studies[name].mean() == pytest.approx(value, abs=4 * studies[name].sem()), name
        assert studies[f"{name}_mcse"].mean() == pytest.approx(studies[name].std(), rel=0.08), name


@pytest.mark.parametrize("null", [0.0, 1.0])
def test_rejections_are_type_1_errors_only_under_the_null(null):
    rng = np.random.default_rng(1)
    none, some = simulated(rng, 200, null, null), simulated(rng, 200, null + 1e-6, null)
    assert none["type_1_error"] == pytest.approx(1 - none["coverage"]) and np.isnan(none["power"])
    assert some["power"] > 0 and np.isnan(some["type_1_error"])


def test_the_variances_error_allows_for_heavy_tails():
    errors = np.random.default_rng(2).laplace(size=200_000)
    values = np.column_stack([errors, np.full((len(errors), 3), np.nan)])
    measures = performance(values, errors, np.zeros(len(errors)), errors, 0.0)
    assert measures["variance_mcse"] == pytest.approx(np.sqrt((24 - 4) / len(errors)), rel=0.05)
    assert (
        measures["intervals"] == 0
        and np.isnan([measures["coverage"], measures["type_1_error"]]).all()
    )


@given(st.lists(st.one_of(st.none(), st.floats(-5, 5)), min_size=1, max_size=8))
def test_failures_are_counted_and_leave_the_others_measures_alone(errors):
    def measured(estimates):
        values = estimates[:, None] + np.array([0, 0, -1, 1])
        ones = np.ones(len(estimates))
        return performance(values, ones, ones, 3 * ones, 0.0)

    estimates = np.array(errors, dtype=float)
    measures, kept = measured(estimates), measured(estimates[~np.isnan(estimates)])
    assert (measures["replicates"], measures["failed"]) == (len(errors), errors.count(None))
    assert [measures[m] for m in MEASURES] == pytest.approx(
        [kept[m] for m in MEASURES], nan_ok=True
    )
