"""Right-censored times: how a status column is coded, and how far follow-up reaches.

A time and its status travel as one number, so that a censored outcome is one response like any
other: the time of an event, or minus the time of censoring.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import ColumnType
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._mends import argument, model_argument

_MARKS_CENSORING = ("cnsr", "censored")
_NAME_IT = "Name the event's value, as in " + model_argument("event")


def pack(time: Array, event: Array | NDArray[np.bool_]) -> Array:
    return np.where(event, time, -time)


def unpack(y: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The times, and which of them are events."""
    return np.abs(y), y > 0


def status_type(series: pd.Series, event: object, source: str) -> ColumnType:
    """The values that mean censoring, and last the event's."""
    observed, where = columns.levels_of(series, source), f"Column {series.name!r} of the {source}"
    if event is not None:
        wanted = columns.label(event)
        if wanted not in observed:
            raise InputError(
                f"{where} has {listed(observed)}. "
                + argument("event", shown=repr(event))
                + f" is not among them.{suggestion(event, observed)} Name one of them."
            )
        return ColumnType("status", (*(level for level in observed if level != wanted), wanted))
    if str(series.name).strip().casefold() in _MARKS_CENSORING:
        raise InputError(
            f"{where} is named as a mark of censoring, not of events. "
            + _NAME_IT
            + ": in ADaM it is 0, and any positive value is censored."
        )
    for levels in (("0", "1"), ("1", "2")):  # the two codings that R's Surv defines
        if set(observed) <= set(levels) and levels[1] in observed:
            return ColumnType("status", levels)
    raise InputError(
        f"{where} has {listed(observed)}, not 0/1 or 1/2 with some events. "
        + _NAME_IT
        + "; it is never guessed. Every other value, a competing event too, then counts as "
        "censored."
    )


def check_times(time: Array, name: str, source: str) -> None:
    if (time < 0).any():
        raise InputError(
            f"Column {name!r} of the {source} has {np.sum(time < 0):,} negative time(s): "
            f"{listed(np.unique(time[time < 0]), 4)}. Correct or remove those rows."
        )


@dataclass(frozen=True)
class FollowUp:
    """What the trial's times are like."""

    zero: float  # what a time of zero is read as
    supported: float  # the last time that both arms reach
    longest: float
    late: float  # the 90th percentile
    per_event: float  # person-time

    @classmethod
    def of(cls, time: Array, event: Array, treatment: Array, name: str, source: str) -> FollowUp:
        check_times(time, name, source)
        distinct = np.unique(np.append(time, 0.0))
        if len(distinct) < 2:
            raise InputError(f"Column {name!r} of the {source} is always 0. Give follow-up times.")
        # Half a step of the clock: half a day, if times were recorded in days.
        zero = max(np.diff(distinct).min() / 2, distinct[1] / 10)
        ends = [time[treatment == arm].max() for arm in np.unique(treatment)]
        late, per_event = np.quantile(time[time > 0], 0.9), time.sum() / event.sum()
        return cls(*map(float, (zero, max(min(ends), zero), max(ends), late, per_event)))

    def positive(self, time: Array) -> Array:
        return np.where(time == 0, self.zero, time)

    def exceeded(self, horizon: float | None) -> list[str]:
        if horizon is None or horizon <= self.supported * (1 + 1e-9):
            return []
        return [
            f"The horizon, {horizon:.4g}, lies past {self.supported:.4g}, where follow-up ends in "
            "an arm of the trial, so the effect extrapolates the model. Use an earlier one."
        ]
