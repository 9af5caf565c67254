"""An ELPD estimate, with its pointwise values and a verdict on its reliability."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]
_LARGE_P_WAIC = 0.4
NAMES = {"loo": "PSIS-LOO", "waic": "WAIC", "analytic": "analytic ELPD"}


@dataclass(frozen=True, eq=False)
class Elpd:
    """An estimate of the expected log predictive density, summed over rows.

    Attributes:
        criterion: ``"loo"``, ``"waic"`` or ``"analytic"``.
        draws: The number of posterior draws; 0 for the analytic ELPD.
        pointwise: Each row's contribution.
        pointwise_p: Each row's effective number of parameters.
        pareto_k: Each row's Pareto shape, for PSIS-LOO; otherwise ``None``.
    """

    criterion: str
    draws: int
    pointwise: _Vector = field(repr=False)
    pointwise_p: _Vector = field(repr=False)
    pareto_k: _Vector | None = field(default=None, repr=False)

    @property
    def elpd(self) -> float:
        """The estimate."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """Its standard error over rows."""
        rows, total = len(self.pointwise), self.elpd
        if rows < 2 or not math.isfinite(total):
            return np.nan
        centred = self.pointwise - total / rows
        return math.sqrt(centred.dot(centred) * rows / (rows - 1))

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise_p.sum())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the estimate."""
        return (self._verdict,) if self._unreliable else ()

    @property
    def _name(self) -> str:
        return NAMES[self.criterion]

    @property
    def _k_threshold(self) -> float:
        return float(min(1 - 1 / np.log10(self.draws), 0.7))

    @property
    def _unreliable(self) -> int:
        if self.pareto_k is not None:
            return int(np.sum(self.pareto_k > self._k_threshold))
        return int(np.sum(self.pointwise_p > _LARGE_P_WAIC)) if self.criterion == "waic" else 0

    @property
    def _verdict(self) -> str:
        share = f"{self._unreliable:,} of {len(self.pointwise):,} rows"
        if self.pareto_k is not None:
            limit = f"{self._k_threshold:.2g}"
            if not self._unreliable:
                return f"All Pareto k are below {limit}."
            return (
                f"Pareto k is above {limit} in {share} (largest {self.pareto_k.max():.2f}), so "
                "PSIS-LOO is unreliable there. Look for outliers, or use more draws."
            )
        if self.criterion == "analytic":
            return "The analytic ELPD is a large-sample approximation, with no pointwise check."
        if not self._unreliable:
            return f"All pointwise p_waic are below {_LARGE_P_WAIC}."
        return f"p_waic is above {_LARGE_P_WAIC} in {share}, so WAIC is unreliable. Use PSIS-LOO."

    def __str__(self) -> str:
        return (
            f"{self._name} from {self.draws:,} draws and {len(self.pointwise):,} rows\n"
            f"  elpd {self.elpd:.1f} (SE {self.se:.1f}), effective parameters {self.p:.1f}\n"
            f"  {self._verdict}"
        )


def verdict(elpd: Elpd) -> str:
    """How far the estimate can be trusted, in a sentence."""
    return elpd._verdict
