"""Finding the data frame in an R file, and laying out its columns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import labels, names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.r import columns
from pycausl_fusion._files.reading.r.objects import RObject, load

_ROW_NAMES = "row.names"
_SHOWN = 100
_SAVE = "In R, save the data frame alone, as with saveRDS(data, 'data.rds')."


class Column(NamedTuple):
    name: str
    vector: RObject
    rows: slice = slice(None)  # its part of a matrix


def read_r(data: bytes, file: DataFile) -> pd.DataFrame:
    frame = {}
    with file.parsing("R"):
        root = load(data, file)
        table = root if is_table(root) else _chosen(root, file)
        for name, (_, vector, rows) in selected(table, file).items():
            series = columns.as_series(vector, rows, name, file)
            frame[name] = labels.with_value_labels(series, columns.value_labels(vector), file)
    return file.frame(frame)


def is_table(item: RObject) -> bool:
    """A data frame, or a matrix with named columns."""
    if item.type == "list":
        return "data.frame" in item.classes
    return item.is_atomic and len(item.attribute("dim")) == 2 and bool(_dimnames(item, 1))


def _chosen(root: RObject, file: DataFile) -> RObject:
    """The tables inside a model are its copies and workings, so they come last."""
    tables, likely = {}, []
    for place, (name, item) in enumerate(root.items(), start=1):
        name = name or str(place)
        inside = [(f"{name}${key or i}", part) for i, (key, part) in enumerate(item.items(), 1)]
        for key, table in [(name, item)] if is_table(item) else inside:
            if is_table(table):
                tables[key] = table
                likely += [key] * (table is item or not item.classes)
    if not tables:
        raise file.error(f"There is no data frame in it. {_SAVE}")
    return tables[names.choose(list(tables), "data frame", file, likely)]


def selected(table: RObject, file: DataFile) -> dict[str, Column]:
    """The columns to read, which have as many values as the table has rows."""
    available = list(_spread(table, "", file))
    row_names = table.attribute(_ROW_NAMES) if table.type == "list" else _dimnames(table, 0)
    is_named = row_names.is_atomic and None not in _head(row_names)[:1]
    if is_named and all(each.name != _ROW_NAMES for each in available):
        if _ROW_NAMES in (file.columns or ()):
            available.append(Column(_ROW_NAMES, row_names))
        elif file.columns is None and row_names.type == "character":
            _note_row_names(_head(row_names), file)
    places = names.select([each.name for each in available], file)
    chosen = {name: available[at] for name, at in places.items()}
    height = _height(row_names)
    for name, column in chosen.items():
        if not columns.is_readable(column.vector):
            raise file.error(
                f"Column {name!r} is a list or an array. Give one number or label in each row."
            )
        length = len(range(columns.length(column.vector))[column.rows])
        height = length if height is None else height
        if length != height:
            raise file.error(
                f"Column {name!r} has {length:,} value(s), but the data frame has {height:,} "
                "row(s). Build it again in R with data.frame(), from columns of one length."
            )
    return chosen


def _head(row_names: RObject) -> list[Any]:
    if row_names.type == "character":
        return list(row_names.text()[:_SHOWN].to_pylist())
    return row_names.values()[:_SHOWN]


def _note_row_names(head: list[str], file: DataFile) -> None:
    if own := [name for place, name in enumerate(head, start=1) if name != str(place)]:
        file.note(
            f"Left out the row names, such as {listed(own[:1])}. To read them, name "
            f"{_ROW_NAMES!r} in {file.option('columns')}."
        )


def _height(row_names: RObject) -> int | None:
    """R saves the row names 1 to n as NA and n."""
    if row_names.type == "integer" and len(row_names) == 2:
        mark, count = row_names.values()
        return abs(count) if mark is None else 2
    return len(row_names) if row_names.is_atomic else None


def _dimnames(matrix: RObject, axis: int) -> RObject:
    both = matrix.attribute("dimnames")
    return [part for _, part in both.items()][axis] if len(both) == 2 else both


def _spread(item: RObject, name: str, file: DataFile) -> Iterator[Column]:
    """Each column, with matrices and inner data frames spread out as R prints them."""
    shape, prefix = item.attribute("dim").values(), f"{name}." if name else ""
    if item.type == "list" and is_table(item):
        for place, (key, column) in enumerate(item.items(), start=1):
            yield from _spread(column, prefix + (key or f"column {place}"), file)
    elif item.is_atomic and len(shape) == 2 and (shape[1] > 1 or not name):
        rows, width = shape
        if rows * width != len(item):
            raise ValueError("a matrix does not have the size that it states")
        keys = _dimnames(item, 1).values() or [""] * (width if rows else 0)
        for j, key in enumerate(keys):
            yield Column(f"{prefix}{key or j + 1}", item, slice(j * rows, (j + 1) * rows))
    elif columns.is_readable(item) or file.columns is not None:
        yield Column(name, item)
    else:
        file.note(f"Left out column {name!r}, which is a list or an array.")
