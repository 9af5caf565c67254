"""Multiple imputation of a source's data frame, within that source alone."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns, event_times
from pycausl_fusion._data.columns import MISSING, as_numbers, first_row
from pycausl_fusion._data.weights import read_weights
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._mends import argument
from pycausl_fusion._model import learning
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import FrugalModel, checked_model
from pycausl_fusion._model.sample import EXTERNAL
from pycausl_fusion._model.structure import structure
from pycausl_fusion._model.unseen_levels import unseen_levels
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.cumulative_hazard import nelson_aalen
from pycausl_fusion._prepare.frames import DATA, Mask
from pycausl_fusion._prepare.imputation import chained_equations
from pycausl_fusion._prepare.imputation.imputation_model import ImputationModel

_MUCH = 0.5  # the missing share past which the imputation model outweighs the data


def impute(
    model: FrugalModel,
    frame: pd.DataFrame,
    *,
    auxiliary: str | Sequence[str] = (),
    imputations: int = 5,
    seed: int = 0,
) -> list[pd.DataFrame]:
    """Impute one source's missing outcomes and covariates, in a way that suits a model.

    ``fuse(..., missing="impute")`` does this for each source. Call it yourself to look at the
    imputed values or to add auxiliary columns, and give `fuse` the list. Values are taken to be
    missing at random. The treatment is never imputed, nor is a censored outcome.

    Args:
        model: The model that the sets are for. Its columns are imputed.
        frame: The trial or the external data, never both together.
        auxiliary: Other columns that predict the missing values, or whether they are missing.
            They are imputed too.
        imputations: The number of sets.
        seed: The same seed gives the same sets.

    Returns:
        Copies of ``frame`` with those columns filled in.
    """
    count = _checks.whole_number("imputations", imputations, 1, 200)
    extra = frames.names("auxiliary", auxiliary, empty=True)
    source = Incomplete(checked_model(model), frame, DATA, extra)
    with _progress.steps("imputing"):
        sets = source.sets(source.learn(), range(count), _checks.whole_number("seed", seed, 0))
    warn(source.warnings())
    return sets


def _not_independent(model: FrugalModel) -> InputError:
    return InputError(
        "Missing values cannot be imputed with "
        + argument("visit" if model.visit else "cluster")
        + ", since the rows are not independent. "
        + "Missed visits need no imputation. " * bool(model.visit)
        + "Use "
        + argument("missing", "drop")
        + ", or give sets that were imputed by a multilevel method."
    )


class Incomplete:
    """One source's rows, and what they lack."""

    def __init__(
        self,
        model: FrugalModel,
        frame: pd.DataFrame,
        name: str,
        auxiliary: Sequence[str] = (),
        weights: str | None = None,
    ) -> None:
        self._model, self._frame, self._name = model, frames.with_rows(name, frame), name
        self._pooled: set[str] = set()
        self.missing: dict[str, Mask] = {}
        self._filled: dict[str, pd.Series] = {}
        for column in dict.fromkeys([*structure(model).columns, *auxiliary]):
            series = _checks.column(frame, column, name)
            absent = columns.absent(series, name)
            if absent.any():
                self._check(series, absent)
                self.missing[column] = absent
                # Repeating the observed values in turn leaves the column's type and levels alone.
                places = np.arange(len(series))
                places[absent] = np.resize(places[~absent], absent.sum())
                series = series.iloc[places].set_axis(series.index)
            self._filled[column] = series
        if model.visit is not None or (self.missing and model.cluster in frame.columns):
            raise _not_independent(model)
        if self.missing and (structure(model).competing or structure(model).entry in frame.columns):
            raise InputError(
                f"Column {next(iter(self.missing))!r} of the {name} cannot be imputed beside "
                "competing events or delayed entry. Use "
                + argument("missing", "drop")
                + ", or give sets that were imputed elsewhere."
            )
        # Weights may stand for columns outside the model, so they predict the missing values.
        weighted = weights in frame.columns and weights not in self._filled
        if weights and weighted and np.ptp(row_weights := read_weights(frame, weights, None, name)):
            self._filled[weights] = pd.Series(row_weights, frame.index, name=weights)

    def _check(self, series: pd.Series, absent: Mask) -> None:
        where = f"Column {series.name!r} of the {self._name}"
        if series.name == self._model.treatment:
            raise InputError(
                f"{where} is the treatment, which is never imputed, and it has {absent.sum():,} "
                f"missing value(s), first in row {first_row(series, absent)}. Mend or "
                "remove those rows."
            )
        roles = structure(self._model)
        if roles.status and series.name in (roles.response, roles.status):
            raise InputError(
                f"{where} is part of a censored outcome, which is never imputed, and it has "
                f"{absent.sum():,} missing value(s), first in row {first_row(series, absent)}. "
                "Censor those patients when they were last seen, or remove their rows."
            )
        if (infinite := frames.infinite(series)).any():
            raise InputError(
                f"{where} has {listed(series[infinite], 1)}, first in row "
                f"{first_row(series, infinite)}. An infinite value is not a missing one: "
                "correct it, or set it to " + MISSING + " to have it imputed."
            )
        if absent.all():
            raise InputError(f"{where} has no values to impute from. Fill it in, or leave it out.")

    def learn(self) -> Coding:
        return learning.learn(self._model, self._filled, self._name)

    def sets(self, coding: Coding, numbers: Sequence[int], seed: int) -> list[pd.DataFrame]:
        problem = self._problem(coding)
        # Two sources imputed with one seed must not share their random numbers.
        outcome = as_numbers(problem.values[problem.outcome])
        mark = zlib.crc32(
            b"".join(m.tobytes() for m in [outcome > outcome[0], *self.missing.values()])
        )
        sets, total = [], len(numbers) * chained_equations.length(problem)
        with _progress.steps(f"imputing the {self._name}", total) as step:
            for number in numbers:
                rng, frame = np.random.default_rng([seed, mark, number]), self._frame.copy()
                for name, values in chained_equations.run(problem, rng, step).items():
                    frame[name] = self._column(name, as_numbers(problem.values[name]), values)
                sets.append(frame)
        return sets

    def _problem(self, coding: Coding) -> ImputationModel:
        source, values = self._name, {}
        if source == EXTERNAL:  # it imputes by its own sites, where they are not the trial's
            for unseen in unseen_levels(coding, pd.DataFrame(self._filled), None, source):
                coding = unseen.added_to(coding)
        for name, series in self._filled.items():
            kind = coding.types.get(name) or columns.learn_type(series, source)
            values[name] = columns.read(series, kind, source)
        outcome, treatment = structure(self._model).response, self._model.treatment
        status = structure(self._model).status
        if status:
            event_times.check_times(as_numbers(values[outcome]), outcome, source)
        for name, family in coding.families.items():
            y = as_numbers(values[name])
            if not np.all(allowed := family.in_support(y)):
                raise InputError(
                    f"Column {name!r} of the {source} has {listed(np.unique(y[~allowed]), 4)}, "
                    f"and the {family.name} family cannot impute beside anything but "
                    f"{family.support}. Correct those values, or set them to " + MISSING + "."
                )
        if status:
            # On the scale of the cumulative hazard, the baseline's shape and units do not matter.
            time, event = as_numbers(values[outcome]), as_numbers(values.pop(status)) > 0
            values[outcome] = event_times.pack(nelson_aalen(time, event), event)
        arms = as_numbers(values[treatment])
        absent = self.missing.get(outcome, np.zeros(len(arms), dtype=bool))
        for arm in np.setdiff1d(arms, arms[~absent]):
            raise InputError(
                f"The outcome {outcome!r} of the {source} is missing in every "
                f"{coding.arms.names[int(arm)]} row, so imputing it would invent the "
                "treatment's effect. Remove those rows."
            )
        if self.missing and not status and not np.ptp(as_numbers(values[outcome])):
            raise InputError(
                f"The outcome {outcome!r} of the {source} is constant where it is observed, so "
                "there is no regression to impute from. Check the data."
            )
        return ImputationModel(coding, source, values, self.missing, self._pooled)

    def _column(self, name: str, read: Array, drawn: Array) -> Any:
        """In the user's own labels and type, wherever the drawn values are ones that occur."""
        series, absent = self._frame[name], self.missing[name]
        places = np.arange(len(series))
        known, first = np.unique(read[~absent], return_index=True)
        if np.isin(drawn, known).all():
            places[absent] = places[~absent][first][np.searchsorted(known, drawn)]
            return series.iloc[places].set_axis(series.index)
        filled = read.copy()
        filled[absent] = drawn
        numbers = pd.Series(filled, index=series.index)
        whole = pd.api.types.is_integer_dtype(series) and not np.any(drawn % 1)
        return numbers.astype("Int64") if whole else numbers

    def note(self, sets: int) -> str:
        counts = [
            f"{name} {rows.sum():,} ({rows.mean():.1%})" for name, rows in self.missing.items()
        ]
        return f"imputed {sets} times within the {self._name}: {', '.join(counts)}"

    def warnings(self) -> list[str]:
        warnings = []
        if much := [name for name, rows in self.missing.items() if rows.mean() > _MUCH]:
            warnings.append(
                f"Over half of {listed(much)} is missing in the {self._name}, so the result rests "
                "on the imputation model. Use many more imputations, and check it without them."
            )
        if self._pooled:
            warnings.append(
                f"An arm of the {self._name} has too few rows for its own regression of "
                f"{listed(sorted(self._pooled))}, so the imputation takes the arms to be "
                "alike except where the model's formulas say otherwise."
            )
        return warnings
