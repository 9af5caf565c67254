"""PSIS-LOO and WAIC over a stream of blocks, so that no whole draws × rows matrix is needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._elpd import psis
from pycausl_fusion._elpd.estimate import Elpd

_Matrix: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]
Blocks: TypeAlias = Iterable[tuple[Rows, _Matrix]]  # row numbers, and those rows × draws, finite
Efficiency: TypeAlias = Callable[[Rows, _Matrix], _Matrix]  # a block -> its rows' r_eff

_PENDING_ROWS = 2048


def score(
    blocks: Blocks, rows: int, draws: int, criterion: str, efficiency: Efficiency | None = None
) -> Elpd:
    if criterion == "waic":
        return _waic(blocks, rows, draws)
    return _loo(blocks, rows, draws, efficiency)


def _waic(blocks: Blocks, rows: int, draws: int) -> Elpd:
    lpd, penalty = np.full((2, rows), np.nan)
    for index, loglik in blocks:
        lpd[index], penalty[index] = psis.log_mean_exp(loglik), loglik.var(axis=1, ddof=1)
    return Elpd("waic", draws, lpd - penalty, penalty)


def _loo(blocks: Blocks, rows: int, draws: int, efficiency: Efficiency | None) -> Elpd:
    pointwise, lpd, k = np.full((3, rows), np.nan)
    # Tails are small, so they are gathered by length and smoothed many at a time.
    pending: defaultdict[int, list[tuple[Rows, psis.Split]]] = defaultdict(list)

    def flush() -> None:
        for entries in pending.values():
            index = np.concatenate([index for index, _ in entries])
            tails = psis.Split(*map(np.concatenate, zip(*(s for _, s in entries), strict=True)))
            entries.clear()
            lpd[index] = tails.lpd
            pointwise[index], k[index] = psis.smooth(tails, draws)
        pending.clear()

    usual, waiting = int(psis.tail_length(draws, np.ones(1))[0]), 0
    for index, loglik in blocks:
        if efficiency is None:
            pending[usual].append((index, psis.split(loglik, usual)))
        else:
            lengths = psis.tail_length(draws, efficiency(index, loglik))
            for length in np.unique(lengths).tolist():
                same = lengths == length
                pending[length].append((index[same], psis.split(loglik[same], length)))
        waiting += len(index)
        if waiting >= _PENDING_ROWS:
            flush()
            waiting = 0
    flush()
    return Elpd("loo", draws, pointwise, lpd - pointwise, k)
