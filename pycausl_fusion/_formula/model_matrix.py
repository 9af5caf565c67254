"""Model matrices, coded by the rules of R's `model.matrix` with treatment contrasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from math import prod
from typing import Any, TypeAlias

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._checks import MAX_PARAMETERS
from pycausl_fusion._data.columns import Column, Factor
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.expression import Expression
from pycausl_fusion._formula.formula import Formula

States: TypeAlias = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True)
class Design:
    names: tuple[str, ...]
    uses: tuple[frozenset[str], ...]  # the data columns behind each name
    matrix: Array  # terms × rows, so that each term is contiguous
    offset: Array | None

    def rows(self, index: Any) -> Design:
        offset = None if self.offset is None else self.offset[index]
        return Design(self.names, self.uses, self.matrix[:, index], offset)


def build(
    formula: Formula, columns: Mapping[str, Column], rows: int, states: States, source: str
) -> Design:
    """The formula's design on `columns`. Transforms missing from `states` are learnt into it."""
    values = {v: variable_values(v, columns, rows, states, source) for v in formula.variables}
    kinds = (v.levels if isinstance(v, Factor) else v[..., :0].shape for v in values.values())
    cells, names, uses = _expanded(formula, *kinds)
    matrix = np.ones((len(names), rows))
    for row, cell in zip(matrix[formula.intercept :], cells, strict=True):
        for variable, index, _ in cell:
            if isinstance(value := values[variable], Factor):
                row *= value.codes == index
            else:
                row *= value if value.ndim == 1 else value[index]
    offsets = [np.asarray(values[variable]) for variable in formula.offsets]
    return Design(names, uses, matrix, reduce(np.add, offsets) if offsets else None)


@lru_cache(maxsize=256)
def _expanded(
    formula: Formula, *kinds: tuple[Any, ...]
) -> tuple[list[tuple[_Part, ...]], tuple[str, ...], tuple[frozenset[str], ...]]:
    """The cells, names and uses, which depend only on each variable's levels or its width."""
    empty: list[Column] = [
        Factor(np.zeros(0, np.intp), kind) if isinstance(kind[0], str) else np.zeros(kind)
        for kind in kinds
    ]
    cells = matrix_cells(formula, dict(zip(formula.variables, empty, strict=True)))
    names = [":".join(name for _, _, name in cell) for cell in cells]
    uses = [frozenset(name for part in cell for name in part[0].columns) for cell in cells]
    if formula.intercept:
        return cells, ("Intercept", *names), (frozenset(), *uses)
    return cells, tuple(names), tuple(uses)


def variable_values(
    variable: Expression, columns: Mapping[str, Column], rows: int, states: States, source: str
) -> Column:
    value = variable.evaluate(columns, states, source)
    if isinstance(value, Factor):
        if len(value.levels) < 2:
            raise InputError(
                f"Column {variable.label!r} of the {source} is constant: always "
                f"{listed(value.levels)}. Take it out of the model."
            )
    elif value.shape[-1:] != (rows,):
        raise InputError(f"Term {variable.label!r} must give one value for each row. Mend it.")
    elif variable.is_call and not np.isfinite(value).all():
        bad = ~np.isfinite(np.atleast_2d(value)).all(axis=0)
        inputs = ", ".join(
            f"{name} = {column[bad][0]:g}"
            for name in variable.columns
            if not isinstance(column := columns[name], Factor)
        )
        raise InputError(
            f"Term {variable.label!r} is not finite in the {source} where {inputs}. Use a "
            "transform that is defined there, such as log1p for zeros, or remove those rows; "
            "scale() needs a column that is not constant."
        )
    return value


_Part: TypeAlias = tuple[Expression, int, str]  # a variable, which of its columns, and its name


def matrix_cells(formula: Formula, values: Mapping[Expression, Column]) -> list[tuple[_Part, ...]]:
    """Each matrix column after the intercept, as the parts whose product it is."""
    cells: list[tuple[_Part, ...]] = []
    earlier: list[frozenset[Expression]] = []
    spare_level = not formula.intercept  # without an intercept the first factor keeps every level
    spans_constant = formula.intercept
    for spelt in formula.terms:
        term = sorted(spelt, key=formula.written.index)  # the first of these varies fastest
        factors = [v for v in term if isinstance(values[v], Factor)]
        # A factor loses its first level where the term without it is already in the model.
        full = [v for v in factors if term[1:] and not any(set(term) - {v} <= e for e in earlier)]
        if spare_level and factors:
            full, spare_level = list({*full, factors[0]}), False
        parts = [_parts(v, values[v], full=v in full) for v in term]
        if len(cells) + prod(map(len, parts)) > MAX_PARAMETERS:
            raise InputError(
                f"The term {':'.join(v.label for v in term)!r} takes {formula.text!r} past the "
                f"limit of {MAX_PARAMETERS:,} parameters. Group its levels or take it out."
            )
        places = [-1 - term.index(variable) for variable in spelt]
        term_cells = [tuple(cell[i] for i in places) for cell in product(*parts[::-1])]
        if len(full) == len(term):
            # These cells sum to one, so the last is redundant: R's lm reports it as NA.
            term_cells, spans_constant = term_cells[:-1] if spans_constant else term_cells, True
        cells += term_cells
        earlier.append(frozenset(term))
    return cells


def _parts(variable: Expression, value: Column, *, full: bool) -> list[_Part]:
    name = variable.label
    if isinstance(value, Factor):
        mark, first = ("", 0) if full else ("T.", 1)
        return [(variable, i, f"{name}[{mark}{v}]") for i, v in enumerate(value.levels)][first:]
    if value.ndim == 1:
        return [(variable, 0, name)]
    return [(variable, i, f"{name}[{i + 1}]") for i in range(len(value))]
