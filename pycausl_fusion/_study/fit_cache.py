"""A replicate's fusions, with no source read or fitted twice."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import pandas as pd

from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, analyse
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import PooledAnalysis, run
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import EXTERNAL, Sample
from pycausl_fusion._prepare.imputation.imputation import complete
from pycausl_fusion._study.scenarios.scenario import Frames

# Scenarios share seeds, so a worker's next replicate often has the trial of its last. Reuse
# gives the same bits as starting again, so it does not matter which worker gets which.
_LATEST: deque[CompleteDataAnalysis] = deque(maxlen=1)


def fuse(
    model: FrugalModel, frames: Frames, options: Options, earlier: Sequence[PooledAnalysis]
) -> PooledAnalysis:
    """`earlier` holds fusions of the same frames under other options."""
    trial, external = frames
    if options.missing == "impute":
        trials, externals, _, doubts = complete(model, [trial], [external], options)
        return run(model, trials, externals, options, doubts=doubts)
    for known in (fusion.first for fusion in earlier):
        if _alike(known.options, options) and options.posterior == "normal":
            return _again(known, known.external_fit, options)
    if _LATEST and _has_trial(known := _LATEST[0], model, trial, options):
        drop, coding = options.missing == "drop", known.trial.coding
        outside = Sample.of(model, external, EXTERNAL, drop=drop, coding=coding)
        return _again(known, outside, options)
    fusion = run(model, [trial], [external], options)
    _LATEST.append(fusion.first)
    return fusion


def _again(
    known: CompleteDataAnalysis, external: Sample | Estimate, options: Options
) -> PooledAnalysis:
    return PooledAnalysis((analyse(known.trial, external, options, trial_fit=known.trial_fit),))


def forget() -> None:
    _LATEST.clear()


def _alike(first: Options, second: Options) -> bool:
    """Whether both give the same fits. Under "auto" the back end depends on both sources."""
    return first.missing == second.missing and first.backend == second.backend != "auto"


def _has_trial(
    known: CompleteDataAnalysis, model: FrugalModel, trial: pd.DataFrame, options: Options
) -> bool:
    given = known.trial.given
    return (
        _alike(known.options, options)
        and known.trial.coding.model == model
        # pandas calls categoricals equal whatever their order, which sets the reference level.
        and not any(isinstance(kind, pd.CategoricalDtype) for kind in given.dtypes)
        and given.equals(trial)
    )
