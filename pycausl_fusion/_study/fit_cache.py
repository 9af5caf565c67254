"""A replicate's fusions, with no source read or fitted twice."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, External, analyse
from pycausl_fusion._fusion.arguments import by_name, fixed_powers, read_sources
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import PooledAnalysis, run
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._prepare.imputation.each_source import complete_each
from pycausl_fusion._study.scenarios.scenario import Frames

# Scenarios share seeds, so a worker's next replicate often has the trial of its last. Reuse
# gives the same bits as starting again, so it does not matter which worker gets which.
_LATEST: deque[CompleteDataAnalysis] = deque(maxlen=1)


def fuse(
    model: FrugalModel,
    frames: Frames,
    options: Options,
    earlier: Sequence[PooledAnalysis],
    eta: Mapping[str, float] | None = None,
) -> PooledAnalysis:
    """`earlier` holds fusions of the same frames under other options.

    `eta` fixes each source's own power, and `options.eta` is then the largest.
    """
    trial, externals = frames[0], by_name(frames[1])
    fixed = fixed_powers(eta, externals)
    if options.missing == "impute":
        trials, externals, _, doubts = complete_each(model, [trial], externals, options)
        return run(model, trials, externals, options, doubts=doubts, fixed=fixed)

    def again(known: CompleteDataAnalysis, given: Mapping[str | None, External]) -> PooledAnalysis:
        return PooledAnalysis(
            (analyse(known.trial, given, options, False, known.trial_fit, fixed),)
        )

    if all(len(sets) == 1 for sets in externals.values()):
        for known in (fusion.first for fusion in earlier):
            same = _alike(known.options, options) and known.options.weights == options.weights
            if same and options.posterior == "normal":
                return again(known, {s.name: _reshared(s, known, options) for s in known.sources})
        if _LATEST and _has_trial(known := _LATEST[0], model, trial, options):
            read = read_sources(externals, known.trial.coding, options)
            return again(known, {name: sets[0] for name, sets in read.items()})
    fusion = run(model, [trial], externals, options, fixed=fixed)
    _LATEST.append(fusion.first)
    return fusion


def _reshared(source: Source, known: CompleteDataAnalysis, options: Options) -> External:
    """It keeps its rows, which some comparators read."""
    if source.published is not None:
        return source.published
    return replace(source, sharing=Sharing.of(options.share, known.trial, source.fit))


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
