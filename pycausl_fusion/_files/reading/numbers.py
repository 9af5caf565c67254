"""Stored numbers as their owner sees them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pycausl_fusion._files.reading.data_file import DataFile


def whole(values: NDArray[Any], absent: NDArray[np.bool_]) -> pd.Series:
    """Whole numbers with gaps: floats, unless those would change an identifier's last digits."""
    floats = np.where(absent, np.nan, values)
    if (np.abs(floats) >= 2**53).any():
        return pd.Series(pd.arrays.IntegerArray(np.array(values), absent))
    return pd.Series(floats)


def as_printed(single: NDArray[Any]) -> NDArray[np.float64]:
    """Single-precision values as doubles: 7.1, where plain widening gives 7.099999904."""
    if single.dtype == np.float16:
        printed = single.astype(str).astype(float)
    else:
        printed = pa.array(single).cast(pa.string()).cast(pa.float64()).to_numpy()
    with np.errstate(invalid="ignore"):
        return np.where(single == np.floor(single), single, printed)  # whole numbers are exact


def without_na_codes(series: pd.Series, file: DataFile) -> pd.Series:
    """With the numbers in `na=` as missing."""
    codes = []
    for code in file.na or ():
        with suppress(ValueError):
            codes.append(float(code.replace(",", ".")))
    if not codes or not (absent := series.isin(codes)).any():
        return series
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu":
        return (
            whole(series.to_numpy(), absent.to_numpy()).set_axis(series.index).rename(series.name)
        )
    return series.mask(absent)
