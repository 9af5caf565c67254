"""Stored numbers as their owner sees them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion._files.reading.data_file import DataFile


def whole(values: NDArray[Any], absent: NDArray[np.bool_]) -> pd.Series:
    """Whole numbers with gaps: floats, unless those would change an identifier's last digits."""
    floats = np.where(absent, np.nan, values)
    if (np.abs(floats) >= 2**53).any():
        return pd.Series(pd.arrays.IntegerArray(np.array(values), absent))
    return pd.Series(floats)


def without_na_codes(series: pd.Series, file: DataFile) -> pd.Series:
    """With the numbers in `na=` as missing."""
    codes = []
    for code in file.na or ():
        with suppress(ValueError):
            codes.append(float(code.replace(",", ".")))
    if not codes or not (absent := series.isin(codes)).any():
        return series
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu":
        masked = whole(series.to_numpy(), absent.to_numpy())
        return pd.Series(masked.values, series.index, name=series.name)
    return series.mask(absent)
