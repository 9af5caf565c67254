"""`loo` and `waic` for a log-likelihood matrix from anywhere."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycausl_fusion import _progress
from pycausl_fusion._backends import choice
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._elpd.score import Blocks, Efficiency
from pycausl_fusion._errors import InputError, warn

_BLOCK = 2**15


def loo(loglik: ArrayLike, r_eff: ArrayLike = 1.0, *, backend: str | None = "python") -> Elpd:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling, as in R's loo.

    Args:
        loglik: Pointwise log-likelihoods, as draws × rows.
        r_eff: The draws' relative efficiency: one number, or one for each row.
        backend: ``"r"`` runs R's loo, which does not need causl.
    """
    matrix = _matrix(loglik)
    try:
        each = np.broadcast_to(np.asarray(r_eff, dtype=float), matrix.shape[1:])
    except (TypeError, ValueError):
        each = np.zeros(1)
    if not np.all(np.isfinite(each) & (each > 0)):
        raise InputError(f"r_eff must be one positive number, or {matrix.shape[1]:,}: one a row.")
    return _score(matrix, "loo", None if np.all(each == 1) else lambda rows, _: each[rows], backend)


def waic(loglik: ArrayLike, *, backend: str | None = "python") -> Elpd:
    """The widely applicable information criterion, on the ELPD scale, as in R's loo.

    Args:
        loglik: Pointwise log-likelihoods, as draws × rows.
        backend: ``"r"`` runs R's loo, which does not need causl.
    """
    return _score(_matrix(loglik), "waic", None, backend)


def _matrix(loglik: ArrayLike) -> NDArray[np.float64]:
    try:
        matrix = np.asarray(loglik, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"loglik must be an array of numbers, draws × rows: {error}.") from None
    if matrix.ndim != 2 or len(matrix) < 2 or not matrix.size:
        raise InputError(
            f"loglik has shape {matrix.shape}. Give draws × rows, with two draws or more; "
            "stack chains one under another."
        )
    if not np.isfinite(matrix).all():
        draw, row = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"loglik is {matrix[draw, row]} at draw {draw}, row {row}. Every value must be "
            "finite: remove those draws, or mend the model."
        )
    return matrix


def _score(
    matrix: NDArray[np.float64], criterion: str, efficiency: Efficiency | None, backend: str | None
) -> Elpd:
    draws, rows = matrix.shape
    pieces = np.array_split(np.arange(rows), -(-rows // max(_BLOCK // draws, 8)))
    with _progress.steps("rows", rows) as step:

        def blocks() -> Blocks:
            for index in pieces:
                yield index, np.ascontiguousarray(matrix.T[index])
                step(len(index))

        backend_used = choice.for_scoring(backend).backend
        scored = backend_used.score(blocks(), rows, draws, criterion, efficiency)
    warn(scored.warnings, stacklevel=4)
    return scored
