"""The normal posterior of Lemma 4.1, from the two sources' fits alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import NormalPrior, moments
from pycausl_fusion._posterior.sharing import Sharing

_COLLAPSED = 1e-3


@dataclass(frozen=True, eq=False)
class Sandwich:
    """A fit's sandwich covariance, safe to weight by."""

    covariance: Array
    mended: bool

    @classmethod
    def of(cls, fit: Estimate) -> Sandwich:
        # A row that is fitted exactly, or separation, gives a sandwich variance of nearly zero,
        # and so infinite weight. The model's variance stands in for it in those directions.
        factor = _linalg.root(fit.covariance)
        ratios, vectors = np.linalg.eigh(factor.T @ fit.meat @ factor)
        collapsed = ratios < _COLLAPSED
        if not collapsed.any():
            return cls(fit.sandwich, mended=False)
        directions = factor @ vectors
        return cls(directions * np.where(collapsed, 1.0, ratios) @ directions.T, mended=True)


@dataclass(frozen=True, eq=False)
class NormalPosteriors:
    """The mean weights the fits by their sandwiches; the precision adds their informations.

    Both are formed on the natural scale, as in the authors' code.
    """

    trial: Estimate
    external: Estimate
    sharing: Sharing
    prior: NormalPrior | None

    @cached_property
    def sandwiches(self) -> tuple[Sandwich, Sandwich]:
        return Sandwich.of(self.trial), Sandwich.of(self.external)

    @cached_property
    def shared_sandwich(self) -> Array:
        return self.sandwiches[1].covariance[np.ix_(self.sharing.shared, self.sharing.shared)]

    @cached_property
    def _own(self) -> tuple[Array, Array, Array]:
        """The trial's mean, sandwich and precision, with the prior."""
        values, sandwich = self.trial.values, self.sandwiches[0].covariance
        if self.prior is None:
            return values, sandwich, self.trial.information
        mean, precision = moments(self.prior, self.trial.coding.layout)
        sandwich = _linalg.inverse(_linalg.inverse(sandwich) + np.diag(precision))
        values = values + sandwich @ (precision * (mean - values))
        return values, sandwich, self.trial.information + np.diag(precision)

    @cached_property
    def _borrowed(self) -> Array:
        """The external information on the trial's parameters, with its own profiled out."""
        shared, lift = self.sharing.shared, self.sharing.lift
        if shared.all():
            return lift.T @ self.external.information @ lift
        return lift.T @ _linalg.solve(self.external.covariance[np.ix_(shared, shared)], lift)

    def at(self, eta: float) -> Posterior | None:
        """None where the mean has a negative phi."""
        layout, lift = self.trial.coding.layout, self.sharing.lift
        values, sandwich, precision = self._own
        gap = self.external.values[self.sharing.shared] - lift @ values
        reach = eta * sandwich @ lift.T
        mean = values + reach @ _linalg.solve(lift @ reach + self.shared_sandwich, gap)
        if not np.all(mean[layout.is_phi] > 0):
            return None
        stretch = layout.stretch(mean)
        covariance = _linalg.inverse(precision + eta * self._borrowed)
        return Posterior(layout.working(mean), covariance / np.outer(stretch, stretch))
