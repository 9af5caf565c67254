"""Which rows lie between two dates."""

from __future__ import annotations

import re
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import first_row
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._prepare.frames import DATA, Mask

_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d([T ].*)?")  # 01/02/2017 is a different day in each country


def contains(series: pd.Series, start: Any, end: Any) -> tuple[Mask, Mask]:
    """Which rows lie in the window, and which have no date."""
    absent = columns.absent(series, DATA)
    values = series[~absent]
    if pd.api.types.is_numeric_dtype(values):
        for bound in (b for b in (start, end) if not isinstance(b, Real | None)):
            raise InputError(
                f"Column {series.name!r} of the {DATA} holds numbers, but the window has "
                f"{bound!r}. Give numbers, or convert the column with pd.to_datetime."
            )
    else:
        values = _dates(values)
        start, end = _moment("start", start, values.dt.tz), _moment("end", end, values.dt.tz)
        if end is not None and end == end.normalize():
            end = end + pd.DateOffset(days=1) - pd.Timedelta(microseconds=1)  # all of the last day
    if start is not None and end is not None and start > end:
        raise InputError("The window starts after it ends. Swap start and end.")
    inside = ~absent
    early = np.zeros(len(values), dtype=bool) if start is None else (values < start).to_numpy(bool)
    late = np.zeros(len(values), dtype=bool) if end is None else (values > end).to_numpy(bool)
    inside[~absent] = ~(early | late)
    return inside, absent


def _is_date(value: object) -> bool:
    if isinstance(value, str):
        return bool(_ISO.fullmatch(value))
    return isinstance(value, date | np.datetime64) and not pd.isna(value)


def _dates(values: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(values):
        return values
    readable = values.astype(object).where(np.array([_is_date(v) for v in values], dtype=bool))
    mend = "Convert it with pd.to_datetime, and give its format."
    try:
        dates = pd.to_datetime(readable, format="ISO8601", errors="coerce")
    except ValueError:
        raise InputError(f"Column {values.name!r} of the {DATA} mixes time zones. {mend}") from None
    if (bad := dates.isna().to_numpy()).any():
        raise InputError(
            f"Column {values.name!r} of the {DATA} has {listed(values[bad], 1)}, first in row "
            f"{first_row(values, bad)}, and not a date such as '2017-01-31'. {mend}"
        )
    return dates


def _moment(name: str, value: Any, zone: Any) -> pd.Timestamp | None:
    if value is None:
        return None
    moment = pd.to_datetime(value, errors="coerce") if _is_date(value) else pd.NaT
    if not isinstance(moment, pd.Timestamp):
        raise InputError(f"{name}={value!r} is not a day. Write it in full, as in '2017-01-31'.")
    if moment.tz is not None and zone is None:
        raise InputError(f"{name}={value!r} has a time zone, and the column has none. Remove it.")
    return moment.tz_localize(zone) if moment.tz is None else moment
