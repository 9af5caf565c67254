"""The columns that a ranking chooses among, and the target that it predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns, event_times
from pycausl_fusion._data.columns import Factor
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.formula import parse
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.cumulative_hazard import nelson_aalen
from pycausl_fusion._prepare.frames import Rows

FOLDS = 5
_FEWEST_ROWS = 50


@dataclass(frozen=True)
class Candidates:
    names: list[str]
    matrix: Array  # rows × standardised terms
    owners: Rows  # the candidate behind each term

    @classmethod
    def of(
        cls, frame: pd.DataFrame, given: object, targets: Sequence[str], source: str
    ) -> Candidates:
        """A missing value is filled in, and flagged in a term of its own."""
        names = frames.names("candidates", given)
        for name in (name for name in names if name in targets):
            raise InputError(f"Column {name!r} is both a target and a candidate. Keep it as one.")
        terms, owners = [], []
        for number, name in enumerate(names):
            (seen,) = frames.observe(name, {source: frame})
            values = seen.numbers()
            if isinstance(column := frames.few_levels(name, seen.values), Factor):
                levels = len(column.levels)
                parts = [values == code for code in range(levels == 2, levels)]
            else:
                parts = [np.where(seen.present, values, np.median(column))]
            parts += [] if seen.present.all() else [~seen.present]
            terms += parts
            owners += [number] * len(parts)
        matrix = np.array(terms, dtype=float).T
        varies = np.ptp(matrix, axis=0) > 0
        matrix = (matrix - matrix.mean(axis=0)) / np.where(varies, matrix.std(axis=0), np.inf)
        return cls(names, matrix, np.array(owners))

    @property
    def groups(self) -> list[Rows]:
        return [np.flatnonzero(self.owners == number) for number in range(len(self.names))]


def target(frame: pd.DataFrame, name: str, source: str) -> Array:
    """Numbers, or 0 and 1 for any two values, with NaN where it is missing."""
    series = _checks.column(frame, name, source)
    present = ~columns.absent(series, source)
    kind = columns.learn_type(series[present], source, response=True)
    if len(kind.levels) > 2:
        raise InputError(
            f"Column {name!r} of the {source} has the labels {listed(kind.levels)}. "
            "A target must hold numbers or two values: recode it."
        )
    values = frames.Observed(present, columns.read(series[present], kind, source)).numbers()
    distinct = np.unique(values[present])
    return np.where(present, values == distinct[1], np.nan) if len(distinct) == 2 else values


def censored(outcome: object) -> tuple[str, str] | None:
    """The time and the status of an outcome that is written as Surv(time, status)."""
    if not isinstance(outcome, str) or not outcome.lstrip().startswith("Surv("):
        return None
    formula = parse(f"{outcome} ~ 1", "outcome", response=True)
    return str(formula.response), str(formula.status)


def martingale_residuals(frame: pd.DataFrame, time: str, status: str, source: str) -> Array:
    """Each row's event less its cumulative hazard, with NaN where either column is missing."""
    times, marks = (_checks.column(frame, name, source) for name in (time, status))
    known = ~(columns.absent(times, source) | columns.absent(marks, source))
    try:
        kind = event_times.status_type(marks[known], None, source)
    except InputError:
        raise InputError(
            f"Column {status!r} of the {source} is not plainly a mark of events. Add a column "
            "that is 1 for an event and 0 for censoring, and name that in Surv()."
        ) from None
    event = columns.as_numbers(columns.read(marks[known], kind, source))
    t = columns.as_numbers(columns.read(times[known], columns.NUMBER, source))
    event_times.check_times(t, time, source)
    return frames.Observed(known, event - nelson_aalen(t, event > 0)).numbers()


def is_binary(y: Array) -> bool:
    return bool(np.all((y == 0) | (y == 1)))


def shortage(y: Array) -> str | None:
    """Why a complete target cannot be cross-validated, if it cannot."""
    if len(y) < _FEWEST_ROWS:
        return f"has only {len(y)} rows, and needs {_FEWEST_ROWS}"
    if not np.ptp(y):
        return "is constant"
    rarer = int(min(y.sum(), len(y) - y.sum()))
    if is_binary(y) and rarer < 2 * FOLDS:
        return f"has only {rarer} row(s) of its rarer value, and needs {2 * FOLDS}"
    return None


def sklearn_seed(seed: object) -> int:
    """scikit-learn takes only 32 bits."""
    return int(
        np.random.SeedSequence(_checks.whole_number("seed", seed, 0)).generate_state(1)[0] >> 1
    )
