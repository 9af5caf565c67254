"""The methods side by side, as a data frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._compare.methods import ALL, UNADJUSTED, USUAL, answer, named
from pycausl_fusion._compare.priors.hyperparameters import Hyperparameters
from pycausl_fusion._compare.source_estimates import SourceEstimates, Target
from pycausl_fusion._compare.trial import adjustment
from pycausl_fusion._effects.summaries import COLUMNS
from pycausl_fusion._errors import InputError
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.structure import structure

HEADER = [*COLUMNS, "relative_width", "note"]


def table(
    fusion: PooledAnalysis,
    methods: object = None,
    scale: str = "difference",
    level: float = 0.95,
    by: Any = None,
    strata: Any = None,
    adjust: Any = None,
    alpha: float = 0.05,
    at: float | None = None,
    hyperparameters: object = None,
) -> pd.DataFrame:
    """As `Result.compare`. `attrs` holds the `outcome`, `scale`, `level` and any `warnings`."""
    names = (USUAL if strata is None else ALL) if methods is None else named(methods)
    target = Target(fusion.analyses, scale, by, level, at)
    groups = target.effects.index
    evidence = SourceEstimates(
        fusion,
        adjustment(adjust, fusion.model),
        _checks.proportion("alpha", alpha, ends=False),
        _stratified(fusion, strata) or (None if by is None else target),
        Hyperparameters.of(hyperparameters),
    )
    reference = _widths(answer(UNADJUSTED, evidence, target).values, scale)
    rows = []
    for name in names:
        values, notes, _ = answer(name, evidence, target)
        widths = _widths(values, scale) / reference
        rows.append([[*v, w, note] for v, w, note in zip(values, widths, notes, strict=True)])
    index = pd.Index(names, name="method")
    if by is not None:
        labels = groups.to_frame(index=False).itertuples(index=False)
        index = pd.MultiIndex.from_tuples(
            [(*label, name) for label in labels for name in names], names=[*groups.names, "method"]
        )
    by_group = [row for group in zip(*rows, strict=True) for row in group]
    found = pd.DataFrame(by_group, index=index, columns=HEADER)
    found.attrs.update(
        outcome=structure(fusion.model).response,
        scale=scale,
        level=float(level),
        warnings=tuple(dict.fromkeys(target.effects.doubts)),
    )
    return found


def _stratified(fusion: PooledAnalysis, strata: Any) -> Target | None:
    if strata is None:
        return None
    target = Target(fusion.analyses, "difference", strata, 0.95)
    try:
        _ = target.effects
    except InputError as error:
        raise InputError(f"strata is read as by is, and cannot be used: {error}") from None
    return target


def _widths(values: Array, scale: str) -> Array:
    with np.errstate(all="ignore"):
        ends = values[:, 2:] if scale == "difference" else np.log(values[:, 2:])
        return np.asarray(ends[:, 1] - ends[:, 0])
