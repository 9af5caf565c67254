"""The ELPD without draws: WAIC expanded to second order about the posterior mean.

With posterior mean m and covariance S, and the trial's information H and summed score products
J, it is Σᵢ log p(xᵢ | m) - ½·tr(S(H + J)).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._elpd.estimate import Elpd

_Matrix = NDArray[np.float64]
_ROWS = 4096


def analytic(
    logliks: _Matrix, scores: _Matrix, information: _Matrix, covariances: _Matrix
) -> list[Elpd]:
    """Of several posteriors. `logliks` are at their means, and `scores` is parameters × rows."""
    variances = np.empty_like(logliks)
    for start in range(0, logliks.shape[1], _ROWS):
        block = scores[:, start : start + _ROWS]
        for covariance, into in zip(covariances, variances[:, start : start + _ROWS], strict=True):
            np.einsum("ij,ij->j", covariance @ block, block, out=into)
    # The curvature's term is shared equally among the rows.
    curvatures = covariances.reshape(len(logliks), -1) @ information.ravel() / logliks.shape[1]
    pointwise = logliks - (variances + curvatures[:, None]) / 2
    return [Elpd("analytic", 0, *rows) for rows in zip(pointwise, variances, strict=True)]
