"""The ELPD without draws: WAIC expanded to second order about the posterior mean.

With posterior mean m and covariance S, and the trial's information H and summed score products
J, it is Σᵢ log p(xᵢ | m) - ½·tr(S(H + J)).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._elpd.estimate import Elpd

_Matrix = NDArray[np.float64]


def analytic(loglik: _Matrix, scores: _Matrix, information: _Matrix, covariance: _Matrix) -> Elpd:
    """`loglik` is each row's at m, and `scores` is parameters × rows."""
    variances = np.einsum("ij,ij->j", covariance @ scores, scores)
    curvature = np.sum(covariance * information) / len(loglik)  # shared equally among the rows
    return Elpd("analytic", 0, loglik - (variances + curvature) / 2, variances)
