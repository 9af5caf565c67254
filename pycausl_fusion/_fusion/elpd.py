"""The ELPD of a posterior on the trial's rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.interface import Backend
from pycausl_fusion._elpd.analytic import analytic
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._elpd.score import Efficiency, Rows
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._likelihood.pointwise import LogLikelihoods
from pycausl_fusion._posterior.mixing import relative_efficiency
from pycausl_fusion._posterior.posterior import Posterior


class Scored(NamedTuple):
    elpd: Elpd | None  # None where it is not finite
    left_out: int = 0  # draws under which some row is impossible


class _ImpossibleDraw(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Scorer:
    likelihood: Likelihood
    fit: Estimate
    options: Options
    backend: Backend
    standard: Array

    def __call__(self, posterior: Posterior | None) -> Scored:
        if posterior is None:
            return Scored(None)
        posterior = posterior.predictive or posterior
        with np.errstate(all="ignore"):
            if self.options.criterion == "analytic":
                scored = Scored(self._analytic(posterior))
            else:
                scored = self._from_draws(posterior)
            elpd = scored.elpd
            finite = elpd is not None and np.isfinite([elpd.elpd, elpd.se]).all()
        return scored if finite else scored._replace(elpd=None)

    def _analytic(self, posterior: Posterior) -> Elpd:
        likelihood, centre, covariance = self.likelihood, posterior.centre, posterior.covariance
        if self.options.posterior == "normal":
            stretch = likelihood.layout.stretch(likelihood.layout.natural(centre))
            covariance = covariance * np.outer(stretch, stretch)
            scores, information = self._scores_at_fit, self.fit.information
        else:  # these also serve where the trial has no finite maximum
            scores, information = (
                np.hstack([*likelihood.scores(centre)]),
                likelihood.information(centre),
            )
        return analytic(likelihood.pointwise(centre), scores, information, covariance)

    @cached_property
    def _scores_at_fit(self) -> Array:
        layout = self.likelihood.layout
        scores = np.hstack([*self.likelihood.scores(layout.working(self.fit.values))])
        return scores / layout.stretch(self.fit.values)[:, None]

    @cached_property
    def _log_likelihoods(self) -> LogLikelihoods:
        return LogLikelihoods(self.likelihood.sample, self.options.draws)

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
        def blocks() -> Iterator[tuple[Rows, Array]]:
            for rows, block in self._log_likelihoods(draws):
                if not np.isfinite(block).all():
                    raise _ImpossibleDraw
                yield rows, block

        rows = self.likelihood.sample.size
        return self.backend.score(blocks(), rows, len(draws), self.options.criterion, efficiency)
