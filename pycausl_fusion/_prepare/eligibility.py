"""Which external rows could have been in the trial."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import Factor, as_numbers
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._mends import literal
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare import dates, frames
from pycausl_fusion._prepare.attrition import Sieve
from pycausl_fusion._prepare.criteria import Criterion
from pycausl_fusion._prepare.frames import DATA, Mask


def eligible(
    frame: pd.DataFrame,
    criteria: Mapping[str, str | Callable[[pd.DataFrame], Any] | pd.Series] | None = None,
    *,
    date: str | None = None,
    start: Any = None,
    end: Any = None,
    complete: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Keep the rows that meet named criteria, lie in a date window and have key columns.

    The steps run in that order, and `attrition` counts the rows that each one loses.

    Args:
        frame: The rows to choose from.
        criteria: A condition for each name. It may be text, such as ``"age >= 50 & sex == 'F'"``,
            which fails where any of its columns is missing; a function that takes the rows left
            so far and returns True or False for each; or a boolean Series.
        date: The column to which the window applies: dates, text such as ``2017-01-31``, or
            numbers such as years.
        start: The window's first day or number. ``None`` leaves it open.
        end: Its last, which is included.
        complete: Columns that must not be missing.

    Returns:
        The rows that are left, with their index and all their columns.

    Warns:
        FusionWarning: If a criterion names a label that its column neither holds nor declares.
    """
    sieve = Sieve(frames.with_rows(DATA, frame))
    if not isinstance(criteria, Mapping | None):
        raise InputError(
            "criteria must name each condition, as in " + literal({"adult": "age >= 18"}) + "."
        )
    for name, criterion in (criteria or {}).items():
        sieve.keep(str(name), *_meets(frame, sieve.kept, str(name), criterion))
    if date is not None or start is not None or end is not None:
        if date is None or (start is None and end is None):
            raise InputError("A window needs date=, the column, and start= or end=. Give both.")
        ends = [f"{word} {at}" for word, at in (("from", start), ("to", end)) if at is not None]
        inside = dates.contains(_checks.column(frame, date, DATA), start, end, DATA)
        sieve.keep(" ".join([str(date), *ends]), *inside)
    for name in frames.names("complete", complete, empty=True):
        absent = columns.absent(_checks.column(frame, name, DATA), DATA)
        sieve.keep(f"{name} recorded", ~absent, absent)
    return sieve.result()


def _meets(frame: pd.DataFrame, left: Mask, name: str, criterion: Any) -> tuple[Mask, Mask]:
    """Which rows meet the criterion, and which cannot be judged."""
    if isinstance(criterion, str):
        written = Criterion(frame, criterion)
        judged, answer = written.judged, written.answer()
        warn(written.warnings, stacklevel=4)
    else:
        judged = left if callable(criterion) else np.ones(len(frame), dtype=bool)
        answer = criterion(frame[judged]) if callable(criterion) else criterion
    aligned = not isinstance(answer, pd.Series) or answer.index.equals(frame.index[judged])
    if np.shape(answer) != (judged.sum(),) or not aligned:
        raise InputError(
            f"The criterion {name!r} must give one answer for each of the {judged.sum():,} rows, "
            "under the same index. Write it as text, or as a function of the rows."
        )
    answers = pd.Series(answer)
    known = answers.notna().to_numpy()
    if odd := [value for value in answers[known].unique() if value not in (0, 1)]:
        raise InputError(
            f"The criterion {name!r} gives {listed(odd, 3)}, not "
            + _checks.TRUE_OR_FALSE
            + ". Make it a comparison, such as 'age >= 18'."
        )
    values = np.full(len(frame), np.nan)
    values[np.flatnonzero(judged)[known]] = answers[known].to_numpy(dtype=float)
    return values == 1, np.isnan(values)


def trim(
    trial: pd.DataFrame, external: pd.DataFrame, on: str | Sequence[str], *, tail: float = 0.0
) -> pd.DataFrame:
    """Remove external rows with values that the trial does not cover.

    A number or a date must lie in the trial's range, ends included, and a label must occur in the
    trial. A missing value is no reason to remove a row. `attrition` counts each column's loss.

    Args:
        trial: The trial's rows.
        external: The external rows.
        on: The baseline columns to check. Never include the outcome.
        tail: The share of the trial to ignore at each end of a range, so that one outlier does
            not set it. It leaves columns of two values alone.

    Returns:
        The external rows that are left, with their index and all their columns.
    """
    sources = {
        TRIAL: frames.with_rows(TRIAL, trial),
        EXTERNAL: frames.with_rows(EXTERNAL, external),
    }
    if _checks.proportion("tail", tail, ends=True) >= 0.5:
        raise InputError(f"tail={tail!r} leaves no range. Give a share below 0.5, such as 0.01.")
    sieve = Sieve(external)
    for name in frames.names("on", on):
        ours, theirs = frames.observe(name, sources)
        support, values = as_numbers(ours.values), theirs.numbers()
        if isinstance(ours.values, Factor):
            if not isinstance(trial[name].dtype, pd.CategoricalDtype):
                dates.refuse_spelt(trial[name], ours.values.levels, TRIAL)
            step, outside = f"{name} among the trial's levels", ~np.isin(values, support)
        else:
            share = tail if len(np.unique(support)) > 2 else 0.0
            low, high = np.quantile(support, [share, 1 - share])
            # A file may hold the same number in single precision in one source only.
            single = any(frame[name].dtype == np.float32 for frame in sources.values())
            slack = 1e-7 * max(abs(low), abs(high)) * single
            ends = (dates.written(end, ours.unit, ours.zone) for end in (low, high))
            step = f"{name} from {' to '.join(ends)}"
            outside = (values < low - slack) | (values > high + slack)
        sieve.keep(step, ~((outside & theirs.present) | frames.infinite(external[name])))
    return sieve.result()
