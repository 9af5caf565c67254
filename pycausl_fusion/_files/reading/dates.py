"""Dates and durations, which R, SAS, Stata and SPSS hold as numbers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pycausl_fusion._files.reading import numbers
from pycausl_fusion._files.reading.data_file import DataFile

# The units have the names that R gives them.
SECONDS = {"msecs": 0.001, "secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_YEARS = np.array(["0001-01-01", "10000-01-01"], "M8[s]")


def as_dates(counts: pd.Series, origin: str, unit: str, file: DataFile) -> pd.Series:
    """`counts` are of `unit` since `origin`."""
    counts = numbers.without_na_codes(counts, file).astype(float)
    start, step = np.datetime64(origin, "s"), round(SECONDS[unit] * 1e6)
    if (endless := np.isinf(counts)).any():  # as R's min() gives for a patient without visits
        file.note(f"Read {endless.sum():,} infinite date(s) in column {counts.name!r} as missing.")
    absent = ~np.isfinite(counts.to_numpy())
    values = np.where(absent, 0, counts)
    first, last = (_YEARS - start).astype(float) / SECONDS[unit]
    if (outside := (values < first) | (values >= last)).any():
        value = f"{values[outside.argmax()]:.17g}"
        raise file.error(
            f"Column {counts.name!r} is marked as dates, but {value} in row {outside.argmax() + 1} "
            f"is no day in the years 1 to 9999. Correct the value or the column's format, or "
            f"give {file.option('na', [value])} to read it as missing."
        )
    whole = np.floor(values)
    micro = whole.astype(np.int64) * step + np.round((values - whole) * step).astype(np.int64)
    moments = np.where(absent, np.datetime64("NaT", "us"), start + micro.astype("m8[us]"))
    return pd.Series(moments, name=counts.name)


def checked(moments: pd.Series, file: DataFile) -> pd.Series:
    """Dates that were stored as such, under the same limits."""
    bare = moments if moments.dt.tz is None else moments.dt.tz_convert(None)
    seconds = bare.to_numpy().astype("M8[s]").astype(float)
    counts = pd.Series(seconds, name=moments.name).mask(moments.isna())
    return moments.mask(as_dates(counts, "1970-01-01", "secs", file).isna())


def as_duration(counts: pd.Series, unit: str, file: DataFile, wanted: str = "days") -> pd.Series:
    """In one unit for every file, since R picks a unit for each column by its shortest value."""
    if unit == wanted:
        return counts
    file.note(f"Read column {counts.name!r} in {wanted}. The file holds it in {unit}.")
    return numbers.without_na_codes(counts, file) * float(SECONDS[unit]) / SECONDS[wanted]
