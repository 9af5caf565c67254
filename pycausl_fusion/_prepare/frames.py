"""Reading named columns of one or more sources in the same way."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import Column, ColumnType, Factor
from pycausl_fusion._errors import InputError

Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = NDArray[np.intp]
DATA = "data"


@dataclass(frozen=True)
class Observed:
    """One source's column: where it is present, and its values there."""

    present: Mask
    values: Column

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
    found: list[Any] = list(given) if usable else [given]  # type: ignore[call-overload]
    if not all(isinstance(name, str) for name in found) or not (found or empty):
        raise InputError(f"{argument} must list columns by name, as in ['age', 'ldl'].")
    return sorted(found) if isinstance(given, set | frozenset) else list(dict.fromkeys(found))


def with_rows(source: str, frame: object) -> pd.DataFrame:
    checked = _checks.data_frame(source, frame)
    if not len(checked):
        raise InputError(f"The {source} has no rows. Check the step that made it.")
    return checked


def observe(name: str, sources: Mapping[str, pd.DataFrame]) -> list[Observed]:
    """The column in each source. The first decides its type; any may add levels."""
    found = {}
    for source, frame in sources.items():
        series = _checks.column(frame, name, source)
        present = ~columns.absent(series, source)
        if not present.any():
            raise InputError(
                f"Column {name!r} of the {source} has no values. Fill it in, or leave it out."
            )
        found[source] = present, series if present.all() else series[present]
    first = next(iter(found))
    kind = columns.learn_type(found[first][1], first)
    if kind.levels:
        levels = [v for source, (_, s) in found.items() for v in columns.levels_of(s, source)]
        kind = ColumnType("factor", tuple(dict.fromkeys(levels)))
    return [Observed(p, columns.read(s, kind, source)) for source, (p, s) in found.items()]


def stacked(name: str, sources: Mapping[str, pd.DataFrame]) -> Column:
    """The sources' complete columns, one after another."""
    parts = observe(name, sources)
    for (source, frame), part in zip(sources.items(), parts, strict=True):
        require_complete(frame[name], part.present, source)
    first = parts[0].values
    values = np.concatenate([columns.as_numbers(part.values) for part in parts])
    return Factor(values.astype(np.intp), first.levels) if isinstance(first, Factor) else values


def codes(name: str, sources: Mapping[str, pd.DataFrame]) -> Rows:
    """A code for each label of the sources' complete columns, however many labels there are."""
    found: list[Rows] = []
    known: dict[str, int] = {}
    for source, frame in sources.items():
        series = _checks.column(frame, name, source)
        require_complete(series, ~columns.absent(series, source), source)
        factor = columns.as_factor(series, source)
        places = [known.setdefault(level, len(known)) for level in factor.levels]
        found.append(np.array(places, dtype=np.intp)[factor.codes])
    return np.concatenate(found)


def require_complete(series: pd.Series, present: Mask, source: str) -> None:
    if not present.all():
        raise InputError(
            f"Column {series.name!r} of the {source} has {np.sum(~present):,} missing or infinite "
            f"value(s), first in row {columns.first_row(series, ~present)}. Remove those rows with "
            f"prepare.eligible(..., complete=[{series.name!r}]), or impute them first."
        )


def indicators(column: Column) -> list[Array]:
    """A number as it is, and a factor as 0/1 for each level after the first."""
    if not isinstance(column, Factor):
        return [column]
    return [(column.codes == code).astype(float) for code in range(1, len(column.levels))]
