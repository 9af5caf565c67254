"""Where each parameter sits in the parameter vector.

The order is each margin's coefficients and then its phi, the outcome first, and then each
copula pair's coefficients. Inside the package phi is held as its logarithm, the *working*
scale; users and causl see the *natural* scale.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._checks import MAX_PARAMETERS
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.interface import level_blocks
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.structure import structure

PHI = "(phi)"


@dataclass(frozen=True)
class Predictor:
    """One number for each row: a linear predictor, or log phi, which has no formula."""

    block: str
    formula: int | None
    at: slice
    has_units: bool = False


@dataclass(frozen=True)
class Margin:
    name: str
    family: Family
    locations: tuple[int, ...]  # its predictors
    phi: int | None


@dataclass(frozen=True)
class ParameterLayout:
    labels: tuple[tuple[str, str], ...]
    predictors: tuple[Predictor, ...]
    margins: tuple[Margin, ...]
    pairs: Mapping[tuple[int, int], int]  # two margins -> their copula's predictor

    @classmethod
    def of(
        cls,
        model: FrugalModel,
        families: Mapping[str, Family],
        levels: Mapping[str, Sequence[str]],
        terms: Sequence[Sequence[str]],
    ) -> ParameterLayout:
        labels: list[tuple[str, str]] = []
        predictors: list[Predictor] = []

        def add(block: str, formula: int | None, has_units: bool = False) -> int:
            start = len(labels)
            labels.extend((block, term) for term in ([PHI] if formula is None else terms[formula]))
            if len(labels) > MAX_PARAMETERS:
                raise InputError(
                    f"With {block!r} the model passes the limit of {MAX_PARAMETERS:,} parameters. "
                    "Use fewer terms, levels or covariates, or dependence='pairs'."
                )
            predictors.append(Predictor(block, formula, slice(start, len(labels)), has_units))
            return len(predictors) - 1

        margins = []
        names = list(structure(model).margins)
        for i, name in enumerate(names):
            family = families[name]
            blocks = (
                level_blocks(family, name, levels[name]) if isinstance(family, Levelled) else [name]
            )
            locations = tuple(add(block, i, LINKS[family.link].has_units) for block in blocks)
            margins.append(
                Margin(name, family, locations, add(name, None) if family.has_phi else None)
            )
        pairs = {
            (i, j): add(f"copula[{names[i]},{names[j]}]", len(names))
            for i, j in structure(model).pairs
        }
        if len(set(labels)) < len(labels):
            block, term = next(label for label in labels if labels.count(label) > 1)
            raise InputError(
                f"Two parameters would both be called {term!r} in {block!r}. Rename the column."
            )
        return cls(tuple(labels), tuple(predictors), tuple(margins), pairs)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def is_phi(self) -> NDArray[np.bool_]:
        mask = np.zeros(self.size, dtype=bool)
        mask[[p.at.start for p in self.predictors if p.formula is None]] = True
        return mask

    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.labels, names=["block", "term"])

    def name(self, parameter: int) -> str:
        return ": ".join(self.labels[parameter])

    def natural(self, working: Array) -> Array:
        values = working.copy()
        values[..., self.is_phi] = np.exp(values[..., self.is_phi])
        return values

    def working(self, natural: Array) -> Array:
        values = natural.copy()
        with np.errstate(all="ignore"):
            values[..., self.is_phi] = np.log(values[..., self.is_phi])
        return values

    def stretch(self, natural: Array) -> Array:
        """d natural / d working, for each parameter."""
        return np.where(self.is_phi, natural, 1.0)
