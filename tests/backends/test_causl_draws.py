"""Simulation through causl, live."""

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion import Simulator, Tie, Variable
from pycausl_fusion._validation.distributions import LIMIT, largest_z
from tests.backends import recordings
from tests.backends.recordings import SIMULATIONS, Z_LIMIT

pytestmark = pytest.mark.usefixtures("causl")

SLOW = {"gumbel": 400, "frank": 400, "joe": 400}
OTHER_NUMBERS = {"multivariate", "rejection", "plasmode"}


@pytest.mark.filterwarnings("ignore:R warned. Quantiles numerically")
@pytest.mark.parametrize("name", SIMULATIONS)
def test_draws_are_plain_causls(name, data):
    drawn = recordings.redraw(name, data, "r", **{"n": SLOW[name]} if name in SLOW else {})
    assert recordings.largest_z(name, drawn) < Z_LIMIT
    if name not in OTHER_NUMBERS | set(SLOW):
        np.testing.assert_allclose(drawn[:3], pd.DataFrame(SIMULATIONS[name]["head"]), atol=1e-9)


def normal(formula, *beta, **others):
    return Variable(formula, beta=beta, phi=1, **others)


ARM = Variable("T ~ 1", "binomial", [0])
SIMULATORS = {
    "terms": Simulator(
        [
            normal("größe ~ I(U - 0.5) + log(L):T + I(L > 1 & !U) + offset(-U^2)", 0, 1, 1, 1),
            Variable("U ~ 1", "binomial(probit)", [0.3]),
            Variable("L ~ T", "lognormal", [0, 0.5], 0.3),
            ARM,
        ]
    ),
    "tied levels": Simulator(
        [
            normal("Z ~ 1", 0),
            Variable("K ~ 1", "ordinal", [-1, 1], ties=[Tie("Z", [2])], levels=["a", "é", "c"]),
            Variable("Y ~ K", "lognormal", [0, 1, -1], 0.5, [Tie("Z", [1])]),
        ]
    ),
    "clayton": Simulator(
        [ARM, normal("Z ~ 1", 0), normal("Y ~ 1", 0, ties=[Tie("Z", [-1, 2], "~ T", "clayton")])]
    ),
    "binary last": Simulator(
        [ARM, normal("Z ~ 1", 0), normal("Y ~ 1", 0, ties=[Tie("Z", [1]), Tie("T", [2])])]
    ),
    "joint": Simulator(
        [
            ARM,
            normal("A ~ 1", 0),
            Variable("B ~ 1", "binomial", [0], ties=[Tie("A", [1.5, -1], "~ T")]),
            normal("C ~ 1", 0, ties=[Tie("B", [-1])]),
            normal("Y ~ T", 0, 1, ties=[Tie("A", [1]), Tie("B", [1.5]), Tie("C", [-1, 1], "~ T")]),
        ],
        "joint",
    ),
}


@pytest.mark.parametrize("do", [None, {"T": 1}])
@pytest.mark.parametrize("name", SIMULATORS)
def test_both_simulators_draw_one_distribution(name, do):
    do = do and {"Z" if name == "tied levels" else "T": 1}
    ours, theirs = (
        pf.simulate(SIMULATORS[name], 20_000, do=do, backend=b) for b in ("python", "auto")
    )
    assert theirs.attrs["backend"] == "r", theirs.attrs
    pd.testing.assert_series_equal(ours.dtypes, theirs.dtypes)
    assert largest_z(ours, theirs, list(ours)) < LIMIT


def test_supplied_columns_come_back_unchanged(data):
    given = pd.concat([data[["w"]]] * 100).assign(
        site=np.resize(["é", "NA"], 10_000), note=pd.array([None, 1] * 5000, dtype="Int64")
    )
    simulator = Simulator([normal("Y ~ site * scale(w)", 0, 1, 0.5, -1, ties=[Tie("w", [1])])])
    ours, theirs = (pf.simulate(simulator, given=given, backend=b) for b in ("python", "r"))
    pd.testing.assert_frame_equal(theirs[list(given)], given)
    assert largest_z(ours, theirs, ["site", "w", "Y"]) < LIMIT


@pytest.mark.parametrize("seed", [0, 2**31 - 1, 2**70])
def test_seeds_are_honoured(seed):
    first, again, other = (
        pf.simulate(SIMULATORS["clayton"], 1, seed=s, backend="r") for s in (seed, seed, seed + 1)
    )
    assert first.equals(again) and not first.equals(other)


def test_impossible_parameters_are_an_input_error():
    negative = Simulator([Variable("G ~ 1", "gamma(identity)", [-1], 1)])
    for backend in ("r", "auto"):
        with pytest.raises(pf.InputError, match="'G'"):
            pf.simulate(negative, 10, backend=backend)
