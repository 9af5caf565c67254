"""Imputed sets that another program stacked in one table."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import ColumnType, as_numbers, first_row
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.frames import DATA


def split_imputed(
    frame: pd.DataFrame, by: str = ".imp", id: str | None = None
) -> list[pd.DataFrame]:
    """Split imputed data in long format into the list of sets that `fuse` takes.

    The defaults suit ``mice::complete(imputed, "long")``. Set 0, in which mice and Stata keep the
    incomplete original, is left out.

    Args:
        frame: The sets, one below another.
        by: The column that numbers the sets, such as ``"_Imputation_"`` from SAS or ``"_mi_m"``
            from Stata.
        id: The column that names each patient, which becomes the index. By default it is
            ``".id"`` if there is one; otherwise the sets must list patients in the same order.

    Returns:
        The sets in the order of their numbers, each with its rows in the same order.
    """
    series = _checks.column(frames.with_rows(DATA, frame), by, DATA)
    if (absent := columns.absent(series, DATA)).any():
        raise InputError(
            f"Column {by!r} is missing in row {first_row(series, absent)}. "
            "Give every row the number of its set."
        )
    numbers = as_numbers(columns.read(series, ColumnType("number"), DATA))
    id = ".id" if id is None and ".id" in frame.columns else id
    if id is not None:
        _checks.column(frame, id, DATA)
    sets: list[pd.DataFrame] = []
    for number in sorted(set(numbers) - {0}):
        rows = frame[numbers == number].drop(columns=by)
        rows = rows.reset_index(drop=True) if id is None else rows.set_index(id)
        if rows.index.has_duplicates:
            raise InputError(
                f"Set {number:g} has {listed(rows.index[rows.index.duplicated()], 1)} more than "
                f"once in column {id!r}. Give id= a column that names each row."
            )
        if sets and len(odd := rows.index.symmetric_difference(sets[0].index)):
            raise InputError(
                f"Set {number:g} does not have the same rows as the first: only one of them has "
                f"{listed(odd, 3)}. Give every patient in every set."
            )
        sets.append(rows.loc[sets[0].index] if sets else rows)
    if not sets:
        raise InputError(f"Column {by!r} is always 0, the original data. Add the imputed sets.")
    return sets
