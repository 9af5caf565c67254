"""From what pyreadstat finds in a file to a data frame."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pycausl_fusion._data.columns import as_floats
from pycausl_fusion._files.reading import labels, names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.sas_stata_spss import date_formats
from pycausl_fusion._files.reading.sas_stata_spss.process import pyreadstat

_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER |V8 ) HEADER RECORD!{7}")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(  |V8)   HEADER RECORD!{7}")
_CARD = 80  # a SAS transport file is made of records of this many bytes


def read_statistical(data: bytes, kind: str, file: DataFile) -> pd.DataFrame:
    """`kind` is "SAS transport", "SAS", "Stata" or "SPSS"."""
    if kind == "SAS transport":
        data = _member(data, file)
    with pyreadstat(data, kind, file) as read, file.parsing(kind):
        _, meta = read(metadataonly=True, **({"user_missing": True} if kind == "SPSS" else {}))
        header = meta["column_names"]
        if kind == "SAS transport":
            _check_last_row(data, sum(meta["variable_storage_width"].values()))
        places = names.select(header, file)
        stored, metadata = read(usecols=[header[at] for at in places.values()])
        columns = {}
        for name, at in places.items():
            if header[at] in meta["missing_ranges"]:
                labels.note_declared_missing(name, file)
            columns[name] = _series(stored.pop(header[at]), name, header[at], metadata, kind, file)
        if len({len(series) for series in columns.values()}) > 1:
            raise ValueError("its columns differ in length")
    return file.frame(columns)


def _series(
    values: Any, name: str, key: str, meta: dict[str, Any], kind: str, file: DataFile
) -> pd.Series:
    storage = meta["readstat_variable_types"][key]
    if storage == "string":
        series = pa.array(values, pa.large_string()).to_pandas().rename(name)
    else:
        if storage == "float":
            values = as_floats(pd.Series(values, dtype=np.float32))
        display = meta["original_variable_types"].get(key) or ""
        series = date_formats.converted(pd.Series(values, name=name), display, kind, file)
    return labels.with_value_labels(series, meta["variable_value_labels"].get(key, {}), file)


def _member(data: bytes, file: DataFile) -> bytes:
    """One data set of a transport file. ReadStat would take the next for more of its rows."""
    starts = [member.start() for member in _MEMBER.finditer(data) if member.start() % _CARD == 0]
    if len(data) % _CARD or not starts:
        raise file.damaged("SAS transport", "its last record is incomplete")
    members = {}
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        at, length = start + 2 * _CARD + 8, 32 if b"MEMBV8" in data[start : start + _CARD] else 8
        members[data[at : at + length].decode("latin-1").strip()] = slice(start, end)
    return data[: starts[0]] + data[members[names.choose(list(members), "data set", file)]]


def _check_last_row(data: bytes, width: int) -> None:
    """A transport file does not count its rows, but only spaces follow the last."""
    if (marker := _OBSERVATIONS.search(data)) and width:
        rest = (len(data) - marker.start() - _CARD) % width
        if data[len(data) - rest :].strip(b" \0"):
            raise ValueError("its last row is incomplete")
