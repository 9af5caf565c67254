"""The terms on which rows are matched or weighted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.formula import Formula, parse
from pycausl_fusion._prepare import frames


@dataclass(frozen=True)
class Terms:
    """A formula's terms if there is one, and otherwise plain columns."""

    on: Sequence[str]
    formula: Formula | None

    @classmethod
    def of(cls, on: object, formula: str | None, *, empty: bool = False) -> Terms:
        score = None if formula is None else parse(formula, "formula", response=False)
        if score and score.offsets:
            raise InputError(f"formula={score.text!r} has an offset, which a score cannot use.")
        return cls(frames.names("on", on, empty=empty or bool(score and score.columns)), score)

    @property
    def columns(self) -> list[str]:
        return [*self.on, *(self.formula.columns if self.formula else ())]

    def check(self, sources: Mapping[str, pd.DataFrame]) -> None:
        for name in self.on:
            for source, frame in sources.items():
                _checks.column(frame, name, source)

    def matrix(self, sources: Mapping[str, pd.DataFrame]) -> tuple[Sequence[str], Array]:
        """The terms' names, and terms × rows with the trial's rows first."""
        rows = sum(map(len, sources.values()))
        if self.formula is not None:
            values = {name: frames.stacked(name, sources) for name in self.formula.columns}
            design = model_matrix.build(self.formula, values, rows, {}, " or ".join(sources))
            return design.names, design.matrix
        names, terms = [], []
        for name in self.on:
            column = frames.stacked(name, sources)
            levels = getattr(column, "levels", None)
            names += [f"{name}[{level}]" for level in levels[1:]] if levels else [name]
            terms += frames.indicators(column)
        return names or ["Intercept"], np.array(terms or [np.zeros(rows)])
