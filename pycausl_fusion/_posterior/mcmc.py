"""Metropolis-Hastings within Gibbs on the powered posterior, in Laplace-whitened coordinates.

A sweep offers each block of coordinates an independent t proposal, which suits a posterior that
is nearly normal, and then one block a random walk, which serves one that is not. Every eta uses
the same random numbers, so the ELPD curve is smooth and no eta depends on the rest of the grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _linalg, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.prior_mends import A_PRIOR
from pycausl_fusion._posterior.laplace import Mode
from pycausl_fusion._posterior.mixing import ESS_PER_CHAIN, LARGEST_R_HAT, mixing
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.power_likelihood import PowerLikelihood

_BLOCK = 5
_DF = 6
_WARM_UP = (25, 50, 100)  # the first is discarded, and each of the others tunes the proposal
_DOUBLINGS = 3
_EFFICIENT = 0.3


class Sampling(Protocol):
    @property
    def draws(self) -> int: ...
    @property
    def chains(self) -> int: ...
    @property
    def seed(self) -> int: ...


def sample(
    target: PowerLikelihood, modes: Sequence[Mode], options: Sampling
) -> dict[float, Posterior]:
    length = -(-options.draws // options.chains)
    posteriors = {}
    with _progress.steps("MCMC", len(modes) * (sum(_WARM_UP) + length), at_once=True) as step:
        # At eta = 0 a point has none of the external data's own parameters.
        for batch in ([m for m in modes if not m.eta], [m for m in modes if m.eta]):
            if batch:
                runs = _run(_Chains(target, batch, options, step), length, step)
                for mode, chains, checks in zip(batch, *runs, strict=True):
                    posteriors[mode.eta] = _posterior(mode, chains, checks, target)
    return posteriors


def _run(chains: _Chains, length: int, step: _progress.Steps) -> tuple[Array, Array]:
    chains.advance(_WARM_UP[0])
    for sweeps in _WARM_UP[1:]:
        chains.tune(chains.advance(sweeps))
    kept = chains.points(chains.advance(length))
    checks = np.array([mixing(each) for each in kept])
    # Chains that mix slowly run as long again, and keep every other draw.
    slow = np.arange(len(kept))
    for doubling in range(_DOUBLINGS):
        enough = checks[slow, 1:].min(axis=(1, 2)) >= _EFFICIENT * length * kept.shape[1]
        if length >= 2 * ESS_PER_CHAIN:  # below this R-hat is noisy however well chains mix
            enough &= checks[slow, 0].max(axis=1) <= LARGEST_R_HAT
        slow = slow[~enough]
        if not len(slow):
            break
        chains.keep(~enough)
        step.total = (step.total or 0) + len(slow) * length * 2**doubling
        more = chains.points(chains.advance(length, thin=2**doubling))
        kept[slow] = np.concatenate([kept[slow], more], axis=2)[:, :, 1::2]
        checks[slow] = [mixing(each) for each in kept[slow]]
    return kept, checks


def _posterior(mode: Mode, chains: Array, checks: Array, target: PowerLikelihood) -> Posterior:
    warnings, size = list(mode.warnings), target.size
    r_hat, ess = checks[0].max(), checks[1:].min()
    if not (r_hat <= LARGEST_R_HAT and ess >= ESS_PER_CHAIN * len(chains)):
        prior = "a narrower prior" if target.prior_precision.any() else A_PRIOR
        warnings.append(
            f"The chains at eta = {mode.eta:g} have not mixed well: the largest R-hat is "
            f"{r_hat:.3f} and the smallest effective sample size {ess:.0f}, against targets of "
            f"{LARGEST_R_HAT} and {ESS_PER_CHAIN * len(chains)}. Use more draws, or " + prior + "."
        )
    chains = np.ascontiguousarray(chains[..., :size])
    flat = chains.reshape(-1, size)
    covariance = np.atleast_2d(np.cov(flat, rowvar=False))
    return Posterior(flat.mean(axis=0), covariance, tuple(warnings), chains, checks[:, :size])


class _Chains:
    """Whitened states, as etas × chains × coordinates."""

    def __init__(
        self,
        target: PowerLikelihood,
        modes: Sequence[Mode],
        options: Sampling,
        step: _progress.Steps,
    ) -> None:
        self._target, self._count = target, step
        self._rng = np.random.default_rng(options.seed)
        self._etas = np.array([mode.eta for mode in modes])
        self._modes = np.array([mode.point for mode in modes])[:, None]
        self._roots = np.array([_linalg.root(mode.covariance).T for mode in modes])
        self._centre, self._scale = np.zeros_like(self._modes), np.ones_like(self._modes)
        size = self._modes.shape[-1]
        self._blocks = np.array_split(np.arange(size), -(-size // _BLOCK))
        self._sweeps = 0
        spread = self._centre + 1.5 * self._rng.standard_normal((options.chains, size))
        self._state = np.where(np.isfinite(self._density(spread))[..., None], spread, 0.0)
        self._value = self._density(self._state)

    def points(self, states: Array) -> Array:
        """From etas × chains × sweeps × coordinates of whitened states."""
        return self._modes[:, None] + states @ self._roots[:, None]

    def advance(self, sweeps: int, thin: int = 1) -> Array:
        states = []
        for _ in range(sweeps):
            for _ in range(thin):
                for block in self._blocks:
                    self._jump(block)
                self._walk(self._blocks[self._sweeps % len(self._blocks)])
                self._sweeps += 1
            states.append(self._state)
            self._count(thin * len(self._etas))
        return np.stack(states, axis=2)

    def tune(self, states: Array) -> None:
        self._centre = states.mean(axis=(1, 2))[:, None]
        self._scale = np.maximum(states.std(axis=(1, 2))[:, None], self._scale / 4)

    def keep(self, which: NDArray[np.bool_]) -> None:
        for name in ("_etas", "_modes", "_roots", "_centre", "_scale", "_state", "_value"):
            setattr(self, name, getattr(self, name)[which])

    def _density(self, states: Array) -> Array:
        points = (self._modes + states @ self._roots).reshape(-1, states.shape[-1])
        etas = np.repeat(self._etas, states.shape[1])
        return self._target.values(points, etas).reshape(states.shape[:2])

    def _jump(self, block: NDArray[np.intp]) -> None:
        chains = self._state.shape[1]
        normal = self._rng.standard_normal((chains, len(block)))
        new = normal * np.sqrt(_DF / self._rng.chisquare(_DF, (chains, 1)))
        centre, scale = self._centre[..., block], self._scale[..., block]
        old = (self._state[..., block] - centre) / scale
        ratio = (_DF + np.sum(new**2, axis=-1)) / (_DF + np.sum(old**2, axis=-1))
        self._offer(block, centre + scale * new, (_DF + len(block)) / 2 * np.log(ratio))

    def _walk(self, block: NDArray[np.intp]) -> None:
        normal = self._rng.standard_normal((self._state.shape[1], len(block)))
        step = self._scale[..., block] * normal * 2.38 / np.sqrt(len(block))
        self._offer(block, self._state[..., block] + step, 0.0)

    def _offer(self, block: NDArray[np.intp], values: Array, hastings: Array | float) -> None:
        proposal = self._state.copy()
        proposal[..., block] = values
        value = self._density(proposal)
        accept = value - self._value + hastings > -self._rng.exponential(size=value.shape[1])
        self._state = np.where(accept[..., None], proposal, self._state)
        self._value = np.where(accept, value, self._value)
