"""causl's arguments on the Python back end. The numbers themselves are in test_replay.py."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pycausl_fusion as pf
from pycausl_fusion._validation.distributions import LIMIT, largest_z
from pycausl_fusion.causl import causl_model, fit_causl, ll_frugal, rfrugal, rfrugalParam

FORMULAS = ["z ~ 1", "x ~ z", "y ~ x", "~ 1"]
PARS = {
    "z": {"beta": 0, "phi": 1},
    "x": {"beta": [0, 0.5], "phi": 1},
    "y": {"beta": [0, 0.5], "phi": 0.5},
    "cop": {"beta": 1},
}
TWO = [["z ~ 1", "w ~ 1"], *FORMULAS[1:]]
TWO_PARS = PARS | {"w": {"beta": 0, "phi": 1}}


def test_each_call_draws_new_rows_unless_it_has_a_seed():
    first, second = rfrugalParam(1e2, pars=PARS), rfrugalParam(100, pars=PARS)
    assert list(first) == ["z", "x", "y"] and not first.equals(second)
    assert rfrugalParam(100, pars=PARS, seed=first.attrs["seed"]).equals(first)


def test_a_model_is_a_snapshot_that_modify_copies():
    pars = copy.deepcopy(PARS)
    model = pickle.loads(pickle.dumps(causl_model(FORMULAS, pars=pars)))
    pars["z"]["beta"] = 99
    shifted = model.modify(pars={"y": {"beta": [3, 0.5], "phi": 0.5}})
    gap = rfrugal(10, shifted, seed=1) - rfrugal(10, model, seed=1)
    np.testing.assert_allclose(gap, [[0, 0, 3]] * 10)
    assert repr(model) == "Frugal model with variables z, x, y"


@given(st.floats(-3, 3), st.floats(0.1, 5), st.floats(-2, 2))
def test_ll_frugal_is_a_bivariate_normal(link, phi, slope):
    dat = rfrugalParam(20, pars=PARS, seed=1).set_axis(list("abcdefghijklmnopqrst"))
    pars = PARS | {"y": {"beta": [1, slope], "phi": phi}, "cop": {"beta": link}}
    covariance = np.tanh(link / 2) * np.sqrt(phi)
    law = stats.multivariate_normal([0, 0], [[1, covariance], [covariance, phi]])
    expected = law.logpdf(np.column_stack([dat["z"], dat["y"] - 1 - slope * dat["x"]]))
    found = ll_frugal(pars, dat, FORMULAS)
    assert found.index.equals(dat.index)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_ll_frugal_reads_pair_copulas_as_partial_correlations():
    ties = {"y": {"w": {"beta": -1}, "z": {"beta": 2}}}
    dat = rfrugalParam(20, TWO, pars=TWO_PARS | {"cop": ties}, seed=1)
    plain = np.tanh(-0.5) * np.sqrt(1 - np.tanh(1) ** 2)
    matrix = {"beta": [[0, 2, 2 * np.arctanh(plain)]]}
    paired, joint = (ll_frugal(TWO_PARS | {"cop": each}, dat, TWO) for each in (ties, matrix))
    np.testing.assert_allclose(paired, joint)


@pytest.mark.parametrize("code", [1, 2, 3, 4])
def test_tau_is_kendalls(code):
    pars = PARS | {"y": {"beta": [0, 0], "phi": 1}, "cop": {"y": {"z": {"tau": 0.4}}}}
    dat = rfrugalParam(5000, family=[1, 1, 1, code], pars=pars, seed=1)
    assert stats.kendalltau(dat["z"], dat["y"]).statistic == pytest.approx(0.4, abs=0.03)


def test_a_matrix_under_inversion_follows_causl_and_warns():
    with pytest.warns(pf.FusionWarning, match="every tie the last"):
        wide = rfrugalParam(9, TWO, pars=TWO_PARS | {"cop": {"beta": [[5, 5, 1]]}}, seed=1)
    assert wide.equals(rfrugalParam(9, TWO, pars=TWO_PARS, seed=1))


def test_a_fit_recovers_the_parameters_and_can_be_simulated_from():
    dat = rfrugalParam(4000, pars=PARS, seed=2)
    fit = fit_causl(dat, ["y ~ x", "z ~ 1", "~ 1"])
    assert np.all(np.abs(fit.par - [0, 0.5, 0, 1, 0.5, 1]) < 3.5 * fit["se"])
    assert fit.pars["y"]["beta_se"]["x"] == fit.se[1] and "cop_y_z" in repr(fit)
    again = rfrugalParam(4000, pars=PARS | fit.pars, seed=3)
    assert largest_z(dat, again, list(dat)) < LIMIT
    assert largest_z(dat, again.assign(y=again["y"] * 1.2), list(dat)) > LIMIT


def test_a_link_is_honoured_and_the_sandwich_is_optional(data):
    formulas = ["y.Gamma ~ arm", "w ~ 1", "~ 1"]
    logged = fit_causl(data, formulas, [3, 1, 1], control={"sandwich": False})
    plain = fit_causl(data, formulas, ["Gamma", "gaussian", 1], {"y.Gamma": "identity"})
    assert logged.sandwich is None and list(logged.table()) == ["estimate", "se"]
    assert plain.par[0] == pytest.approx(np.exp(logged.par[0]))


@pytest.mark.parametrize(
    ("code", "own", "truth"),
    [
        (6, {"beta": 0.3, "phi": 0.5}, [0.3]),
        (10, {"beta": [0.5, -0.5], "nlevel": 3}, [0.5, -0.5]),
        (11, {"beta": [-1, 0.5], "nlevel": 3}, [-1, 0.5]),
    ],
)
def test_the_codes_that_causl_refuses_are_drawn_and_fitted(code, own, truth):
    pars = PARS | {"z": own, "x": {"beta": 0}}
    dat = rfrugalParam(2000, ["z ~ 1", "x ~ 1", "y ~ x", "~ 1"], [code, 5, 1, 1], pars, seed=1)
    formulas, family = ["y ~ x", "z ~ 1", "~ 1"], [1, code, 1]
    fit = fit_causl(dat, formulas, family)
    betas = slice(len(truth) + 3)
    assert np.all(np.abs(fit.par[betas] - [0, 0.5, *truth, 1]) < 3.5 * fit.se[betas])
    assert ll_frugal(fit.pars, dat, formulas, family).sum() == pytest.approx(fit.ll)


def test_a_second_outcome_is_tied_to_the_first():
    formulas = ["z ~ 1", "x ~ 1", ["y ~ 1", "w ~ 1"], "~ 1"]
    ties = {"y": {"z": {"beta": 0}}, "w": {"z": {"beta": 0}, "y": {"beta": 2}}}
    pars = dict.fromkeys("zxyw", PARS["z"]) | {"cop": ties}
    dat = rfrugalParam(5000, formulas, pars=pars, seed=1)
    np.testing.assert_allclose(dat.corr()["w"], [0, 0, np.tanh(1), 1], atol=0.05)


def test_incomplete_rows_are_dropped_aloud(data):
    holed = data.assign(w=data["w"].where(data.index > 2))
    before = holed.copy()
    with pytest.warns(pf.FusionWarning, match="3 row"):
        fit = fit_causl(holed, ["v ~ 1", "w ~ 1", "~ 1"])
    assert fit.ll == pytest.approx(fit_causl(data[3:], ["v ~ 1", "w ~ 1", "~ 1"]).ll)
    pd.testing.assert_frame_equal(holed, before)


def test_an_unknown_control_warns():
    with pytest.warns(pf.FusionWarning, match="'quite'"):
        rfrugalParam(5, pars=PARS, control={"quite": True})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formulas": FORMULAS[:3]}, "four entries"),
        ({"formulas": ["z ~ y", *FORMULAS[1:]]}, "circle"),
        ({"formulas": ["z ~ 1", "z ~ 1", "y ~ z", "~ 1"]}, "two formulas"),
        ({"family": [1, 7, 1, 1]}, "family code 7"),
        ({"family": [1, 1, 1, 9]}, "copula code 9"),
        ({"family": [[1, 1], 1, 1, 1]}, "one value for each"),
        ({"family": [10, 1, 1, 1]}, "nlevel"),
        ({"link": {"Y": "log"}}, "Did you mean 'y'"),
        ({"link": ["identity", "logit", "identity"]}, "gaussian link"),
        ({"pars": None}, "no entry"),
        ({"pars": PARS | {"z": {"beta": 0}}}, "'phi'"),
        ({"pars": PARS | {"x": {"beta": 0, "phi": 1}}}, "2 finite"),
        ({"pars": PARS | {"x": {"beta": "a", "phi": 1}}}, "Give numbers"),
        ({"pars": PARS | {"cop": {"y": {"w": {"beta": 1}}}}}, "'w', which is not used"),
        ({"dat": pd.DataFrame({"z": range(5)})}, "also draws"),
        ({"method": "inverse"}, "inversion"),
    ],
)
def test_bad_simulation_arguments(changes, message):
    with pytest.raises(pf.InputError, match=message):
        rfrugalParam(5, **{"pars": PARS} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formulas": ["w ~ arm", "~ 1"]}, "one covariate or more"),
        ({"formulas": ["w ~ v", "v ~ 1", "~ 1"]}, "none can be the outcome"),
        ({"formulas": ["w ~ 1", "v ~ 1", "~ v"]}, "also on the right"),
        ({"formulas": ["w ~ 1", "q ~ 1", "~ 1"]}, "'q' is not in the data"),
        ({"family": [1, 1]}, "2 families"),
        ({"family": [3, 1, 1]}, "positive"),
        ({"other_pars": {"y": {"df": 3}}}, "not used"),
        ({"method": "dissmann"}, "optim"),
    ],
)
def test_bad_fit_arguments(changes, message, data):
    with pytest.raises(pf.InputError, match=message):
        fit_causl(data, **{"formulas": ["w ~ arm", "v ~ 1", "~ 1"]} | changes)
