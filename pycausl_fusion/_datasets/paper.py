"""The simulated design of Lin, Tarp and Evans, Section 5."""

from __future__ import annotations

import math
from numbers import Real

import pandas as pd

from pycausl_fusion import _checks, _progress
from pycausl_fusion._datasets import draw
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._simulation.simulator import Simulator, Tie, Variable

COLUMNS = ["Y", "T", "C", "Z"]
TRIAL_SIZE, EXTERNAL_SIZE = 500, 1000


def model() -> FrugalModel:
    return FrugalModel("Y ~ C * T", "T", covariates=["Z ~ C"], copula="~ T")


def trial_simulator() -> Simulator:
    return _simulator(Variable("T ~ 1", "binomial", [0.0]), 0.0, 0.0)


def external_simulator(omega: float, centred: bool = True) -> Simulator:
    """The outcome has omega * (U - 1/2) when `centred`, and otherwise omega * U."""
    if isinstance(omega, bool) or not isinstance(omega, Real) or not math.isfinite(omega):
        raise InputError(f"omega={omega!r} cannot be used. Give a finite number, such as 0.4.")
    beta = {"Intercept": -3.0, "C": 1.0, "Z": 1.0, "U": omega, "C:Z": 1.0}
    shift = -omega / 2 if _checks.flag("centred", centred) else 0.0
    return _simulator(Variable("T ~ C * Z + U", "binomial", beta), omega, shift)


def _simulator(treatment: Variable, omega: float, shift: float) -> Simulator:
    beta = {"Intercept": 1 + shift, "C": 1.0, "T": 0.1, "U": omega, "C:T": 0.1}
    return Simulator(
        [
            Variable("U ~ 1", "binomial", [0.0], hidden=True),
            Variable("C ~ 1", "binomial", [0.0]),
            Variable("Z ~ C", "gaussian", [1.0, 1.0], phi=1.0),
            treatment,
            Variable("Y ~ C * T + U", "gaussian", beta, 1.0, [Tie("Z", [1.0, 2.5], "~ T")]),
        ]
    )


@_progress.steps("simulating")
def sample(
    omega: float,
    seed: int,
    n_trial: int = TRIAL_SIZE,
    n_external: int = EXTERNAL_SIZE,
    centred: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    _checks.whole_number("n_trial", n_trial, 1)
    _checks.whole_number("n_external", n_external, 1)
    first, second = draw.seeds(seed, 2)
    return (
        draw.rows(trial_simulator(), n_trial, first)[COLUMNS],
        draw.rows(external_simulator(omega, centred), n_external, second)[COLUMNS],
    )
