"""A replicate's fusions, with no trial drawn twice and no source read or fitted twice."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, External, analyse
from pycausl_fusion._fusion.arguments import by_name, fixed_powers, read_sources
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import PooledAnalysis, run
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.memo import Memo
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._prepare.imputation.each_source import complete_each
from pycausl_fusion._study.scenarios.scenario import Draw, Frames, Scenario, checked_frames

_T = TypeVar("_T")


@dataclass(eq=False)
class KnownTrial:
    """A trial, and what has been worked out from it alone.

    Scenarios share seeds, so a worker's next replicate often has the trial of its last. Reuse
    gives the same bits as starting again, so it does not matter which worker gets which.
    """

    frame: pd.DataFrame
    drawn_by: tuple[Callable[[int], Frames], int]  # a scenario's generate, and the seed
    analysis: CompleteDataAnalysis | None = None
    _memo: Memo = field(default_factory=Memo)

    def once(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(frame, *arguments)`, remembered."""
        return self._memo((work, *arguments), work, self.frame, *arguments)

    def is_drawn_by(self, generate: Draw, seed: int) -> bool:
        earlier, its_seed = self.drawn_by
        return its_seed == seed and isinstance(earlier, Draw) and generate.shares_trial(earlier)

    def equals(self, frame: pd.DataFrame) -> bool:
        # pandas calls categoricals equal whatever their order, which sets the reference level.
        return self.frame.equals(frame) and not any(
            isinstance(kind, pd.CategoricalDtype) for kind in frame.dtypes
        )


_LATEST: deque[KnownTrial] = deque(maxlen=1)


def draw(scenario: Scenario, seed: int) -> tuple[Frames, KnownTrial]:
    generate, latest = scenario.generate, next(iter(_LATEST), None)
    if latest and isinstance(generate, Draw) and latest.is_drawn_by(generate, seed):
        return checked_frames(generate(seed, latest.frame)), latest
    frames = checked_frames(generate(seed))
    if latest is None or not latest.equals(frames[0]):
        _LATEST.append(latest := KnownTrial(frames[0].copy(), (generate, seed)))
    latest.drawn_by = generate, seed
    return frames, latest


def forget() -> None:
    _LATEST.clear()


def fuse(
    model: FrugalModel,
    frames: Frames,
    options: Options,
    latest: KnownTrial,
    earlier: Sequence[PooledAnalysis],
    eta: Mapping[str, float] | None = None,
) -> PooledAnalysis:
    """`earlier` holds fusions of the same frames under other options.

    `eta` fixes each source's own power, and `options.eta` is then the largest.
    """
    trial, externals = frames[0], by_name(frames[1])
    fixed = fixed_powers(eta, externals)
    if options.missing == "impute":
        trials, externals, _, warnings = complete_each(model, [trial], externals, options)
        return run(model, trials, externals, options, warnings=warnings, fixed=fixed)

    def again(known: CompleteDataAnalysis, given: Mapping[str | None, External]) -> PooledAnalysis:
        return PooledAnalysis((analyse(known.trial, given, options, known.trial_fit, fixed),))

    if all(len(sets) == 1 for sets in externals.values()):
        for known in (fusion.first for fusion in earlier):
            same = _alike(known.options, options) and known.options.weights == options.weights
            if same and options.posterior == "normal":
                return again(known, {s.name: _reshared(s, known, options) for s in known.sources})
        last = latest.analysis
        if last and _alike(last.options, options) and last.trial.coding.model == model:
            read = read_sources(externals, last.trial.coding, options)
            return again(last, {name: sets[0] for name, sets in read.items()})
    fusion = run(model, [trial], externals, options, fixed=fixed)
    latest.analysis = fusion.first
    return fusion


def _reshared(source: Source, known: CompleteDataAnalysis, options: Options) -> External:
    """It keeps its rows, which some comparators read."""
    if source.published is not None:
        return source.published
    return replace(source, sharing=Sharing.of(options.share, known.trial, source.fit))


def _alike(first: Options, second: Options) -> bool:
    """Whether both give the same fits. Under "auto" the back end depends on both sources."""
    return first.missing == second.missing and first.backend == second.backend != "auto"
