"""The Python scores against R's loo, live. These do not need causl."""

import numpy as np
import pytest

import pycausl_fusion as pf

pytestmark = pytest.mark.usefixtures("loo")


def matrix(draws, rows, spread):
    rng = np.random.default_rng(draws)
    return -np.square(rng.normal(0, spread, (draws, 1)) - rng.normal(size=rows)) / 2


def assert_same(ours, theirs):
    for name in ("pointwise", "pointwise_p", "pareto_k", "elpd", "se"):
        if getattr(ours, name) is not None:
            np.testing.assert_allclose(getattr(theirs, name), getattr(ours, name), 0, 1e-8)
    assert ours.warnings == theirs.warnings


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
@pytest.mark.parametrize("score", [pf.loo, pf.waic])
@pytest.mark.parametrize("shape", [(2000, 300, 0.1), (500, 30, 2.0), (100, 1, 0.3), (12, 3, 0.3)])
def test_scores_agree(score, shape):
    assert_same(score(matrix(*shape)), score(matrix(*shape), backend="r"))


def test_relative_efficiencies_reach_loo():
    loglik, r_eff = matrix(1000, 20, 0.2), np.linspace(0.1, 1.5, 20)
    theirs = pf.loo(loglik, r_eff, backend="r")
    assert_same(pf.loo(loglik, r_eff), theirs)
    assert np.abs(theirs.pareto_k - pf.loo(loglik).pareto_k).max() > 0.01


def test_a_heavy_tail_warns_once():
    with pytest.warns(pf.FusionWarning, match="Pareto k is above") as caught:
        pf.loo(matrix(500, 30, 2.0), backend="r")
    assert len(caught) == 1
