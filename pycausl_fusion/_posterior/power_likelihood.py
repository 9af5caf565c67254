"""The exact powered posterior: trial likelihood × each external likelihood^eta × prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.prior import NormalPrior, moments
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._posterior.summary_likelihood import SummaryLikelihood


class Term(NamedTuple):
    source: Source
    likelihood: Likelihood | SummaryLikelihood
    embed: Array  # a point -> this likelihood's parameters
    share: float  # its power is this times eta


@dataclass(frozen=True, eq=False)
class PowerLikelihood:
    """A point is the trial's parameters and then, unless eta is 0, each source's own."""

    trial: Likelihood
    terms: tuple[Term, ...]
    prior_mean: float
    prior_precision: Array

    @classmethod
    def of(
        cls, trial: Sample, sources: Sequence[Source], shares: Array, prior: NormalPrior | None
    ) -> PowerLikelihood:
        """A source with no share is left out."""
        layout = trial.coding.layout
        # In order of name, so that the order given changes no draw.
        used = sorted(
            ((source, share) for source, share in zip(sources, shares, strict=True) if share),
            key=lambda pair: pair[0].name or "",
        )
        width = layout.size + sum(int(np.sum(~source.sharing.shared)) for source, _ in used)
        terms, start = [], layout.size
        for source, share in used:
            if source.summary_likelihood is not None:
                embed = np.eye(layout.size, width)
                terms.append(Term(source, source.summary_likelihood, embed, float(share)))
                continue
            free, shared = source.fit.free, source.sharing.shared
            own = free[~shared]
            embed = np.zeros((layout.size, width))
            embed[free[shared], : layout.size] = source.sharing.lift
            embed[own, start + np.arange(len(own))] = 1
            start += len(own)
            assert source.rows is not None
            terms.append(Term(source, Likelihood(source.rows), embed, float(share)))
        return cls(Likelihood(trial), tuple(terms), *moments(prior, layout))

    @property
    def size(self) -> int:
        """The number of the trial's parameters."""
        return self.trial.layout.size

    def values(self, points: Array, etas: Array) -> Array:
        """The log density of each point at its own eta; -∞ outside the model."""
        theta = points[:, : self.size]
        with np.errstate(all="ignore"):
            total = (
                self.trial.totals(theta) - (theta - self.prior_mean) ** 2 @ self.prior_precision / 2
            )
            for _, likelihood, embed, share in self.terms if etas.any() else ():
                total += etas * share * likelihood.totals(points @ embed.T)
        return np.where(np.isfinite(total), total, -np.inf)

    def gradient(self, point: Array, eta: float) -> tuple[float, Array]:
        theta = point[: self.size]
        value, score = self.trial.gradient(theta)
        with np.errstate(all="ignore"):
            pull = self.prior_precision * (theta - self.prior_mean)
            value -= float(pull @ (theta - self.prior_mean)) / 2
            score = np.pad(score - pull, (0, len(point) - self.size))
            for _, likelihood, embed, share in self.terms if eta else ():
                borrowed, slope = likelihood.gradient(embed @ point)
                value, score = value + eta * share * borrowed, score + eta * share * slope @ embed
        return value, score

    def information(self, point: Array, eta: float) -> Array:
        external = [term.likelihood.information(term.embed @ point) for term in self.terms if eta]
        return self.combined(self.trial.information(point[: self.size]), external, eta)

    def combined(self, trial: Array, external: Sequence[Array], eta: float) -> Array:
        """The posterior's curvature, from each source's."""
        own = trial + np.diag(self.prior_precision)
        if not eta:
            return own
        total = np.pad(own, (0, self.terms[0].embed.shape[1] - self.size))
        with np.errstate(all="ignore"):
            for term, information in zip(self.terms, external, strict=True):
                total += eta * term.share * term.embed.T @ information @ term.embed
        return total
