"""The ELPD without draws: WAIC expanded to second order about the posterior mean.

With posterior mean m and covariance S, and the trial's information H and summed score products
J, it is Σᵢ log p(xᵢ | m) - ½·tr(S(H + J)).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._elpd.estimate import Elpd

_Matrix = NDArray[np.float64]


def analytic(
    logliks: _Matrix, scores: _Matrix, information: _Matrix, covariances: _Matrix
) -> list[Elpd]:
    """Of several posteriors. `logliks` are at their means, and `scores` is parameters × rows."""
    variances = np.array([np.einsum("ij,ij->j", each.dot(scores), scores) for each in covariances])
    # The curvature's term is shared equally among the rows.
    curvatures = covariances.reshape(len(logliks), -1) @ information.ravel() / logliks.shape[1]
    pointwise = logliks - (variances + curvatures[:, None]) / 2
    return [Elpd("analytic", 0, *rows) for rows in zip(pointwise, variances, strict=True)]
