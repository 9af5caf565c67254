"""Files that record their columns' types: Parquet, SAS, Stata and SPSS."""

from __future__ import annotations

import io
import re
from typing import Any, BinaryIO

import pandas as pd

from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.labels import with_value_labels

_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER |V8 ) HEADER RECORD!{7}")
_CARD = 80  # a SAS transport file is made of records of this many bytes


def read_parquet(stream: BinaryIO, file: DataFile) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        source = pyarrow.parquet.ParquetFile(stream)
        header = [n for n in source.schema_arrow.names if not n.startswith("__index_level_")]
        places = names.select(header, file)
        table = source.read([header[at] for at in places.values()], use_threads=False)
        columns = {}
        for name, at in places.items():
            column = table[header[at]]
            if pa.types.is_decimal(column.type):  # by way of text, which rounds correctly
                column = column.cast(pa.string()).cast(pa.float64())
            columns[name] = column.to_pandas(date_as_object=False)
            if pa.types.is_boolean(column.type) and column.null_count:
                columns[name] = columns[name].astype("boolean")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise file.damaged("Parquet", error) from None
    return file.frame(columns)


def read_statistical(data: bytes, kind: str, file: DataFile) -> pd.DataFrame:
    """`kind` is "SAS transport", "SAS", "Stata" or "SPSS"."""
    import pyreadstat

    readers: dict[str, Any] = {
        "SAS transport": pyreadstat.read_xport,
        "SAS": pyreadstat.read_sas7bdat,
        "Stata": pyreadstat.read_dta,
        "SPSS": pyreadstat.read_sav,
    }
    if kind == "SAS transport":
        data = _member(data, file)

    def run(**options: Any) -> Any:
        try:
            return readers[kind](io.BytesIO(data), encoding=file.encoding, **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise file.error(
                    "Its text is not in the encoding that was expected. Name the encoding, as "
                    f"with {file.option('encoding', 'cp1252')}."
                ) from None
            raise file.damaged(kind, error) from None

    _, meta = run(metadataonly=True, **({"user_missing": True} if kind == "SPSS" else {}))
    header = meta.column_names
    places = names.select(header, file)
    frame, labelled = run(
        usecols=[header[at] for at in places.values()], dates_as_pandas_datetime=True
    )
    if declared := [name for name, at in places.items() if header[at] in meta.missing_ranges]:
        file.note(f"Read the codes that the file declares missing in {listed(declared)} as such.")
    columns = {
        name: with_value_labels(
            _numbers(frame[header[at]]).rename(name),
            labelled.variable_value_labels.get(header[at], {}),
            file,
        )
        for name, at in places.items()
    }
    return file.frame(columns)


def _numbers(series: pd.Series) -> pd.Series:
    """pyreadstat gives Stata's whole numbers as objects when one of them is missing."""
    kinds = ("integer", "integer-na", "mixed-integer-float", "floating", "empty")
    is_numeric = series.dtype == object and pd.api.types.infer_dtype(series) in kinds
    return series.astype(float) if is_numeric else series


def _member(data: bytes, file: DataFile) -> bytes:
    """One data set of a transport file. ReadStat would take the next for more of its rows."""
    starts = [found.start() for found in _MEMBER.finditer(data) if found.start() % _CARD == 0]
    if len(data) % _CARD or not starts:
        raise file.damaged("SAS transport", "its last record is incomplete")
    members = {}
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        at, length = start + 2 * _CARD + 8, 32 if b"MEMBV8" in data[start : start + _CARD] else 8
        members[data[at : at + length].decode("latin-1").strip()] = slice(start, end)
    return data[: starts[0]] + data[members[names.choose(list(members), "data set", file)]]
