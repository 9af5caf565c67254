"""Columns of plain numbers, and of weights."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._errors import InputError, listed


def as_floats(series: pd.Series) -> Array:
    """Single-precision numbers count as what they print as."""
    if series.dtype.kind != "f" or series.dtype.itemsize == 8:  # type: ignore[union-attr]
        return series.to_numpy(dtype=float)
    values, places = np.unique(series.to_numpy(dtype=np.float32), return_inverse=True)
    return np.asarray(values.astype(str).astype(float)[places])


def read_weights(frame: pd.DataFrame, name: str, source: str) -> Array:
    series = _checks.column(frame, name, source)
    bad = columns.absent(series, source)
    if not bad.any():
        weights = columns.as_numbers(columns.read(series, columns.ColumnType("number"), source))
        if not (bad := weights < 0).any() and weights.any():
            return weights
    raise InputError(
        f"The weights {name!r} of the {source} have {listed(series[bad | ~bad.any()], 1)}, first "
        f"in row {columns.first_row(series, bad)}. None may be negative or missing, and some must "
        "be positive."
    )


def effective_size(weights: Array) -> float:
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
