"""The three priors on the controls' risk, from exact binomial likelihoods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._compare.priors import quadrature
from pycausl_fusion._compare.priors.hyperparameters import Hyperparameters

# The logit's grid. Adding normal noise to a function on it is a product of Fourier transforms.
_STEP = 1 / 160
_LOGITS = np.arange(-(2**12), 2**12) * _STEP
_FREQUENCIES = 2 * np.pi * np.fft.rfftfreq(len(_LOGITS), _STEP)
_TAUS = 64
_INITIAL_SD = 10.0  # of the external logit under the commensurate prior, for want of any events


class Risk(NamedTuple):
    logits: Array  # posterior draws
    facts: dict[str, Any]
    informative: Array | None = None  # draws of the logit from the MAP prior


@dataclass(frozen=True, eq=False)
class ControlCounts:
    trial: Array  # events and non-events
    sources: Array  # a row of the same for each
    points: Array  # uniform, draws × 2
    seed: int

    def power(self, settings: Hyperparameters) -> Risk:
        def log_likelihood(u: Array) -> Array:
            shapes = 1 + settings.powers(u) @ self.sources
            return np.asarray(special.betaln(*(shapes + self.trial).T) - special.betaln(*shapes.T))

        nodes, weights = quadrature.cube(log_likelihood, len(self.sources), self.seed)
        powers, posterior = settings.powers(nodes), weights + log_likelihood(nodes)
        drawn = powers[quadrature.chosen(posterior, self.points[:, 1])]
        logits = beta_logits(1 + self.trial + drawn @ self.sources, self.points[:, 0])
        return Risk(logits, {"powers": (special.softmax(posterior) @ powers).tolist()})

    def commensurate(self, settings: Hyperparameters) -> Risk:
        external = _likelihood(self.sources.sum(axis=0)) * _bell(_INITIAL_SD)
        nodes, weights = quadrature.line()
        prior = _blurred(external, np.exp(weights) @ _noise(1 / settings.precisions(nodes)))
        return Risk(self._draws(prior * _likelihood(self.trial)), {})

    def robust_map(self, settings: Hyperparameters) -> Risk:
        roots = (np.arange(_TAUS) + 0.5) / _TAUS  # nodes crowd near 0, where many sources put tau
        noise = _noise((5 * roots**2 * settings.tau_scale) ** 2)
        with np.errstate(divide="ignore"):
            joint = (np.log(roots) - (5 * roots**2) ** 2 / 2)[:, None]
            joint = joint - (_LOGITS / settings.mean_sd) ** 2 / 2
            for counts in self.sources:
                joint = joint + np.log(_blurred(_likelihood(counts), noise))
        informative = _blurred(special.softmax(joint), noise).sum(axis=0)
        # The default is uniform on the risk.
        given = np.isfinite(settings.vague_sd)
        vague = _bell(settings.vague_sd) if given else _likelihood(np.ones(2))
        shares = np.array([[1 - settings.vague_weight], [settings.vague_weight]])
        parts = shares * [informative, vague / vague.sum()] * _likelihood(self.trial)
        facts = {"posterior_vague_weight": float(parts[1].sum() / parts.sum())}
        return Risk(self._draws(parts.sum(axis=0)), facts, self._draws(informative))

    def _draws(self, masses: Array) -> Array:
        ends = np.cumsum(masses)
        return np.interp(self.points[:, 0], ends / ends[-1], _LOGITS + _STEP / 2)


def beta_logits(shapes: Array, points: Array) -> Array:
    risks = special.betaincinv(shapes[..., 0], shapes[..., 1], points)
    return np.clip(special.logit(risks), _LOGITS[0], -_LOGITS[0])


def _likelihood(counts: Array) -> Array:
    logs = counts[0] * special.log_expit(_LOGITS) + counts[1] * special.log_expit(-_LOGITS)
    return np.asarray(np.exp(logs - logs.max()))


def _bell(sd: float) -> Array:
    return np.exp(-((_LOGITS / sd) ** 2) / 2)


def _noise(variances: Array) -> Array:
    return np.exp(-np.outer(variances, _FREQUENCIES**2) / 2)


def _blurred(values: Array, noise: Array) -> Array:
    """Rounding would otherwise leave values of either sign where the truth is nearly 0."""
    blurred = np.fft.irfft(np.fft.rfft(values) * noise)
    return np.asarray(np.maximum(blurred, 1e-15 * blurred.max(axis=-1, keepdims=True)))
