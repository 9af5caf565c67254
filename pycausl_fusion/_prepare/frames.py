"""Reading named columns of one or more sources in the same way."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import Column, Factor
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import literal, phrase
from pycausl_fusion._prepare import dates

Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = NDArray[np.intp]
DATA = "data"
_INFINITE = (np.inf, -np.inf)
# Among numbers written as text, these show that all are codes: '02139', and 'V58.1' or '4A00'.
_PADDED = re.compile(r"0\d[\d.-]*")
_CODE = re.compile(r"\d*[A-Z]+\d[\w.-]*")


@dataclass(frozen=True)
class Observed:
    """One source's column: where it is present, and its values there."""

    present: Mask
    values: Column
    unit: str | None = None  # for dates and durations, whose values are days
    zone: Any = None

    def numbers(self) -> Array:
        """A number or a level's code for every row, and NaN where there is none."""
        result = np.full(len(self.present), np.nan)
        result[self.present] = columns.as_numbers(self.values)
        return result


def take(column: Column, rows: Any) -> Column:
    return Factor(column.codes[rows], column.levels) if isinstance(column, Factor) else column[rows]


def names(argument: str, given: object, *, empty: bool = False) -> list[str]:
    """One column's name or several, each once."""
    if given is None or isinstance(given, str):
        given = [] if given is None else [given]
    # A set has no order, and the order of columns must not change from run to run.
    usable = isinstance(given, Iterable) and not isinstance(given, Mapping | pd.DataFrame | bytes)
    items: list[Any] = list(given) if usable else [given]  # type: ignore[call-overload]
    if not all(isinstance(name, str) for name in items) or not (items or empty):
        raise InputError(
            f"{argument} must list columns by name, as in " + literal(["age", "ldl"]) + "."
        )
    return sorted(items) if isinstance(given, set | frozenset) else list(dict.fromkeys(items))


def with_rows(source: str, frame: object) -> pd.DataFrame:
    checked = _checks.data_frame(source, frame)
    if not len(checked):
        raise InputError(f"The {source} has no rows. Check the step that made it.")
    return checked


def observe(
    name: str, sources: Mapping[str, pd.DataFrame], *, compared: bool = False
) -> list[Observed]:
    """The column in each source. The first decides its type; any may add levels.

    Text that may be numbers is refused, unless its values are only to be `compared` as labels.
    """
    present, by_source = {}, {}
    for source, frame in sources.items():
        series = _checks.column(frame, name, source)
        present[source] = rows = ~columns.absent(series, source)
        if not rows.any():
            raise InputError(
                f"Column {name!r} of the {source} has no values. Fill it in, or leave it out."
            )
        by_source[source] = series if rows.all() else series[rows]
    first = next(iter(by_source))
    if unit := dates.kind(by_source[first]):
        days = {source: dates.days(series, unit, source) for source, series in by_source.items()}
        if len({zone is None for _, zone in days.values()}) > 1:
            raise InputError(
                f"Column {name!r} has a time zone in one source only. Give it one in each, "
                "with .dt.tz_localize."
            )
        return [Observed(present[source], x, unit, zone) for source, (x, zone) in days.items()]
    values: Sequence[Column]
    if _holds_labels(by_source[first], first, compared):
        values = _factors(by_source)
    else:
        values = [
            columns.read(_printed(s), columns.NUMBER, source) for source, s in by_source.items()
        ]
    return [Observed(rows, x) for rows, x in zip(present.values(), values, strict=True)]


def _holds_labels(series: pd.Series, source: str, compared: bool) -> bool:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind in "biufc":
        return bool(columns.learn_type(series, source).levels)
    texts = [value for value in series.unique() if isinstance(value, str)]
    if texts and compared:
        return True
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").notna().to_numpy()
    others = [text for text, number in zip(texts, numbers, strict=True) if not number]
    if any(map(_PADDED.fullmatch, texts)) or (others and all(map(_CODE.fullmatch, others))):
        return True
    if len(texts) > _checks.MAX_LEVELS and np.mean([t[:1].isalpha() for t in texts]) > 0.5:
        return True
    try:
        return bool(columns.learn_type(series, source).levels)
    except InputError as error:
        if len(others) == len(texts) > _checks.MAX_LEVELS:
            return True
        if others:
            raise
        raise InputError(
            f"Column {series.name!r} of the {source} holds numbers as text ({listed(texts, 3)}). "
            + columns.CONVERT_TO_NUMBERS
            + ", or with "
            + phrase('.astype("category")', r="factor()")
            + " if they are codes."
        ) from error


def _factors(by_source: Mapping[str, pd.Series]) -> list[Factor]:
    """The columns on one set of levels, however many there are."""
    factors = [labels(series, source) for source, series in by_source.items()]
    known: dict[str, None] = {}
    for (source, series), factor in zip(by_source.items(), factors, strict=True):
        few = len(factor.levels) <= _checks.MAX_LEVELS
        order = columns.levels_of(_printed(series), source) if few else sorted(factor.levels)
        known.update(dict.fromkeys(order))
    return [columns.recode(factor, list(known), "", "") for factor in factors]


def labels(series: pd.Series, source: str) -> Factor:
    """A complete column's values as labels."""
    return columns.as_factor(_printed(series), source)


def _printed(series: pd.Series) -> pd.Series:
    """With single-precision numbers as they print."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.rename_categories(list(_printed(series.cat.categories.to_series())))
    if series.dtype.kind != "f":
        return series
    return pd.Series(columns.as_floats(series), index=series.index, name=series.name)


def stacked(name: str, sources: Mapping[str, pd.DataFrame]) -> Column:
    """The sources' complete columns, one after another, for a regression."""
    parts = observe(name, sources)
    for (source, frame), part in zip(sources.items(), parts, strict=True):
        require_complete(frame[name], part.present, source)
    first = few_levels(name, parts[0].values)
    values = np.concatenate([columns.as_numbers(part.values) for part in parts])
    return Factor(values.astype(np.intp), first.levels) if isinstance(first, Factor) else values


def few_levels(name: str, column: Column) -> Column:
    """The column, if a regression can give each of its levels a term."""
    if isinstance(column, Factor) and len(column.levels) > _checks.MAX_LEVELS:
        raise InputError(
            f"Column {name!r} has {len(column.levels):,} levels ({listed(column.levels, 3)}), and "
            f"the limit for a regression is {_checks.MAX_LEVELS}. Group its levels or leave it "
            "out. Criteria, trim and match(exact=) take any number."
        )
    return column


def codes(name: str, sources: Mapping[str, pd.DataFrame]) -> Rows:
    """A code for each value of the sources' complete columns, however many values there are."""
    by_source = {source: _checks.column(frame, name, source) for source, frame in sources.items()}
    for source, series in by_source.items():
        require_complete(series, ~columns.absent(series, source), source)
    if dates.kind(next(iter(by_source.values()))):
        return pd.factorize(columns.as_numbers(stacked(name, sources)))[0]
    return np.concatenate([factor.codes for factor in _factors(by_source)])


def infinite(series: pd.Series) -> Mask:
    if series.dtype.kind not in "fO":
        return np.zeros(len(series), dtype=bool)
    return np.asarray(series.astype(float if series.dtype.kind == "f" else object).isin(_INFINITE))


def require_complete(series: pd.Series, present: Mask, source: str) -> None:
    if not present.all():
        call = f"prepare.eligible(..., complete=[{series.name!r}])"
        raise InputError(
            f"Column {series.name!r} of the {source} has {np.sum(~present):,} missing or infinite "
            f"value(s), first in row {columns.first_row(series, ~present)}. Remove those rows with "
            + phrase(call, shell=f"Python's pf.{call}", r="complete.cases()")
            + ", or impute them first."
        )


def indicators(column: Column) -> list[Array]:
    """A number as it is, and a factor as 0/1 for each level after the first."""
    if not isinstance(column, Factor):
        return [column]
    return [(column.codes == code).astype(float) for code in range(1, len(column.levels))]
