"""The display formats that mark a column of numbers as dates or times.

pyreadstat's own conversion knows fewer of them, fails on a day past the year 9999 without naming
the column, and takes 30 hours for 6 o'clock.
"""

from __future__ import annotations

import re

import pandas as pd

from pycausl_fusion._files.reading import dates, numbers
from pycausl_fusion._files.reading.data_file import DataFile

_WIDTH = r"\d*\.?\d*"
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|[BE])8601DA"
    r"|MONYY|YYMON|JULIAN|NLDATE|EURDFD[DE]"
)
_SAS_SECONDS = r"DATETIME|DTDATE|DATEAMPM|MDYAMPM|NLDATM|(IS|[BE])8601D[NTZ]"
_SAS_TIMES = r"TIME|TIMEAMPM|HHMM|TOD|(IS|[BE])8601TM"
_SAS = [
    (f"({_SAS_DAYS}){_WIDTH}", "1960-01-01", "days"),
    (f"({_SAS_SECONDS}){_WIDTH}", "1960-01-01", "secs"),
    (f"({_SAS_TIMES}){_WIDTH}", None, "secs"),
]
# For each program: a format, the origin that it counts from, and its unit. Times have no origin.
_FORMATS: dict[str, list[tuple[str, str | None, str]]] = {
    "SAS": _SAS,
    "SAS transport": _SAS,
    "SPSS": [
        (f"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}", "1582-10-14", "secs"),
        (f"D?TIME{_WIDTH}", None, "secs"),
    ],
    "Stata": [
        (r"%-?t?d.*", "1960-01-01", "days"),
        (r"%-?t[cC]HH:MM(:SS)?", None, "msecs"),
        (r"%-?t[cC].*", "1960-01-01", "msecs"),
    ],
}


def converted(series: pd.Series, display: str, kind: str, file: DataFile) -> pd.Series:
    """The column as its format shows it, if that is as dates or times."""
    for pattern, origin, unit in _FORMATS[kind]:
        if not re.fullmatch(pattern, display if kind == "Stata" else display.upper()):
            continue
        if origin is not None:
            return dates.as_dates(series, origin, unit, file)
        seconds = numbers.without_na_codes(series, file) * dates.SECONDS[unit]
        if kind == "Stata" or display.upper().startswith("TOD"):  # these show a moment's time
            seconds %= dates.SECONDS["days"]
        if not seconds.dropna().between(0, dates.SECONDS["days"], inclusive="left").all():
            return dates.as_duration(series, unit, file)
        return dates.as_dates(seconds, "1970-01-01", "secs", file).dt.time
    return series
