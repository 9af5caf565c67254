"""The ELPD of a posterior on the trial's units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycausl_fusion import _progress, _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.interface import Backend
from pycausl_fusion._elpd.analytic import analytic
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._elpd.score import Efficiency, Rows
from pycausl_fusion._fitting.by_arm.likelihood import (
    QuasiLogLikelihoods,
    RowLikelihood,
    likelihood_of,
    log_likelihoods,
)
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._likelihood.pointwise import LogLikelihoods
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.mixing import relative_efficiency
from pycausl_fusion._posterior.posterior import Posterior, StandardDraws

_CELLS = 2**15


class Scored(NamedTuple):
    elpd: Elpd | None  # None where it is not finite
    left_out: int = 0  # draws under which some row is impossible


class _ImpossibleDraw(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Scorer:
    likelihood: RowLikelihood
    fit: Estimate
    options: Options
    backend: Backend
    standard: StandardDraws

    def __call__(self, posterior: Posterior | None) -> Scored:
        if posterior is None or self.options.criterion == "analytic":
            return self.analytic([posterior])[0]
        with np.errstate(all="ignore"):
            return _finite(self._from_draws(posterior.predictive or posterior))

    def analytic(self, path: Sequence[Posterior | None]) -> list[Scored]:
        """The analytic ELPD of each, whatever the criterion."""
        with np.errstate(all="ignore"):
            scores = iter([_finite(Scored(elpd)) for elpd in self._along(path)])
        return [Scored(None) if posterior is None else next(scores) for posterior in path]

    def analytic_pointwise(self, path: Sequence[Posterior | None]) -> Iterator[Array]:
        """Each unit's analytic score under each posterior that exists, few of them in memory."""
        return (elpd.pointwise for elpd in self._along(path))

    def _along(self, path: Sequence[Posterior | None]) -> Iterator[Elpd]:
        posteriors = [p.predictive or p for p in path if p is not None]
        step = max(_CELLS // self.likelihood.sample.size, 1)
        for start in range(0, len(posteriors), step):
            with np.errstate(all="ignore"):
                elpds = self._analytic(posteriors[start : start + step])
            yield from elpds

    def _analytic(self, posteriors: Sequence[Posterior]) -> list[Elpd]:
        likelihood, centres = self.likelihood, np.array([p.centre for p in posteriors])
        logliks, covariances = (
            likelihood.sample.units.totals(likelihood.pointwise(centres)),
            np.array([p.covariance for p in posteriors]),
        )
        if self.options.posterior == "normal":
            stretch = likelihood.layout.stretch(likelihood.layout.natural(centres))
            covariances *= stretch[:, :, None] * stretch[:, None, :]
            scores = unit_scores(likelihood.sample, self.fit)
            return analytic(logliks, scores, self.fit.information, covariances)
        elpds = []  # by their own derivatives, which serve where the trial has no finite maximum
        for i, centre in enumerate(centres):
            scores, information = likelihood.unit_scores(centre), likelihood.information(centre)
            elpds += analytic(logliks[i : i + 1], scores, information, covariances[i : i + 1])
        return elpds

    @cached_property
    def _log_likelihoods(self) -> LogLikelihoods | QuasiLogLikelihoods:
        return log_likelihoods(self.likelihood, self.options.draws)

    def _from_draws(self, posterior: Posterior) -> Scored:
        draws, efficiency = posterior.draws(self.standard), None
        if posterior.chains is not None:
            chains = len(posterior.chains)

            def efficiency(_: Rows, loglik: Array) -> Array:
                return relative_efficiency(loglik, chains)

        try:
            return Scored(self._score(draws, efficiency))
        except _ImpossibleDraw:
            # A normal approximation can reach outside the model, where the posterior is zero.
            possible = np.isfinite(self.likelihood.totals(draws))
        left_out = int(np.sum(~possible))
        try:
            usable = 0 < left_out <= len(draws) // 2
            return Scored(self._score(draws[possible], None) if usable else None, left_out)
        except _ImpossibleDraw:
            return Scored(None, left_out)

    def _score(self, draws: Array, efficiency: Efficiency | None) -> Elpd:
        every, criterion = self._log_likelihoods, self.options.criterion

        def score(part: int) -> Elpd:
            def blocks() -> Iterator[tuple[Rows, Array]]:
                start = 0
                for _, block in every(draws, part):
                    if not np.isfinite(block.sum()):
                        raise _ImpossibleDraw
                    yield np.arange(start, start := start + len(block)), block

            units = len(every.parts[part])
            return self.backend.score(blocks(), units, len(draws), criterion, efficiency)

        # R scores one block at a time anyway.
        each = _threads.mapped if self.backend.name == "python" else map
        elpds = []
        with _progress.steps("rows", len(every.parts)) as step:
            for elpd in each(score, range(len(every.parts))):
                elpds.append(elpd)
                step()
        order = np.argsort(np.concatenate(every.parts))

        def joined(name: str) -> Array:
            return np.concatenate([getattr(elpd, name) for elpd in elpds])[order]

        pareto_k = joined("pareto_k") if criterion == "loo" else None
        return Elpd(criterion, len(draws), joined("pointwise"), joined("pointwise_p"), pareto_k)


def unit_scores(trial: Sample, fit: Estimate) -> Array:
    """Parameters × units, at the fit, on the natural scale."""
    return trial.once(_scores, fit)


def _scores(trial: Sample, fit: Estimate) -> Array:
    layout = trial.coding.layout
    scores = likelihood_of(trial, fit, trial).unit_scores(layout.working(fit.values))
    return scores / layout.stretch(fit.values)[:, None]


def _finite(scored: Scored) -> Scored:
    # A finite sum of squares means a finite sum and standard error.
    finite = scored.elpd is not None and np.isfinite(scored.elpd.pointwise @ scored.elpd.pointwise)
    return scored if finite else scored._replace(elpd=None)
