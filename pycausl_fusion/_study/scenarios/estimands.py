"""What a study estimates, the ATE and a CATE for each group, and their true values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._data.columns import Column, ColumnType, label, read
from pycausl_fusion._effects import outcome_means
from pycausl_fusion._effects.outcome_means import Row
from pycausl_fusion._effects.scales import contrast
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import argument
from pycausl_fusion._model.arms import TWO_ARMS, Arms
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.learning import treatment_type
from pycausl_fusion._model.sample import TRIAL
from pycausl_fusion._model.structure import structure
from pycausl_fusion._simulation.from_model import check_status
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
_POPULATION, _SLICES = 400_000, 2_000
_OF_MEANS = ("difference", "ratio")


def names(by: Sequence[str], keys: Iterable[Any]) -> list[str]:
    """Such as 'C=1', or 'C=1, sex=F'."""
    return [
        ", ".join(
            f"{column}={label(value)}"
            for column, value in zip(by, key if isinstance(key, tuple) else [key], strict=True)
        )
        for key in keys
    ]


def of_arm(name: str, arm: str | None) -> str:
    """Of several arms, each one's label stands for its ATE, and comes before a group's name."""
    return name if arm is None else arm if name == ATE else f"{arm}, {name}"


def arms_of(model: FrugalModel, trial: pd.DataFrame) -> Arms:
    if model.control is None:
        return TWO_ARMS
    given = _checks.column(trial, model.treatment, TRIAL).dropna()
    return Arms.of(treatment_type(model, given, TRIAL).levels)


def _members(frame: pd.DataFrame, by: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    """The rows of each estimand."""
    rows = {ATE: np.arange(len(frame))}
    if by:
        keys = [_checks.column(frame, name, TRIAL) for name in by]
        positions = keys[0].groupby(keys, observed=True, sort=True).indices
        rows.update(zip(names(by, positions), map(np.asarray, positions.values()), strict=True))
    return rows


def _averaged(frame: pd.DataFrame, by: Sequence[str], arms: Array) -> dict[str, Array]:
    return {name: arms[:, rows].mean(axis=1) for name, rows in _members(frame, by).items()}


class Measure(NamedTuple):
    """What is contrasted. `time` is None unless the outcome is a time to an event."""

    scale: str
    time: float | None = None


_MEAN = Measure("difference")


@dataclass(frozen=True, eq=False)
class TrueMeans:
    """Each estimand's mean outcome under control and under treatment."""

    means: Mapping[str, Array]

    def of(self, measure: Measure, trial: pd.DataFrame) -> Mapping[str, Array]:
        return self.means


@dataclass(frozen=True, eq=False)
class SurvivalPopulation(TrueMeans):
    """`means` holds the predictor's mean in each of many equal slices, which serves any time."""

    rows: RowMeans

    def of(self, measure: Measure, trial: pd.DataFrame) -> Mapping[str, Array]:
        return {k: self.rows.expected(v, measure).mean(axis=1) for k, v in self.means.items()}


def true_values(
    trial: pd.DataFrame, truth: Any, by: Sequence[str], measure: Measure, arms: Arms = TWO_ARMS
) -> dict[str, float]:
    if isinstance(truth, Mapping):
        return dict(truth)
    if isinstance(truth, TrueMeans):
        means = truth.of(measure, trial)
    elif isinstance(truth, RowMeans):
        means = _averaged(trial, by, truth(trial, measure))
    else:
        means = _by_rows(truth, trial, by, arms)
    scale = measure.scale
    risks = all(np.all((each > 0) & (each < 1)) for each in means.values())
    if scale == "hazard_ratio" and risks:
        means = {name: -np.log1p(-each) for name, each in means.items()}
    effects = {
        of_arm(name, arms.names[pair.treated] if arms.are_several else None): float(
            contrast(*pair.pick(each), scale)
        )
        for pair in arms.contrasts
        for name, each in means.items()
    }
    if not np.isfinite(list(effects.values())).all() or not (
        risks or scale in (*_OF_MEANS, "win_probability")
    ):
        raise InputError(f"The true means have no finite {scale}. Check truth, or change scale.")
    return effects


def _by_rows(truth: Any, trial: pd.DataFrame, by: Sequence[str], arms: Arms) -> dict[str, Array]:
    given = truth(trial.copy())
    try:
        if isinstance(given, Mapping):
            given = [means for _, means in sorted(given.items(), key=lambda i: arms.code(i[0]))]
        pairs = zip(given if isinstance(given, tuple | list) else (), arms.codes, strict=True)
        means = np.array([np.broadcast_to(arm, len(trial)) for arm, _ in pairs], float)
    except (TypeError, ValueError):
        raise InputError(
            "truth must return a pair: each trial row's mean outcome under control, and under "
            "treatment. With several arms, give a mapping from each arm's label."
        ) from None
    return _averaged(trial, by, means)


@_progress.steps("finding the truth")
def of_simulator(model: FrugalModel, simulator: Simulator, by: Sequence[str]) -> Any:
    """Exact in each trial if the model has all the outcome's inputs; else the population's."""
    variables = {name_of(variable): variable for variable in simulator.variables}
    check_status(model)
    outcome, status = variables.get(structure(model).response), structure(model).status
    if outcome is not None and formula_of(outcome).status != status:
        raise InputError(
            f"The model has {model.outcome!r}, and the trial's simulator {outcome.formula!r}. "
            "Give both the same left side."
        )
    for name in (name for name in structure(model).columns if name not in (*variables, status)):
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
    both = np.array([means.predictor(values, _POPULATION) for values in drawn])
    frame = requests[0].frame(drawn[0])
    if status is None:
        return TrueMeans(_averaged(frame, by, means.expected(both, _MEAN)))
    return SurvivalPopulation(
        {k: _sliced(both[:, v]) for k, v in _members(frame, by).items()}, means
    )


def _sliced(arms: Array) -> Array:
    slices = np.array_split(np.sort(arms, axis=1), min(_SLICES, arms.shape[1]), axis=1)
    return np.column_stack([each.mean(axis=1) for each in slices])


def _arms(model: FrugalModel, treatment: Variable) -> tuple[Any, ...]:
    """The treatment's value in the control arm, and in the treated one."""
    values: Sequence[Any] = levels_in(treatment) or TWO_ARMS.codes
    if model.control is not None:
        return tuple(sorted(values, key=lambda value: label(value) != label(model.control)))
    treated = label(1 if model.treated is None else model.treated)
    if len(values) != len(TWO_ARMS) or treated not in map(label, values):
        raise InputError(
            f"The simulated treatment has the levels {listed(values)}. It needs two, of which "
            "the model's " + argument("treated") + " names one."
        )
    return (values[0], values[1]) if label(values[1]) == treated else (values[1], values[0])


@dataclass(frozen=True, eq=False)
class RowMeans:
    """The mean of a simulator's outcome margin in each row, under each arm."""

    model: FrugalModel
    outcome: Variable
    simulator: Simulator
    arms: tuple[Any, ...]

    def __call__(self, trial: pd.DataFrame, measure: Measure = _MEAN) -> Array:
        name, rows = self.model.treatment, len(trial)
        used = [column for column in formula_of(self.outcome).columns if column != name]
        values = {column: self._read(column, trial[column]) for column in used}
        arms = [self._read(name, pd.Series(np.full(rows, arm))) for arm in self.arms]
        both = [self.predictor({**values, name: arm}, rows) for arm in arms]
        return self.expected(np.array(both), measure)

    def _read(self, name: str, series: pd.Series) -> Column:
        levels = next(levels_in(v) for v in self.simulator.variables if name_of(v) == name)
        return read(series, ColumnType("factor" if levels else "number", levels), TRIAL)

    def predictor(self, values: Mapping[str, Column], rows: int) -> Array:
        return predictors(formula_of(self.outcome), self.outcome.beta, values, rows)[0]

    def expected(self, predictor: Array, measure: Measure) -> Array:
        """The mean, or for a time to an event the restricted mean or the risk."""
        row, event = Row(family_of(self.outcome), predictor, self.outcome.phi), self.model.event
        if measure.time is None:
            mean = np.asarray(outcome_means.mean(row), dtype=float)
            return 1 - mean if event is not None and label(event) == "0" else mean
        if measure.scale in _OF_MEANS:
            return np.asarray(outcome_means.restricted_mean(row, measure.time))
        return np.asarray(1 - outcome_means.survival(row, measure.time))
