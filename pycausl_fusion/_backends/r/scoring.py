"""PSIS-LOO and WAIC by R's loo."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.r import session
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._elpd.score import Blocks, Efficiency, Rows
from pycausl_fusion._errors import warn

_BATCH = 2**19  # numbers sent to R at a time


def score(
    blocks: Blocks, rows: int, draws: int, criterion: str, efficiency: Efficiency | None = None
) -> Elpd:
    pointwise, p, k = np.full((3, rows), np.nan)
    by_loo = criterion == "loo"
    for index, loglik in _batches(blocks):
        r_eff = efficiency(index, loglik) if efficiency and by_loo else 1.0
        scores, warned = session.call(
            "score_loglik", loglik=loglik.T, criterion=criterion, r_eff=r_eff
        )
        warn(warned)
        pointwise[index], p[index] = scores["elpd"], scores["p"]
        if by_loo:
            k[index] = scores["k"]
    return Elpd(criterion, draws, pointwise, p, k if by_loo else None)


def _batches(blocks: Blocks) -> Iterator[tuple[Rows, Array]]:
    """Rows are scored apart from each other, so any grouping gives the same numbers."""
    waiting = iter(blocks)
    while True:
        batch, size = [], 0
        for index, loglik in waiting:
            batch.append((index, loglik))
            if (size := size + loglik.size) >= _BATCH:
                break
        if not batch:
            return
        yield np.concatenate([index for index, _ in batch]), np.vstack([x for _, x in batch])
