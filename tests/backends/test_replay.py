"""The Python back end against recordings of causl and loo. These need no R."""

import numpy as np
import pytest
from scipy import special

import pycausl_fusion as pf
from tests.backends import recordings
from tests.backends.recordings import FITS, SCORES, SIMULATIONS, Z_LIMIT


@pytest.mark.parametrize("name", FITS)
def test_fit_equals_causls(name, data):
    assert not recordings.beyond_tolerance(FITS[name], data, "python")


def test_a_maximum_at_the_edge_is_causls_and_is_doubted(data):
    recordings.assert_stops_at_the_edge(data, "python")


@pytest.mark.parametrize("name", SIMULATIONS)
def test_draws_have_causls_distribution(name, data):
    assert recordings.largest_z(name, recordings.redraw(name, data, "python")) < Z_LIMIT


def test_the_moments_notice_claytons_other_link(data):
    unconverted = SIMULATIONS["clayton"]["arguments"]["pars"]
    drawn = recordings.redraw("clayton", data, "python", pars=unconverted)
    assert recordings.largest_z("clayton", drawn) > Z_LIMIT


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
@pytest.mark.parametrize("case", SCORES.values(), ids=SCORES)
def test_scores_equal_loos(case, data):
    means = case["spread"] * special.ndtri((np.arange(400) + 0.5) / 400)
    loglik = -np.square(means[:, None] - data["w"].to_numpy()[:20]) / 2
    found = pf.loo(loglik)
    np.testing.assert_allclose(found.pointwise, case["loo"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.pareto_k, case["pareto_k"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(pf.waic(loglik).pointwise, case["waic"], rtol=0, atol=1e-8)
