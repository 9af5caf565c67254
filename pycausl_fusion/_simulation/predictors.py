"""Linear predictors from the coefficients that a user gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Column
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.formula import Formula


def coefficients(beta: Any, terms: Sequence[str], count: int, formula: Formula) -> Array:
    """`count` × terms, from numbers in order or mappings by term."""

    def ordered(each: Any) -> Any:
        if not isinstance(each, Mapping | pd.Series):
            return each
        if set(each.keys()) != set(terms):
            raise InputError(
                f"beta for {formula.text!r} names {listed(each.keys(), 20)}. "
                f"Name exactly its terms: {listed(terms, 20)}."
            )
        return [each[term] for term in terms]

    try:
        listing = list(map(ordered, beta)) if isinstance(beta, list | tuple) else ordered(beta)
        values = np.asarray(listing, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    shaped = values.ndim < 2 or values.shape == (count, len(terms))
    if not (shaped and values.size == count * len(terms) and np.isfinite(values).all()):
        each = f" for each of {count} levels" if count > 1 else ""
        raise InputError(
            f"beta={beta!r} does not fit {formula.text!r}. Give {len(terms)} finite "
            f"number(s){each}, for {listed(terms, 20)}."
        )
    return values.reshape(count, len(terms))


def predictors(
    formula: Formula,
    beta: Any,
    columns: Mapping[str, Column],
    rows: int,
    count: int = 1,
    states: model_matrix.States | None = None,
) -> list[Array]:
    """Transforms that `states` lacks are learnt on `columns`, and added to it."""
    built = model_matrix.build(
        formula, columns, rows, {} if states is None else states, "simulated data"
    )
    values = coefficients(beta, built.names, count, formula) @ built.matrix
    return list(values if built.offset is None else values + built.offset)
