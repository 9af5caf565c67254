"""The exact powered posterior: trial likelihood × external likelihood^eta × prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._posterior.prior import NormalPrior, moments
from pycausl_fusion._posterior.sharing import Sharing


@dataclass(frozen=True, eq=False)
class PowerLikelihood:
    """A point is the trial's parameters and then, unless eta is 0, the external data's own."""

    trial: Likelihood
    external: Likelihood
    embed: Array  # a point -> the external likelihood's parameters
    prior_mean: float
    prior_precision: Array

    @classmethod
    def of(
        cls,
        trial: Identification,
        external: Identification,
        sharing: Sharing,
        prior: NormalPrior | None,
    ) -> PowerLikelihood:
        layout = trial.sample.coding.layout
        own = external.free[~sharing.shared]
        embed = np.zeros((layout.size, layout.size + len(own)))
        embed[external.free[sharing.shared], : layout.size] = sharing.lift
        embed[own, layout.size + np.arange(len(own))] = 1
        likelihoods = Likelihood(trial.sample), Likelihood(external.sample)
        return cls(*likelihoods, embed, *moments(prior, layout))

    @property
    def size(self) -> int:
        """The number of the trial's parameters."""
        return len(self.embed)

    def values(self, points: Array, etas: Array) -> Array:
        """The log density of each point at its own eta; -∞ outside the model."""
        theta = points[:, : self.size]
        with np.errstate(all="ignore"):
            total = (
                self.trial.totals(theta) - (theta - self.prior_mean) ** 2 @ self.prior_precision / 2
            )
            if etas.any():
                total += etas * self.external.totals(points @ self.embed.T)
        return np.where(np.isfinite(total), total, -np.inf)

    def gradient(self, point: Array, eta: float) -> tuple[float, Array]:
        theta = point[: self.size]
        value, score = self.trial.gradient(theta)
        with np.errstate(all="ignore"):
            pull = self.prior_precision * (theta - self.prior_mean)
            value -= float(pull @ (theta - self.prior_mean)) / 2
            score = np.pad(score - pull, (0, len(point) - self.size))
            if eta:
                borrowed, slope = self.external.gradient(self.embed @ point)
                value, score = value + eta * borrowed, score + eta * slope @ self.embed
        return value, score

    def information(self, point: Array, eta: float) -> Array:
        external = self.external.information(self.embed @ point) if eta else None
        return self.combined(self.trial.information(point[: self.size]), external, eta)

    def combined(self, trial: Array, external: Array | None, eta: float) -> Array:
        """The posterior's curvature, from each source's."""
        own = trial + np.diag(self.prior_precision)
        if external is None or not eta:
            return own
        with np.errstate(all="ignore"):
            total = eta * self.embed.T @ external @ self.embed
            total[: self.size, : self.size] += own
        return np.asarray(total)
