"""Markov chain diagnostics, through ArviZ."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._caught import caught

MIXING = ("r_hat", "ess_bulk", "ess_tail")
LARGEST_R_HAT = 1.01
ESS_PER_CHAIN = 100


def arviz() -> Any:
    with caught(FutureWarning):  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def _each(statistic: Any, chains: Array, **options: Any) -> Array:
    import xarray

    with np.errstate(all="ignore"):
        dataset = statistic(xarray.Dataset({"x": (("chain", "draw", "k"), chains)}), **options)
    return np.asarray(dataset["x"].values, dtype=float)


def mixing(chains: Array) -> Array:
    """`MIXING` × variables, from chains × draws × variables."""
    az = arviz()
    bulk = _each(az.ess, chains, method="bulk")
    tail = _each(az.ess, chains, method="tail", prob=(0.05, 0.95))  # the default differs in 1.x
    return np.array([_each(az.rhat, chains), bulk, tail])


def relative_efficiency(loglik: Array, chains: int) -> Array:
    """Each row's effective share of its draws, for PSIS. `loglik` is rows × draws, by chain."""
    likelihood = np.exp(loglik - loglik.max(axis=1, keepdims=True))
    ess = _each(arviz().ess, likelihood.T.reshape(chains, -1, len(loglik)), method="mean")
    return np.where(ess > 0, ess / loglik.shape[1], 1.0)
