"""The three priors as mixtures of normals, from each source's normal likelihood.

Given its hyperparameters each prior is normal, so a node of their quadrature is a component.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._compare.priors import quadrature
from pycausl_fusion._compare.priors.hyperparameters import Hyperparameters


class Summary(NamedTuple):
    """One source's estimate of `rows @ parameters`."""

    rows: Array
    values: Array
    covariance: Array


class Mixture(NamedTuple):
    log_weights: Array
    means: Array  # components × dimensions
    covariances: Array

    def log_joint(self, values: Array, covariance: Array) -> Array:
        """Each component's log weight, plus its log density of a normal estimate."""
        return self.log_weights + _log_normal(values - self.means, self.covariances + covariance)

    def updated(self, values: Array, covariance: Array) -> Mixture:
        """The posterior after a normal estimate."""
        gain = self.covariances @ _linalg.inverse(self.covariances + covariance)
        means = self.means + _times(gain, values - self.means)
        return Mixture(self.log_joint(values, covariance), means, gain @ covariance)

    def draws(self, points: Array) -> Array:
        """From uniform points, with a column for each dimension and then one for the component."""
        used, which = np.unique(
            quadrature.chosen(self.log_weights, points[:, -1]), return_inverse=True
        )
        sizes, vectors = np.linalg.eigh(self.covariances[used])
        roots = vectors * np.sqrt(np.abs(sizes))[:, None] @ vectors.swapaxes(1, 2)
        return self.means[used][which] + _times(roots[which], special.ndtri(points[:, :-1]))


class Prior(NamedTuple):
    mixture: Mixture
    facts: dict[str, Any]  # what the trial taught about the hyperparameters
    informative: Mixture | None = None  # the MAP prior, before it was made robust


@dataclass(frozen=True, eq=False)
class Evidence:
    """The sources speak of `basis @ parameters`, and the priors are on that alone."""

    basis: Array  # orthonormal rows
    trial: Summary
    sources: Sequence[Summary]
    units: Array  # of each parameter that varies between sources, and 0 for one that does not
    seed: int

    @property
    def _varying(self) -> int:
        return int(np.count_nonzero(self.units))

    @cached_property
    def _informations(self) -> tuple[Array, Array]:
        """Each source's precision, and its precision times its estimate."""
        parts = [self._information(source, source.covariance) for source in self.sources]
        return np.array([each[0] for each in parts]), np.array([each[1] for each in parts])

    def _information(self, source: Summary, covariance: Array) -> tuple[Array, Array]:
        rows = source.rows @ self.basis.T
        weighted = rows.T @ _linalg.inverse(covariance)
        return weighted @ rows, weighted @ source.values

    def _powered(self, powers: Array) -> Mixture:
        precisions, shifts = self._informations
        covariances = _linalg.inverse(np.tensordot(powers, precisions, 1))
        return Mixture(np.zeros(len(powers)), _times(covariances, powers @ shifts), covariances)

    def _between(self, rows: Array, variances: Array) -> Array:
        """The covariance that differences between sources, in the outcome's units, add."""
        varies = self.units > 0
        scaled = rows[:, varies] / self.units[varies]
        return np.asarray(scaled * variances[:, None] @ scaled.T)

    def _joint(self, mixture: Mixture) -> Array:
        return mixture.log_joint(self.trial.values, self.trial.covariance)

    def _integrated(self, given: Callable[[Array], Mixture], size: int) -> tuple[Array, Mixture]:
        nodes, weights = quadrature.cube(lambda u: self._joint(given(u)), size, self.seed)
        mixture = given(nodes)
        return nodes, mixture._replace(log_weights=mixture.log_weights + weights)

    def power(self, settings: Hyperparameters) -> Prior:
        nodes, prior = self._integrated(
            lambda u: self._powered(settings.powers(u)), len(self.sources)
        )
        means = special.softmax(self._joint(prior)) @ settings.powers(nodes)
        return Prior(prior, {"powers": means.tolist()})

    def commensurate(self, settings: Hyperparameters) -> Prior:
        _, mean, covariance = self._powered(np.ones((1, len(self.sources))))

        def given(u: Array) -> Mixture:
            added = self._between(self.basis, 1 / settings.precisions(u))
            return Mixture(np.zeros(len(u)), np.repeat(mean, len(u), axis=0), covariance + added)

        return Prior(self._integrated(given, self._varying)[1], {})

    def robust_map(self, settings: Hyperparameters) -> Prior:
        def given(u: Array) -> Mixture:
            return self._predictive(settings.taus(u) ** 2, settings.mean_sd)

        size = self._varying
        nodes, weights = quadrature.cube(lambda u: given(u).log_weights, size, self.seed)
        alone = given(nodes)
        total = special.logsumexp(alone.log_weights + weights)
        alone = alone._replace(log_weights=alone.log_weights + weights - total)
        # A trial in conflict needs nodes in the tail of tau that the sources alone do not.
        informative = self._integrated(given, size)[1]
        centre = np.exp(alone.log_weights) @ alone.means
        common = self.basis[:, self.units == 0]
        vague = self._between(self.basis, np.full((1, size), settings.vague_sd**2))
        with np.errstate(divide="ignore"):
            shares = np.log([1 - settings.vague_weight, settings.vague_weight])
        prior = Mixture(
            np.append(informative.log_weights - total + shares[0], shares[1]),
            np.vstack([informative.means, centre]),
            np.concatenate([informative.covariances, vague + common @ common.T]),
        )
        weight = float(special.softmax(self._joint(prior))[-1])
        return Prior(prior, {"posterior_vague_weight": weight}, alone)

    def _predictive(self, variances: Array, mean_sd: float) -> Mixture:
        """A new source's parameters at each tau², weighted by the sources' likelihood."""
        precision = self._between(self.basis * self.units**2, np.full((1, 1), mean_sd**-2))
        shift, totals = np.zeros((len(variances), len(self.basis))), []
        for source in self.sources:
            totals.append(source.covariance + self._between(source.rows, variances))
            information = self._information(source, totals[-1])
            precision, shift = precision + information[0], shift + information[1]
        covariances = _linalg.inverse(precision)
        means = _times(covariances, shift)
        logs = -np.linalg.slogdet(precision)[1] / 2
        logs -= np.sum((means @ self.basis * self.units / mean_sd) ** 2, axis=1) / 2
        for source, total in zip(self.sources, totals, strict=True):
            logs += _log_normal(source.values - means @ self.basis @ source.rows.T, total)
        return Mixture(logs, means, covariances + self._between(self.basis, variances))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _log_normal(gaps: Array, covariances: Array) -> Array:
    """Up to a constant."""
    solved = np.linalg.solve(covariances, gaps[..., None])[..., 0]
    return np.asarray(-(np.sum(gaps * solved, axis=1) + np.linalg.slogdet(covariances)[1]) / 2)
