"""Python values as R values, and back. Nothing here is ever parsed by R.

| Python | R |
| --- | --- |
| None | NULL |
| dict, and list or tuple | a list with names, and without |
| number, bool, str, array | a vector or a matrix; it comes back as an array |
| Series or Categorical, with missing values | a vector with NA, or a factor |
| DataFrame | a data frame |
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pycausl_fusion._data.columns import as_stored
from pycausl_fusion._errors import InputError

Wire: TypeAlias = tuple[str, Any, dict[str, Any]] | None

_NA = np.iinfo(np.int32).min  # R's missing integer and logical


def to_r(value: Any) -> Wire:
    if value is None:
        return None
    if isinstance(value, pd.DataFrame):
        attributes = {
            "names": _strings(value.columns),
            "class": _strings(["data.frame"]),
            "row.names": to_r(np.arange(1, len(value) + 1)),
        }
        return "list", [_column(column) for _, column in value.items()], attributes
    if isinstance(value, Mapping):
        return "list", [to_r(item) for item in value.values()], {"names": _strings(value)}
    if isinstance(value, list | tuple):
        return "list", [to_r(item) for item in value], {}
    if isinstance(value, pd.Series | pd.Categorical):
        return _column(pd.Series(value))
    array = np.asarray(value)
    kind, data, _ = _column(pd.Series(array.ravel(order="F"), copy=False))
    return kind, data, {"dim": to_r(np.array(array.shape))} if array.ndim > 1 else {}


def _strings(values: Any) -> tuple[str, Any, dict[str, Any]]:
    texts = [None if pd.isna(value) else str(value) for value in values]
    for text in (text for text in texts if text and "\0" in text):
        raise InputError(f"The text {text!r} has a null character, which R cannot hold. Remove it.")
    return "character", texts, {}


def _column(series: pd.Series) -> tuple[str, Any, dict[str, Any]]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy(dtype=np.int32)
        classes = ["ordered", "factor"] if series.cat.ordered else ["factor"]
        attributes = {"levels": _strings(series.cat.categories), "class": _strings(classes)}
        return "integer", np.where(codes < 0, np.int32(_NA), codes + 1).tobytes(), attributes
    if series.dtype == object:
        series = series.convert_dtypes()
    kind = getattr(series.dtype, "kind", "O")
    if kind not in "biuf":
        return _strings(series)
    numbers = as_stored(series)
    if kind == "f" or np.any(np.abs(numbers) >= -float(_NA)):
        return "double", numbers.tobytes(), {}
    whole = np.where(np.isnan(numbers), _NA, numbers).astype(np.int32)
    return "logical" if kind == "b" else "integer", whole.tobytes(), {}


def from_r(value: Wire) -> Any:
    if value is None:
        return None
    kind, data, wired = value
    attributes = {name: from_r(attribute) for name, attribute in wired.items()}
    classes = list(attributes.get("class", ()))
    if kind == "list":
        items = [from_r(item) for item in data]
        if "data.frame" in classes:
            return pd.DataFrame(dict(enumerate(items))).set_axis(list(attributes["names"]), axis=1)
        return dict(zip(attributes["names"], items, strict=True)) if "names" in wired else items
    if kind == "character":
        vector = np.array(data, dtype=object)
    elif kind == "double":
        vector = np.frombuffer(data).copy()
        vector[np.isnan(vector)] = np.nan  # R's NA is a signalling NaN
    else:
        whole = np.frombuffer(data, dtype=np.int32).astype(np.int64)
        missing = whole == _NA
        if "factor" in classes:
            levels = pd.Index(list(attributes["levels"]))
            codes = np.where(missing, -1, whole - 1)
            return pd.Categorical.from_codes(codes, levels, "ordered" in classes)
        vector = whole != 0 if kind == "logical" else whole
        if missing.any():
            masked: Any = pd.arrays.BooleanArray if kind == "logical" else pd.arrays.IntegerArray
            return masked(vector, missing)
    return vector.reshape(attributes["dim"], order="F") if "dim" in wired else vector
