"""Dates and durations as numbers of days, and which rows lie between two dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import first_row
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import phrase

_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d([T ].*)?")  # 01/02/2017 is a different day in each country
_SPELT = re.compile(
    r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    r"|(\d\d?\W{0,2}MONTH\W?|MONTH\W?\d\d?\W\s?)(\d\d){1,2})([T :].*)?".replace(
        "MONTH", "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
    ),
    re.IGNORECASE,
)
_DAY = 86_400e6  # microseconds
_TO_DATES = phrase("pd.to_datetime", r="as.Date()")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
DATE, DURATION = "date", "duration"


def kind(values: pd.Series) -> str | None:
    """Whether a complete column holds dates, durations or neither."""
    if values.dtype.kind in "biufc":
        return None
    if isinstance(values.dtype, pd.PeriodDtype):
        return DATE
    if values.dtype.kind in "Mm":
        return DATE if values.dtype.kind == "M" else DURATION
    for name, test in ((DATE, _is_date), (DURATION, lambda v: isinstance(v, timedelta))):
        if test(values.iloc[0]) and all(map(test, values.unique())):
            return name
    return None


def is_spelt(text: str) -> bool:
    """Whether text is a date in any of the usual spellings."""
    return bool(_SPELT.fullmatch(text))


def refuse_spelt(series: pd.Series, levels: Sequence[str], source: str) -> None:
    """Dates that were left as labels would be put in the order of the alphabet."""
    if 2 * sum(map(is_spelt, levels)) > len(levels):
        _dates(series[~columns.absent(series, source)], source)


def days(values: pd.Series, unit: str, source: str) -> tuple[Array, Any]:
    """A complete column's days, which for dates are since 1970, and its time zone."""
    if unit == DURATION:
        if kind(values) != DURATION:
            raise InputError(
                f"Column {values.name!r} holds durations, but not in the {source}. "
                "Convert it there with "
                + phrase("pd.to_timedelta", r="as.difftime()")
                + ", and give its unit."
            )
        spans = pd.to_timedelta(values.astype(object) if values.dtype.kind == "O" else values)
        return spans.to_numpy("timedelta64[us]").astype(np.int64) / _DAY, None
    moments = _dates(values, source)
    zone = moments.dt.tz
    universal = moments if zone is None else moments.dt.tz_convert(None)
    return universal.to_numpy("datetime64[us]").astype(np.int64) / _DAY, zone


def day(text: object, unit: str, zone: Any) -> float:
    """A date or a duration that was written as text, on the scale of `days`."""
    if unit == DATE:
        return float(days(pd.Series([_moment("date", text, zone)]), DATE, "criterion")[0][0])
    worded = isinstance(text, str) and re.search("[A-Za-z:]", text)
    span = pd.to_timedelta(str(text), errors="coerce") if worded else None
    if not isinstance(span, pd.Timedelta):
        raise InputError(f"{text!r} is not a duration. Give its unit, as in '30 days'.")
    return float(span // pd.Timedelta(microseconds=1) / _DAY)


def written(value: float, unit: str | None, zone: Any = None) -> str:
    """A number, or one on the scale of `days`, for people."""
    if unit != DATE:
        return f"{value:g}" + (" days" if unit else "")
    moment = pd.Timestamp(np.datetime64(round(value * 86_400), "s"))
    return str((moment if zone is None else moment.tz_localize("UTC").tz_convert(zone)).date())


def contains(
    series: pd.Series, start: Any, end: Any, source: str
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows lie in the window, and which have no date."""
    absent = columns.absent(series, source)
    values = series[~absent]
    held = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    if values.dtype.kind in "biuf" or pd.api.types.infer_dtype(held) in _NUMBERS:
        for bound in (b for b in (start, end) if not isinstance(b, Real | None)):
            raise InputError(
                f"Column {series.name!r} of the {source} holds numbers, but the window has "
                f"{bound!r}. Give numbers, or convert the column with " + _TO_DATES + "."
            )
        values = pd.Series(
            columns.as_numbers(columns.read(values.astype(held.dtype), columns.NUMBER, source))
        )
        start, end = (
            b if b is None else columns.as_floats(pd.Series([b]))[0] for b in (start, end)
        )
    else:
        values = _dates(values, source)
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


def _dates(values: pd.Series, source: str) -> pd.Series:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.Series(values.dt.start_time)
    if values.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(values), index=values.index, name=values.name)
    readable = values.astype(object).where(np.array([_is_date(v) for v in values], dtype=bool))
    mend = "Convert it with " + _TO_DATES + ", and give its format."
    try:
        dates = pd.to_datetime(readable, format="ISO8601", errors="coerce")
    except ValueError:
        raise InputError(
            f"Column {values.name!r} of the {source} mixes time zones. " + mend
        ) from None
    if (bad := dates.isna().to_numpy()).any():
        raise InputError(
            f"Column {values.name!r} of the {source} has {listed(values[bad], 1)}, first in row "
            f"{first_row(values, bad)}, and not a date such as '2017-01-31'. " + mend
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
