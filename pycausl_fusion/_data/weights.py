"""Row weights, rescaled so that weighted rows count for their effective size and no more."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import NUMBER, as_numbers
from pycausl_fusion._errors import InputError, listed


def read_weights(
    frame: pd.DataFrame, name: str, kept: NDArray[np.bool_] | None, source: str
) -> Array:
    """A weight for every row of the frame. Those of the kept rows sum to Kish's effective size."""
    if not isinstance(name, str):
        raise InputError(f"weights must name a column of the {source}, not {type(name).__name__}.")
    series = _checks.column(frame, name, source)
    bad = columns.absent(series, source)
    weights = np.zeros(0) if bad.any() else as_numbers(columns.read(series, NUMBER, source))
    bad = bad if bad.any() else weights < 0
    if bad.any():
        raise InputError(
            f"The weights in column {name!r} of the {source} are negative, missing or infinite in "
            f"{bad.sum():,} row(s), first {listed(series[bad].iloc[:1])} in row "
            f"{columns.first_row(series, bad)}. Give every row a weight of 0 or more."
        )
    used = weights if kept is None else weights[kept]
    if not used.any():
        raise InputError(f"The weights in column {name!r} of the {source} are all 0. Mend them.")
    weights, used = weights / used.max(), used / used.max()
    return np.asarray(weights * (used.sum() / (used @ used)))


def effective_size(weights: Array) -> float:
    """Kish's: the number of equally weighted rows whose mean would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))
