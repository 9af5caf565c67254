"""From a column of an R data frame to a series: factors, dates, durations and haven's labels."""

from __future__ import annotations

import datetime
import os
import re
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from pycausl_fusion._files.reading import dates, labels, numbers
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.r.objects import RObject

# The parts of lubridate's Period, which holds its seconds as its values.
_PERIOD = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60}
_CLOCK = {"mday": 86_400, "hour": 3600, "min": 60, "sec": 1}


def is_readable(vector: RObject) -> bool:
    if vector.type == "list":
        return "POSIXlt" in vector.classes
    shape = vector.attribute("dim").values()
    return vector.is_atomic and len(shape) <= 2 and 0 not in shape[1:]


def length(vector: RObject) -> int:
    if vector.type == "list":
        return len(dict(vector.items())["sec"])
    return len(vector)


def value_labels(vector: RObject) -> dict[Any, str]:
    """haven keeps those of Stata and SPSS as an attribute."""
    codes = vector.attribute("labels")
    pairs = zip(codes.values(), codes.attribute("names").values(), strict=False)
    return {code: text for code, text in pairs if code is not None and text is not None}


def duration_unit(vector: RObject) -> str | None:
    classes = vector.classes
    if "difftime" in classes:
        return str(vector.attribute("units").values()[0])
    return "secs" if {"Duration", "Period", "Interval"} & {*classes} else None


def as_series(
    vector: RObject, rows: slice, name: str, file: DataFile, durations: str = "days"
) -> pd.Series:
    """Value labels are left to the caller. `durations` is the unit to give them in."""
    classes = vector.classes
    if "POSIXlt" in classes:
        return _broken_down_times(vector, name, file)
    if "factor" in classes:
        return pd.Series(_factor(vector)[rows], name=name)
    series = _without_declared(_plain(vector, rows, name), vector, file)
    if "Date" in classes:
        return dates.as_dates(series, "1970-01-01", "days", file)
    if "POSIXct" in classes:
        return _in_zone(dates.as_dates(series, "1970-01-01", "secs", file), vector, file)
    if "Period" in classes:
        series += sum(_floats(vector.attribute(part)) * size for part, size in _PERIOD.items())
    if (unit := duration_unit(vector)) is not None:
        return dates.as_duration(series, unit, file, durations)
    return series


def _without_declared(series: pd.Series, vector: RObject, file: DataFile) -> pd.Series:
    """haven keeps the codes that SPSS declares missing."""
    codes, span = (vector.attribute(name).values() for name in ("na_values", "na_range"))
    if not codes and not span:
        return series
    declared = series.isin(codes)
    if span:
        declared |= series.between(*span)
    if declared.any():
        labels.note_declared_missing(str(series.name), file)
        return series.mask(declared)
    return series


def _plain(vector: RObject, rows: slice, name: str) -> pd.Series:
    if vector.type == "character":
        return pd.Series(vector.text()[rows].to_pandas(), name=name)
    values, absent = (each[rows] for each in vector.numbers())
    if vector.type == "logical" and absent.any():
        return pd.Series(pd.arrays.BooleanArray(values, absent), name=name)
    if values.dtype.kind == "i" and absent.any():
        return numbers.whole(values, absent).rename(name)
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    return pd.Series(np.where(absent, np.nan, values) if absent.any() else values, name=name)


def _floats(vector: RObject) -> Any:
    values, absent = vector.numbers()
    return np.where(absent, np.nan, values)


def _factor(vector: RObject) -> pd.Categorical:
    places, levels = pd.factorize(pd.Series(vector.attribute("levels").values(), dtype=object))
    codes, absent = vector.numbers()
    if not (absent | ((codes >= 1) & (codes <= len(places)))).all():
        raise ValueError("a factor has a value that is none of its levels")
    codes = np.append(places, -1)[np.where(absent, 0, codes).astype(np.intp) - 1]
    return pd.Categorical.from_codes(codes, pd.Index(list(levels)), "ordered" in vector.classes)


def _zone(name: str) -> datetime.tzinfo | None:
    with suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    if offset := re.fullmatch(r"[A-Za-z]{3,}([-+]?)([01]?\d)(?::([0-5]\d))?", name):
        shift = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(shift if offset[1] == "-" else -shift)  # "UTC+3" is west
    return None


def _in_zone(utc: pd.Series, vector: RObject, file: DataFile) -> pd.Series:
    """With the clock times that R prints. UTC stays bare, as the other formats' times are."""
    name = next(iter(vector.attribute("tzone").values()), "")
    if name in ("UTC", "GMT", "Etc/UTC", "Etc/GMT"):
        return utc
    moments = utc.dt.tz_localize("UTC")
    if not name:
        here = _zone(os.environ.get("TZ", "")) or tz.gettz() or tz.tzlocal()
        file.note(
            f"Column {utc.name!r} has no time zone, so its times are read in this computer's, as "
            "R shows them. If they were recorded elsewhere, set its tzone attribute in R."
        )
        return moments.dt.tz_convert(here).dt.tz_localize(None)
    if (zone := _zone(name)) is None:
        file.note(f"Read column {utc.name!r} in UTC, since its time zone {name!r} is unknown.")
        return utc
    return moments.dt.tz_convert(zone)


def _broken_down_times(vector: RObject, name: str, file: DataFile) -> pd.Series:
    """POSIXlt, as strptime() gives, holds the clock's reading in parts."""
    parts = {key: _floats(part) for key, part in vector.items() if part.type != "character"}
    months = (parts["year"] - 70) * 12 + parts["mon"]
    first = np.nan_to_num(months).astype(np.int64).astype("M8[M]").astype("M8[s]").astype(float)
    seconds = first - _CLOCK["mday"] + sum(parts[key] * size for key, size in _CLOCK.items())
    clock = dates.as_dates(pd.Series(seconds + 0 * months, name=name), "1970-01-01", "secs", file)
    zone = next(iter(vector.attribute("tzone").values()), "")
    if zone in ("", "UTC", "GMT") or (known := _zone(zone)) is None:
        return clock
    summer = np.broadcast_to(parts["isdst"] > 0, len(clock))
    return clock.dt.tz_localize(known, ambiguous=summer, nonexistent="shift_forward")
