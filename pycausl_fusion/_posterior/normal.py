"""The normal posterior of Lemma 4.1, from the sources' fits alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.estimate import Estimate, Sandwich
from pycausl_fusion._model.parameters import ParameterLayout
from pycausl_fusion._posterior import dispersion
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import NormalPrior, moments
from pycausl_fusion._posterior.sharing import picks_one_of
from pycausl_fusion._posterior.source import Source

Powers: TypeAlias = float | Sequence[float] | Array  # each source's eta, or one for them all


@dataclass(frozen=True, eq=False)
class Borrowed:
    """What one source says: `values` estimate `lift @ theta`, with its own parameters left free."""

    lift: Array
    values: Array
    sandwich: Array
    precision: Array  # of `values`, under the model

    @classmethod
    def of(cls, source: Source, sandwich: Sandwich) -> Borrowed:
        fit, shared = source.fit, source.sharing.shared
        block = np.ix_(shared, shared)
        precision = fit.information if shared.all() else _linalg.inverse(fit.covariance[block])
        return cls(source.sharing.lift, fit.values[shared], sandwich.covariance[block], precision)

    def mapped(self, reduction: Array) -> Borrowed:
        """What it says of these combinations of `values` alone."""
        if len(reduction) == len(self.values):
            return self
        sandwich, covariance = (
            reduction @ each @ reduction.T
            for each in (self.sandwich, _linalg.inverse(self.precision))
        )
        return Borrowed(
            reduction @ self.lift, reduction @ self.values, sandwich, _linalg.inverse(covariance)
        )

    def is_phi(self, layout: ParameterLayout) -> NDArray[np.bool_]:
        """Which of `values` are a phi, and so are held as logarithms on the working scale."""
        return picks_one_of(self.lift, layout.is_phi)

    @cached_property
    def information(self) -> Array:
        """On the trial's parameters, under the model."""
        return self.lift.T @ self.precision @ self.lift

    @cached_property
    def pull(self) -> Array:
        """From a gap in `values` to a score on the trial's parameters."""
        return _linalg.solve(self.sandwich, self.lift).T

    @cached_property
    def weight(self) -> Array:
        """On the trial's parameters, by the sandwich."""
        return self.pull @ self.lift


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
    def reported(self) -> tuple[Borrowed, ...]:
        """What the sources give the posterior that is reported."""
        if self.reductions is None:
            return self.borrowed
        return tuple(map(Borrowed.mapped, self.borrowed, self.reductions))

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

    def _combined(self, borrowed: Sequence[Borrowed], etas: Array) -> tuple[Array, Array]:
        """The mean and the sandwich at each row of powers."""
        values, sandwich, _ = self.own
        weights = np.stack([b.weight for b in borrowed], axis=-1)
        scores = np.stack([b.pull @ (b.values - b.lift @ values) for b in borrowed], axis=-1)
        robust = _linalg.inverse(self._weight + np.einsum("ijk,gk->gij", weights, etas))
        moves = np.einsum("gij,gj->gi", robust, np.einsum("jk,gk->gj", scores, etas))
        return values + moves, robust

    @cached_property
    def _weight(self) -> Array:
        return _linalg.inverse(self.own[1])

    def at(self, powers: Powers) -> Posterior | None:
        """None where the mean has a negative phi."""
        return self.along(np.full((1, len(self.sources)), powers, dtype=float))[0]

    def along(self, etas: Array) -> list[Posterior | None]:
        """`at` each row of powers."""
        layout, (values, _, precision) = self.trial.coding.layout, self.own
        informations = np.stack([b.information for b in self.borrowed], axis=-1)
        model = _linalg.inverse(precision + np.einsum("ijk,gk->gij", informations, etas))
        means, robust = self._combined(self.borrowed, etas)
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
