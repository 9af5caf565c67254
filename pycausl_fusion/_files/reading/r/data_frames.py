"""R's .rds and .rda files.

rdata parses them. Its own conversion is not used, since that fails on a matrix column, drops one
of two columns with the same name, and must convert every object in a workspace.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.labels import with_value_labels

_ATOMIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


def read_r(data: bytes, file: DataFile) -> pd.DataFrame:
    root = parse(data, file)
    if root.is_table:
        return root.frame(file)
    tables = {}
    for name, item in root.items():
        inside = [(name, item)] if item.is_table else [(f"{name}${k}", v) for k, v in item.items()]
        tables.update({key: value for key, value in inside if value.is_table})
    return tables[names.choose(list(tables), "data frame", file)].frame(file)


def _deferred_string(state: RObject) -> tuple[Any, Any]:
    """as.character() of numbers, which R saves as the numbers. rdata would spell out an NA."""
    numbers = state.value[0].value
    absent = np.ma.getmaskarray(numbers) | np.isnan(np.ma.getdata(numbers))
    state.value[0].value = np.where(absent, 0, np.ma.getdata(numbers))
    info, strings = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for string, number, is_absent in zip(strings, state.value[0].value, absent, strict=True):
        string.value = None if is_absent else f"{number:.15g}".encode()
    return info, strings


def parse(data: bytes, file: DataFile) -> Value:
    constructors = {**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_string}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about extensions, and objects that are not data
            parsed = parse_data(data, altrep_constructor_dict=constructors)
    except Exception as error:  # the parser lets out whatever bad bytes lead to
        raise file.damaged("R", error) from None
    return Value(parsed.object, file.encoding or parsed.extra.encoding or "cp1252", file)


class Value:
    """An R object. `encoding` is for text that R did not mark, if it is not UTF-8."""

    def __init__(self, node: RObject, encoding: str, file: DataFile) -> None:
        self.node = node.referenced_object or node
        self.kind = self.node.info.type
        self._encoding, self._file = encoding, file

    def _child(self, node: RObject) -> Value:
        return Value(node, self._encoding, self._file)

    def _string(self, char: RObject) -> str | None:
        if char.value is None:
            return None
        for encoding in (
            ["cp1252"] if char.info.gp & CharFlags.LATIN1 else ["utf-8", self._encoding]
        ):
            try:
                return str(char.value.decode(encoding))
            except (UnicodeError, LookupError):
                continue
        raise self._file.error(
            f"The text {listed([char.value])} is in an unknown encoding. Name it, as with "
            f"{self._file.option('encoding', 'cp1252')}."
        )

    def items(self) -> Iterator[tuple[str, Value]]:
        """The named parts of a list, of a workspace or of a set of attributes."""
        node = self.node
        if self.kind == RObjectType.VEC:
            keys = self.strings("names") or [str(i + 1) for i in range(len(node.value))]
            yield from zip([key or "" for key in keys], map(self._child, node.value), strict=True)
        while node.info.type == RObjectType.LIST and node.tag is not None:
            yield str(self._string(self._child(node.tag).node.value)), self._child(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> Value | None:
        attributes = self.node.attributes
        return None if attributes is None else dict(self._child(attributes).items()).get(name)

    def strings(self, attribute: str) -> list[Any]:
        """An attribute's values, or none."""
        found = self.attribute(attribute)
        return [] if found is None else found.values()

    def values(self) -> list[Any]:
        if self.kind == RObjectType.STR:
            return [self._string(char) for char in self.node.value]
        return list(self.node.value.tolist()) if self.kind in _ATOMIC else []

    @property
    def is_table(self) -> bool:
        if self.kind == RObjectType.VEC:
            return "data.frame" in self.strings("class")
        return self.kind in _ATOMIC and len(self.strings("dim")) == 2 and bool(self._column_names())

    def _column_names(self) -> list[str]:
        found = self.attribute("dimnames")
        return [] if found is None else [part for _, part in found.items()][-1].values()

    def frame(self, file: DataFile) -> pd.DataFrame:
        parts = list(self._columns("", file))
        places = names.select([name for name, _, _ in parts], file)
        columns = {}
        for name, at in places.items():
            _, value, rows = parts[at]
            series = value._series(name, file).iloc[rows].reset_index(drop=True)
            columns[name] = series
        return file.frame(columns)

    def _columns(self, name: str, file: DataFile) -> Iterator[tuple[str, Value, slice]]:
        """Each column, with matrices and inner data frames spread out as R prints them."""
        shape, prefix = self.strings("dim"), f"{name}." if name else ""
        if self.kind == RObjectType.VEC and self.is_table:
            for key, column in self.items():
                yield from column._columns(prefix + key, file)
        elif len(shape) == 2 and (shape[1] > 1 or not name):
            rows = shape[0]
            for j, key in enumerate(self._column_names() or map(str, range(1, shape[1] + 1))):
                yield f"{prefix}{key}", self, slice(j * rows, (j + 1) * rows)
        elif (self.kind in _ATOMIC and len(shape) <= 2) or file.columns is not None:
            yield name, self, slice(None)
        else:
            file.note(f"Left out column {name!r}, which is a list or an array.")

    def _series(self, name: str, file: DataFile) -> pd.Series:
        if self.kind not in _ATOMIC or len(self.strings("dim")) > 2:
            raise file.error(
                f"Column {name!r} is a list or an array. Give one number or label in each row."
            )
        if self.kind == RObjectType.STR:
            return pd.Series(self.values(), name=name)
        classes = self.strings("class")
        values = np.array(np.ma.getdata(self.node.value))
        absent = np.ma.getmaskarray(self.node.value)
        if "factor" in classes:
            codes, levels = pd.factorize(pd.Series(self.strings("levels"), dtype=object))
            codes = np.append(codes, -1)[np.where(absent, 0, values) - 1]
            return pd.Series(
                pd.Categorical.from_codes(codes, pd.Index(list(levels)), "ordered" in classes),
                name=name,
            )
        if self.kind == RObjectType.LGL:
            return pd.Series(pd.arrays.BooleanArray(values, absent) if absent.any() else values)
        if "integer64" in classes:  # bit64 keeps whole numbers in the bits of doubles
            values = values.astype("<f8").view("<i8")
            absent = values == np.iinfo(np.int64).min
        elif values.dtype.kind == "f":
            absent = np.isnan(values)
        else:
            values = values.astype(np.int64)
        series = pd.Series(np.where(absent, np.nan, values) if absent.any() else values, name=name)
        if {"Date", "POSIXct"} & {*classes}:
            return pd.to_datetime(series, unit="D" if "Date" in classes else "s", errors="coerce")
        return self._labelled(series, file)

    def _labelled(self, series: pd.Series, file: DataFile) -> pd.Series:
        """haven keeps the value labels and missing codes of Stata and SPSS as attributes."""
        if codes := self.strings("na_values"):
            series = series.mask(series.isin(codes))
        if span := self.strings("na_range"):
            series = series.mask(series.between(*span))
        if (labels := self.attribute("labels")) is None:
            return series
        meaning = dict(zip(labels.values(), labels.strings("names"), strict=False))
        return with_value_labels(series, meaning, file)
