"""Checks on arguments, and the limits on a problem's size."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._mends import argument, literal

MAX_FORMULA_LENGTH = 20_000
MAX_LEVELS = 200
MAX_COVARIATES = 50
MAX_PARAMETERS = 1_000
MAX_DRAWS = 100_000
MAX_GRID = 1_001
MAX_CELLS = 100_000_000  # numbers in any one array that a result keeps
TRUE_OR_FALSE = literal(True) + " or " + literal(False)


def unusable(name: str, shown: str, mend: str) -> InputError:
    """The error for an argument's value."""
    return InputError(argument(name, shown=shown) + " cannot be used. " + mend)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            argument(name, shown=repr(value))
            + f" is not a choice. Use one of {listed(choices, 20)}."
            + suggestion(value, choices)
        )
    return value


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    allowed = f"{least:,} or more" if most is None else f"from {least:,} to {most:,}"
    raise unusable(name, repr(value), f"Give a whole number, {allowed}.")


def proportion(name: str, value: object, *, ends: bool) -> float:
    """A number between 0 and 1, with or without the two ends."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (ends and number in (0, 1)):
            return number
    allowed = "in [0, 1]" if ends else "strictly between 0 and 1"
    raise unusable(name, listed([value]), f"Give a number {allowed}.")


def data_frame(source: str, value: object) -> pd.DataFrame:
    if not isinstance(value, pd.DataFrame):
        raise InputError(
            f"The {source} must be a pandas DataFrame, not {type(value).__name__}. "
            "Read or convert it first."
        )
    return value


def column(frame: pd.DataFrame, name: str, source: str) -> pd.Series:
    """The one column of that name."""
    if name not in frame.columns:
        raise InputError(
            f"Column {name!r} is not in the {source}.{suggestion(name, frame.columns)} "
            f"Add or rename it, or name one of {listed(frame.columns, 12)}."
        )
    series = frame[name]
    if not isinstance(series, pd.Series):
        raise InputError(f"The {source} has several columns named {name!r}. Keep one of them.")
    return series


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise unusable(name, repr(value), "Give " + TRUE_OR_FALSE + ".")
    return bool(value)


def grid_values(values: Any) -> list[Any]:
    """The items of a flat list of 1 to `MAX_GRID`; none if it is anything else."""
    flat = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    items = list(islice(values, MAX_GRID + 1)) if flat and getattr(values, "ndim", 1) == 1 else []
    return items if len(items) <= MAX_GRID else []
