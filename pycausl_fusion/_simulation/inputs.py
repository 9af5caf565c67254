"""One call for simulated data, checked once for either back end."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import Column
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._simulation.simulator import Simulator, Variable

GIVEN = "given data"


@dataclass(frozen=True, eq=False)
class SimulationInputs:
    simulator: Simulator
    rows: int
    given: pd.DataFrame | None
    supplied: Mapping[str, Column]  # the given columns that the simulator uses
    do: Mapping[str, Column]
    seed: int

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        rows: int | None,
        given: pd.DataFrame | None,
        do: Mapping[str, Any] | None,
        seed: int,
    ) -> SimulationInputs:
        if not isinstance(simulator, Simulator):
            raise InputError(f"simulator must be a Simulator, not {type(simulator).__name__}.")
        if given is not None:
            _checks.data_frame(GIVEN, given)
            if rows not in (None, len(given)):
                raise InputError(f"n={rows!r}, but given has {len(given):,} rows. Leave n out.")
            rows = len(given)
        rows = _checks.whole_number("n", rows, 1, _checks.MAX_CELLS)
        variables = {variable._name: variable for variable in simulator.variables}
        used = [name for v in variables.values() for name in (*v._needs, *v._censors)]
        needed = dict.fromkeys([*variables, *used])
        if not isinstance(do, Mapping | None):
            raise InputError("do must map columns to values, as in {'T': 1}.")
        supplied = {
            name: _read(_checks.column(given, name, GIVEN), simulator, GIVEN)
            for name in needed
            if given is not None and name in given.columns
        }
        forced = {}
        for name, value in (do or {}).items():
            if name not in needed:
                raise InputError(f"do names {name!r}. Name one of {listed(needed)}.")
            if np.ndim(value) and np.shape(value) != (rows,):
                raise InputError(
                    f"do[{name!r}] must be one value, or one for each of {rows:,} rows."
                )
            series = pd.Series(np.broadcast_to(value, rows), name=name)
            forced[name] = _read(series, simulator, "do mapping", supplied.get(name))
            if name in variables and variables[name].beta is not None:
                check_support(variables[name], forced[name], "do mapping")
        tied = {tie.to for variable in variables.values() for tie in variable.ties}
        for name in (name for name in supplied if name in variables):
            if variables[name]._formula.status:
                raise InputError(
                    f"Column {name!r} of the {GIVEN} is the time of a Surv, and a censored time "
                    "cannot be simulated around. Drop that column, or its Variable."
                )
        for name in (name for name in needed if name not in supplied):
            if name in variables and variables[name].beta is None:
                raise InputError(
                    f"Variable {name!r} has no beta. Give it one, or supply the column."
                )
            if name not in variables and (name not in forced or name in tied):
                raise InputError(
                    f"Column {name!r} is used but never made.{suggestion(name, variables)} "
                    "Add a Variable for it, or supply it with given=."
                )
        return cls(simulator, rows, given, supplied, forced, _checks.whole_number("seed", seed, 0))

    def frame(self, values: Mapping[str, Column]) -> pd.DataFrame:
        """The given columns as they came, and then those that were made and are not hidden."""
        variables = {variable._name: variable for variable in self.simulator.variables}
        made: dict[str, Any] = {}
        for name in dict.fromkeys([*variables, *self.do]):
            variable, value = variables.get(name), values[name]
            if (name in self.supplied and name not in self.do) or (variable and variable.hidden):
                continue
            if isinstance(value, columns.Factor):
                ordered = variable is not None and variable._family.name == "ordinal"
                made[name] = pd.Categorical.from_codes(value.codes, pd.Index(value.levels), ordered)
            elif variable and (status := variable._formula.status):
                end = _end_of_follow_up(variable, values, self.rows)
                made[name], made[status] = np.minimum(value, end), (value <= end).astype(np.int64)
            else:
                whole = variable is not None and variable._family.discrete and not np.any(value % 1)
                made[name] = value.astype(np.int64) if whole else value
        if self.given is None:
            return pd.DataFrame(made)
        frame = self.given.copy()
        for name, column in made.items():
            frame[name] = column
        return frame


def _end_of_follow_up(variable: Variable, values: Mapping[str, Column], rows: int) -> Array:
    earliest = np.full(rows, np.inf)
    for end in variable.censoring:
        times = values[end] if isinstance(end, str) else end
        if isinstance(times, columns.Factor) or np.any(times < 0):
            raise InputError(
                f"Column {end!r} censors {variable._name!r}, but has labels or negative numbers. "
                "It must hold times, such as those of an exponential Variable."
            )
        earliest = np.minimum(earliest, times)
    return earliest


def check_support(variable: Variable, values: Column, source: str) -> None:
    family = variable._family
    if not isinstance(values, columns.Factor) and not np.all(allowed := family.in_support(values)):
        raise InputError(
            f"Column {variable._name!r} of the {source} has "
            f"{listed(np.unique(values[~allowed]), 4)}, but the {family.name} family allows only "
            f"{family.support}. Correct those values, or choose another family."
        )


def _read(
    series: pd.Series, simulator: Simulator, source: str, like: Column | None = None
) -> Column:
    """On the levels of the column's Variable, or of the supplied column that it replaces."""
    absent = columns.absent(series, source)
    if absent.any():
        raise InputError(
            f"Column {series.name!r} of the {source} is missing or infinite in row "
            f"{listed(series.index[absent][:1])}. Mend or remove such rows."
        )
    levels = next((v._levels for v in simulator.variables if v._name == series.name), ())
    made = any(v._name == series.name and v.beta is not None for v in simulator.variables)
    if isinstance(like, columns.Factor):
        levels = like.levels
    if not levels:
        numbers = made or like is not None
        kind = columns.ColumnType("number") if numbers else columns.learn_type(series, source)
        return columns.read(series, kind, source)
    factor = columns.as_factor(series, source)
    if unknown := [level for level in factor.levels if level not in levels]:
        raise InputError(
            f"Column {series.name!r} of the {source} has {listed(unknown)}. "
            f"Use one of its levels: {listed(levels)}."
        )
    return columns.recode(factor, levels, f"Column {series.name!r}", source)
