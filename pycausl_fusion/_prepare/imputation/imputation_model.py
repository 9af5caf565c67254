"""What each column of a source is imputed as, and from which terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Column, Factor, as_numbers
from pycausl_fusion._distributions.families.categorical import Categorical
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Gamma, Gaussian, LogNormal
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.structure import structure
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.frames import Mask

Values = Mapping[str, Column]
_REACH = 6  # standard deviations


class Shape(NamedTuple):
    family: Family | None  # None for a number that is imputed through its ranks
    ends: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True)
class ImputationModel:
    """A source's columns, with any observed value standing in for each missing one."""

    coding: Coding
    source: str
    values: Values
    missing: Mapping[str, Mask]  # for the incomplete columns only
    pooled: set[str] = field(default_factory=set)  # columns for which the arms shared a regression

    @property
    def outcome(self) -> str:
        return self.coding.structure.response

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        return {name: self._shape(name) for name in (self.outcome, *self.missing)}

    def _shape(self, name: str) -> Shape:
        column, family = self.values[name], self.coding.families.get(name)
        if name == self.outcome:
            return Shape(family)
        seen = np.sort(as_numbers(column)[~self.missing[name]])
        calls = [
            v for f in self.coding.structure.formulas for v in f.variables if name in v.columns
        ]
        labelled = isinstance(column, Factor) or any(name in call.factors for call in calls)
        if labelled or len(np.unique(seen)) <= 2:
            return Shape(Categorical())
        if family not in (None, Gaussian()):
            return Shape(family)
        shape = _smooth(seen)
        for end in shape.ends if shape.family else ():
            probe = {**self.values, name: np.full(len(self.missing[name]), end)}
            for value in (c.evaluate(probe, self.coding.states, self.source) for c in calls):
                if not np.isfinite(as_numbers(value)).all():
                    return Shape(None)
        return shape

    def predictors(self, name: str, values: Values) -> tuple[Array, Array]:
        """Terms × rows for a column's location, and for its phi."""
        model = self.coding.model
        rows = len(as_numbers(values[model.treatment]))
        # The terms of the column's own formula come first.
        terms = (
            self._terms(structure(model).margins[name], values, rows)
            if name in structure(model).margins
            else {}
        )
        for other in (other for other in values if other not in (name, self.outcome)):
            parts = frames.indicators(values[other])
            if isinstance(self.coding.families.get(other), Gamma | LogNormal):
                terms[f"log({other})"] = np.log(parts[0])
            levels = getattr(values[other], "levels", None)
            labels = [f"{other}[T.{level}]" for level in levels[1:]] if levels else [other]
            terms.update(zip(labels, parts, strict=True))
        spreads: dict[str, Array] = {}
        if name == self.outcome:
            for formula in list(structure(model).margins.values())[1:]:
                terms.update(self._terms(formula, values, rows))
            spreads = {model.treatment: terms[model.treatment]}
            if model.covariates:
                # The outcome's slopes on the covariates, and its spread, follow the copula's terms.
                copula, main = (
                    self._terms(structure(model).copula, values, rows),
                    list(terms.items()),
                )
                for label, x in copula.items():
                    terms[label] = spreads[label] = x
                    if label != model.treatment:
                        terms.update({f"{label}*{key}": x * term for key, term in main})
        return np.array(list(terms.values())), np.reshape(list(spreads.values()), (-1, rows))

    def _terms(self, formula: Formula, values: Values, rows: int) -> dict[str, Array]:
        built = model_matrix.build(formula, values, rows, self.coding.states, self.source)
        terms = dict(list(zip(built.names, built.matrix, strict=True))[formula.intercept :])
        return terms if built.offset is None else {**terms, f"offset {formula.text}": built.offset}


def _smooth(seen: Array) -> Shape:
    """Normal or log-normal if these sorted values look it, since ranks cannot reach a lost tail."""
    share = seen[0] >= 0 and seen[-1] <= 1
    if share or not np.any(seen % 1) or len(np.unique(seen)) < 0.9 * len(seen):
        return Shape(None)
    scores = special.ndtri((np.arange(len(seen)) + 0.5) / len(seen))
    scales = [seen, np.log(seen)] if seen[0] > 0 else [seen]
    fits = [np.corrcoef(scores, x)[0, 1] for x in scales]
    best = int(np.argmax(fits))
    if fits[best] < 1 - max(0.01, 1.5 / len(seen)):  # small normal samples are less straight
        return Shape(None)
    low, high = scales[best].mean() + np.array([-_REACH, _REACH]) * scales[best].std()
    if best:
        return Shape(LogNormal(), (np.exp(low), np.exp(high)))
    return Shape(Gaussian(), (max(low, seen[0] / 2) if seen[0] >= 0 else low, high))
