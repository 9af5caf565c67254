"""How surely the ELPD tells one eta from another."""

from __future__ import annotations

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis
from pycausl_fusion._fusion.pooling import PooledAnalysis


def difference_se(fusion: PooledAnalysis) -> Array:
    """The standard error of each ELPD on the path less the highest; the mean over imputed sets.

    Each unit's score moves little with eta, so this is far below the ELPD's own standard error.
    """
    return fusion.memo(_in_all, _in_all, fusion)


def _in_all(fusion: PooledAnalysis) -> Array:
    curve = np.mean([analysis.curve[:, 0] for analysis in fusion.analyses], axis=0)
    best = int(np.argmax(np.nan_to_num(curve, nan=-np.inf)))
    errors = np.mean([_in_one(analysis, best) for analysis in fusion.analyses], axis=0)
    return np.where(np.isnan(curve), np.nan, errors)


def _in_one(analysis: CompleteDataAnalysis, best: int) -> Array:
    units, scored = analysis.trial.units.count, analysis.path_scores()
    pointwise = [np.full(units, np.nan) if s.elpd is None else s.elpd.pointwise for s in scored]
    return np.sqrt([units * np.var(each - pointwise[best], ddof=1) for each in pointwise])
