"""Levels of an adjusted factor, such as a site, that a source has and the trial lacks.

The trial has no patient to carry such rows to, so they count as of its average level. If the
source also lacks one of the trial's levels, all of its rows do, and it is not adjusted for that
factor at all.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion._data import columns
from pycausl_fusion._errors import listed
from pycausl_fusion._model.coding import Coding


@dataclass(frozen=True, eq=False)
class UnseenLevels:
    column: str
    levels: tuple[str, ...]
    rows: NDArray[np.bool_]  # of those that were given
    stand_in: str | float  # one of the trial's levels, so that the column can be read
    left_out: bool  # whether the source is not adjusted for the factor at all

    def readable(self, series: pd.Series) -> pd.Series:
        return series.astype(object).mask(self.rows, self.stand_in)

    def added_to(self, coding: Coding) -> Coding:
        """A coding that reads these levels too. Its terms no longer suit its parameters."""
        kind, states = coding.types[self.column], dict(coding.states)
        for variable in coding.structure.formulas[-1].variables:
            if self.column in variable.factors:
                states[variable.label] = [
                    {**state, "levels": [*state["levels"], *self.levels]}
                    if "levels" in state
                    else state
                    for state in states[variable.label]
                ]
        kind = replace(kind, levels=kind.levels and (*kind.levels, *self.levels))
        return replace(coding, types={**coding.types, self.column: kind}, states=states)

    def warning(self, source: str) -> str:
        problem = f"Column {self.column!r} of the {source} has {listed(self.levels)}"
        problem += ", which the trial lacks"
        mend = "If these are the trial's levels by other names, recode them."
        if self.left_out:
            return (
                f"{problem}, so only the trial is adjusted for it. The {source} is taken to be "
                f"like the trial on average over {self.column!r}. {mend}"
            )
        return (
            f"{problem}. Those {self.rows.sum():,} row(s) are taken to be like the trial's average "
            f"over {self.column!r}; remove them if they are not. {mend}"
        )


def unseen_levels(
    coding: Coding, given: pd.DataFrame, kept: NDArray[np.bool_] | None, source: str
) -> Iterator[UnseenLevels]:
    for name, known in _adjusted_factors(coding).items():
        factor = columns.as_factor(given[name], source)
        analysed = factor.codes if kept is None else factor.codes[kept]
        present = [factor.levels[code] for code in np.unique(analysed)]
        unseen = tuple(level for level in present if level not in known)
        # A level that is the trial's but for its case or spaces is a slip, which reading reports.
        slips = {_folded(level) for level in unseen} & {_folded(level) for level in known}
        if unseen and not slips:
            rows = np.array([level in unseen for level in factor.levels] + [False])[factor.codes]
            stand_in = known[0] if coding.types[name].levels else float(known[0])
            rows = rows if kept is None else rows & kept
            yield UnseenLevels(name, unseen, rows, stand_in, not set(known) <= set(present))


def _folded(level: str) -> str:
    return level.strip().casefold()


def _adjusted_factors(coding: Coding) -> dict[str, tuple[str, ...]]:
    """The columns that enter only `adjust=`, and only as factors, with the trial's levels."""
    adjust, factors = coding.structure.adjust, {}
    for name in adjust.columns if adjust else ():
        assert adjust is not None
        using = [variable for variable in adjust.variables if name in variable.columns]
        if name in coding.structure.formulas[0].columns:
            continue
        if coding.types[name].kind == "factor":
            if all(name in v.factors or not v.is_call for v in using):
                factors[name] = coding.types[name].levels
        elif coding.types[name].kind == "number" and all(name in v.factors for v in using):
            states = coding.states[using[0].label]
            factors[name] = tuple(next(s["levels"] for s in states if "levels" in s))
    return factors
