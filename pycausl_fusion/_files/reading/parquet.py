"""Parquet files."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa

from pycausl_fusion._data.columns import as_floats
from pycausl_fusion._files.reading import dates, names, numbers
from pycausl_fusion._files.reading.data_file import DataFile

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(stream: BinaryIO, file: DataFile) -> pd.DataFrame:
    import pyarrow.parquet

    with file.parsing("Parquet"):
        source = pyarrow.parquet.ParquetFile(stream, page_checksum_verification=True)
        layout = _layout(source.schema_arrow, file)
        places = names.select([name for name, _ in layout], file)
        chosen = {name: layout[at][1] for name, at in places.items()}
        stored = [each for each in chosen.values() if isinstance(each, str)]
        table = source.read(stored, use_threads=False)
        table.validate(full=True)
        height = source.metadata.num_rows
        if stored and table.num_rows != height:
            raise ValueError("it has fewer or more rows than it states")
        columns = {}
        for name, place in chosen.items():
            if isinstance(place, str):
                series = _series(table[place]).rename(name)
                columns[name] = dates.checked(series, file) if series.dtype.kind == "M" else series
            elif len(place) == height:
                columns[name] = pd.Series(place)
            else:
                raise file.error(
                    f"The index {name!r} has {len(place):,} value(s), but there are {height:,} "
                    "rows. Write the file again, with the index as a column."
                )
    return file.frame(columns)


def _layout(schema: pa.Schema, file: DataFile) -> list[tuple[str, str | range]]:
    """Each column's name, and its field in the file. pandas keeps an index in other ways.

    One that counts in even steps is described but not stored, and one that has the name of a
    column is stored as if it had none.
    """
    pandas = schema.pandas_metadata or {}
    own = {each.get("field_name"): each["name"] for each in pandas.get("columns", ())}
    layout: list[tuple[str, str | range]] = []
    for field in schema:
        if not _UNNAMED_INDEX.fullmatch(field.name) or field.name in (file.columns or ()):
            layout.append((field.name, field.name))
        elif own.get(field.name) is not None:
            layout.append((_free(own[field.name], schema.names), field.name))
        elif file.columns is None and not pa.types.is_integer(field.type):
            file.note(
                f"Left out the index, which has no name. To read it, name {field.name!r} in "
                f"{file.option('columns')}."
            )
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") is not None:
            steps = range(index["start"], index["stop"], index["step"])
            layout.append((_free(index["name"], schema.names), steps))
    return layout


def _free(name: Any, taken: list[str]) -> str:
    return f"{name} (index)" if str(name) in taken else str(name)


def _series(column: pa.ChunkedArray) -> pd.Series:
    kind = column.type
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        return column.cast(pa.string()).cast(pa.float64()).to_pandas()
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):  # as Impala stores text
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.large_string()).to_pandas()
    if pa.types.is_float32(kind) or pa.types.is_float16(kind):
        return pd.Series(as_floats(column.to_pandas()))
    if pa.types.is_integer(kind) and column.null_count:
        return numbers.whole(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    series = column.to_pandas(date_as_object=False)
    return series.astype("boolean") if pa.types.is_boolean(kind) and column.null_count else series
