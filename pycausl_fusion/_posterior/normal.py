"""The normal posterior of Lemma 4.1, from the sources' fits alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.estimate import Estimate, Sandwich
from pycausl_fusion._model.memo import Memo
from pycausl_fusion._posterior import dispersion
from pycausl_fusion._posterior.borrowed import Borrowed, Stacked
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import NormalPrior, moments
from pycausl_fusion._posterior.source import Source

Powers: TypeAlias = float | Sequence[float] | Array  # each source's eta, or one for them all


@dataclass(frozen=True, eq=False)
class NormalPosteriors:
    """The mean weights the fits by their sandwiches; the precision adds their informations.

    Both are formed on the natural scale, as in the authors' code. The robust precision adds the
    inverse sandwiches instead, and its mean takes no dispersion from a source.
    """

    trial: Estimate
    sources: tuple[Source, ...]
    prior: NormalPrior | None
    robust: bool = False

    @property
    def fits(self) -> tuple[Estimate, ...]:
        return self.trial, *(source.fit for source in self.sources)

    @cached_property
    def sandwiches(self) -> tuple[Sandwich, ...]:
        """One for each of `fits`."""
        return tuple(fit.safe_robust if self.robust else fit.safe_sandwich for fit in self.fits)

    @cached_property
    def borrowed(self) -> tuple[Borrowed, ...]:
        return tuple(map(Borrowed.of, self.sources, self.sandwiches[1:]))

    @cached_property
    def reductions(self) -> tuple[Array, ...] | None:
        """For each source, the map from `borrowed` to `reported`; None if they are the same."""
        if not (self.robust and any(dispersion.dispersions(s).any() for s in self.sources)):
            return None
        return tuple(dispersion.without_dispersions(each, self.trial) for each in self.sources)

    @property
    def exact_needs_own_dispersions(self) -> bool:
        """Whether the exact posterior that is reported differs from the one that is scored."""
        return self.reductions is not None and not dispersion.only_weights(self.trial.coding)

    @cached_property
    def scored(self) -> Stacked:
        """What the sources give the posterior that the ELPD scores."""
        return Stacked(self.borrowed)

    @cached_property
    def reported(self) -> Stacked:
        """What they give the posterior that is reported."""
        if self.reductions is None:
            return self.scored
        return Stacked(tuple(map(Borrowed.mapped, self.borrowed, self.reductions)))

    def covariance_apart(self, place: int, *, sandwich: bool) -> Array:
        """Of one of `fits`, for methods that take the fits to be independent.

        The summaries of one quantity divide the case mix's error between them, by their precisions.
        """
        covariance = self.sandwiches[place].covariance if sandwich else self.fits[place].covariance
        if not place or not (own := self.borrowed[place - 1]).case_mix.size:
            return covariance
        precisions = [
            sum(
                other.precision[j, j]
                for other in self.borrowed
                for j in range(len(other.case_mix) * bool(other.case_mix.size))
                if np.allclose(other.lift[j], row)
            )
            for row in own.lift
        ]
        loadings = own.case_mix * np.sqrt(precisions / own.precision.diagonal())[:, None]
        return np.asarray(covariance + loadings @ loadings.T)

    @cached_property
    def own(self) -> tuple[Array, Array, Array]:
        """The trial's mean, sandwich and precision, with the prior."""
        values, sandwich = self.trial.values, self.sandwiches[0].covariance
        if self.prior is None:
            return values, sandwich, self.trial.information
        mean, precision = moments(self.prior, self.trial.coding.layout)
        sandwich = _linalg.inverse(_linalg.inverse(sandwich) + np.diag(precision))
        values = values + sandwich @ (precision * (mean - values))
        return values, sandwich, self.trial.information + np.diag(precision)

    def _combined(self, stacked: Stacked, etas: Array) -> tuple[Array, Array]:
        """The mean and the sandwich at each row of powers."""
        robust = _linalg.inverse(stacked.total(self._weight, stacked.weights, etas))
        moves = np.einsum("gij,gj->gi", robust, etas @ self._scores(stacked))
        return self.own[0] + moves[:, : len(self._weight)], stacked.corner(robust)

    def _scores(self, stacked: Stacked) -> Array:
        def scores() -> Array:
            values, terms = stacked.padded(self.own[0]), stacked.terms[: len(self.sources)]
            return np.array([each.pull @ (each.values - each.lift @ values) for each in terms])

        return self._memo(stacked is self.scored, scores)

    @cached_property
    def _memo(self) -> Memo:
        return Memo()

    @cached_property
    def _weight(self) -> Array:
        return _linalg.inverse(self.own[1])

    def variance_by_fit(self, gradient: Array, powers: Array) -> Array:
        """What each of `fits` adds to the variance of a quantity with this gradient."""
        moves = self._moves(gradient, powers)
        weights = (each.weight for each in self.reported.sources)
        borrowed = [eta * moves @ each @ moves for eta, each in zip(powers, weights, strict=True)]
        return np.array([moves @ self._weight @ moves, *borrowed])

    def loadings(self, gradient: Array, powers: Array, others: Array) -> Array:
        """That quantity's regression on the trial's own estimates of `others`, a gradient each."""
        covariance = others @ self.own[1] @ others.T
        return np.asarray(np.linalg.lstsq(covariance, others @ self._moves(gradient, powers))[0])

    def _moves(self, gradient: Array, powers: Array) -> Array:
        return np.asarray(self._combined(self.reported, powers[None])[1][0] @ gradient)

    def at(self, powers: Powers) -> Posterior | None:
        """None where the mean has a negative phi."""
        return self.along(np.full((1, len(self.sources)), powers, dtype=float))[0]

    def along(self, etas: Array) -> list[Posterior | None]:
        """`at` each row of powers."""
        layout, (values, _, precision) = self.trial.coding.layout, self.own
        scored = self.scored
        model = scored.corner(_linalg.inverse(scored.total(precision, scored.informations, etas)))
        means, robust = self._combined(scored, etas)
        valid, posteriors = np.all(means[:, layout.is_phi] > 0, axis=1), self._working(means, model)
        if self.reductions is not None:
            means, robust = self._combined(self.reported, etas)
            # A mean far from the trial's must not drag a phi through zero.
            half, phis = values[layout.is_phi] / 2, means[:, layout.is_phi]
            tail = half * np.exp(np.clip(phis / half - 1, -20, 0))
            means[:, layout.is_phi] = np.where(phis < half, tail, phis)
        if self.robust:
            pairs = zip(self._working(means, robust), posteriors, strict=True)
            posteriors = [replace(each, predictive=scored) for each, scored in pairs]
        return [each if ok else None for each, ok in zip(posteriors, valid, strict=True)]

    def _working(self, means: Array, covariances: Array) -> list[Posterior]:
        layout = self.trial.coding.layout
        stretch = layout.stretch(means)
        with np.errstate(all="ignore"):
            covariances = covariances / (stretch[:, :, None] * stretch[:, None, :])
            return list(map(Posterior, layout.working(means), covariances))
