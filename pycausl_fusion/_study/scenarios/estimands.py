"""What a study estimates, the ATE and a CATE for each group, and their true values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._data.columns import Column, ColumnType, label, read
from pycausl_fusion._distributions.interface import location_of
from pycausl_fusion._effects.summaries import contrast
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import TRIAL
from pycausl_fusion._model.structure import structure
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.predictors import predictors
from pycausl_fusion._simulation.simulator import (
    Simulator,
    Variable,
    family_of,
    formula_of,
    levels_in,
    name_of,
)

ATE = "ATE"
_POPULATION = 400_000


def names(by: Sequence[str], keys: Iterable[Any]) -> list[str]:
    """Such as 'C=1', or 'C=1, sex=F'."""
    return [
        ", ".join(
            f"{column}={label(value)}"
            for column, value in zip(by, key if isinstance(key, tuple) else [key], strict=True)
        )
        for key in keys
    ]


def _members(frame: pd.DataFrame, by: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    """The rows of each estimand."""
    rows = {ATE: np.arange(len(frame))}
    if by:
        keys = [_checks.column(frame, name, TRIAL) for name in by]
        found = keys[0].groupby(keys, observed=True, sort=True).indices
        rows.update(zip(names(by, found), map(np.asarray, found.values()), strict=True))
    return rows


def _averaged(frame: pd.DataFrame, by: Sequence[str], arms: Array) -> dict[str, Array]:
    return {name: arms[:, rows].mean(axis=1) for name, rows in _members(frame, by).items()}


@dataclass(frozen=True, eq=False)
class Population:
    """Each estimand's mean outcome under control and under treatment."""

    means: Mapping[str, Array]


def true_values(truth: Any, trial: pd.DataFrame, by: Sequence[str], scale: str) -> dict[str, float]:
    if isinstance(truth, Mapping):
        return dict(truth)
    means = truth.means if isinstance(truth, Population) else _by_rows(truth, trial, by)
    found = {name: float(contrast(arms[0], arms[1], scale)) for name, arms in means.items()}
    risks = all(np.all((arms > 0) & (arms < 1)) for arms in means.values())
    if not np.isfinite(list(found.values())).all() or (scale == "odds_ratio" and not risks):
        raise InputError(f"The true means have no finite {scale}. Check truth, or change scale.")
    return found


def _by_rows(truth: Any, trial: pd.DataFrame, by: Sequence[str]) -> dict[str, Array]:
    given = truth(trial.copy())
    try:
        control, treated = given if isinstance(given, tuple | list) else ()
        arms = np.array([np.broadcast_to(arm, len(trial)) for arm in (control, treated)], float)
    except (TypeError, ValueError):
        raise InputError(
            "truth must return a pair: each trial row's mean outcome under control, and under "
            "treatment."
        ) from None
    return _averaged(trial, by, arms)


def of_simulator(model: FrugalModel, simulator: Simulator, by: Sequence[str]) -> Any:
    """Exact in each trial if the model has all the outcome's inputs; else the population's."""
    variables = {name_of(variable): variable for variable in simulator.variables}
    for name in (name for name in structure(model).columns if name not in variables):
        raise InputError(
            f"The model uses column {name!r}, which the trial's simulator does not make. "
            f"It makes {listed(variables, 12)}."
        )
    arms = _arms(model, variables[model.treatment])
    means = RowMeans(model, variables[structure(model).response], simulator, arms)
    if set(formula_of(means.outcome).columns) <= set(structure(model).formulas[0].columns):
        return means
    requests = [
        SimulationInputs.of(simulator, _POPULATION, None, {model.treatment: a}, 0) for a in arms
    ]
    drawn = [PythonBackend.simulate(request) for request in requests]
    both = np.array([means.given(values, _POPULATION) for values in drawn])
    return Population(_averaged(requests[0].frame(drawn[0]), by, both))


def _arms(model: FrugalModel, treatment: Variable) -> tuple[Any, Any]:
    """The treatment's value in the control arm, and in the treated one."""
    values: Sequence[Any] = levels_in(treatment) or (0, 1)
    treated = label(1 if model.treated is None else model.treated)
    if len(values) != 2 or treated not in map(label, values):
        raise InputError(
            f"The simulated treatment has the levels {listed(values)}. It needs two, of which "
            "the model's treated= names one."
        )
    return (values[0], values[1]) if label(values[1]) == treated else (values[1], values[0])


@dataclass(frozen=True, eq=False)
class RowMeans:
    """The mean of a simulator's outcome margin in each row, under each arm."""

    model: FrugalModel
    outcome: Variable
    simulator: Simulator
    arms: tuple[Any, Any]

    def __call__(self, trial: pd.DataFrame) -> list[Array]:
        name, rows = self.model.treatment, len(trial)
        used = [column for column in formula_of(self.outcome).columns if column != name]
        values = {column: self._read(column, trial[column]) for column in used}
        arms = [self._read(name, pd.Series(np.full(rows, arm))) for arm in self.arms]
        return [self.given({**values, name: arm}, rows) for arm in arms]

    def _read(self, name: str, series: pd.Series) -> Column:
        levels = next(levels_in(v) for v in self.simulator.variables if name_of(v) == name)
        return read(series, ColumnType("factor" if levels else "number", levels), TRIAL)

    def given(self, values: Mapping[str, Column], rows: int) -> Array:
        outcome, family = self.outcome, family_of(self.outcome)
        location = location_of(family, predictors(formula_of(outcome), outcome.beta, values, rows))
        mean = np.asarray(family.mean(location, outcome.phi), dtype=float)
        return 1 - mean if self.model.event is not None and label(self.model.event) == "0" else mean
