"""The interface that every copula implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pycausl_fusion._autodiff import Array, Values, call, plain, where
from pycausl_fusion._distributions.normal_scores import EDGE, TINY, Position, normal_score, uniform

_NOTHING = 1e-280
_LIMIT = 8.5  # no sample that fits in memory has a larger normal score
_BISECTIONS = 12


@dataclass(frozen=True)
class Copula(ABC):
    """A bivariate copula with one parameter ``theta``, which follows a formula.

    To bring your own, subclass this, set ``name``, and write the four abstract methods. The
    copula must be exchangeable: C(u, v) = C(v, u). Derivatives are found as for a ``Family``.

    Attributes:
        name: What summaries and errors call the copula.
        start: The linear predictor at which a fit begins.
    """

    name: ClassVar[str] = "custom"
    start: ClassVar[float] = 0.0
    _reach: ClassVar[float] = 7.0  # the largest normal score that it can tell from infinity

    @abstractmethod
    def parameter(self, x: Values) -> Values:
        """The inverse link: ``theta`` from its linear predictor."""

    @abstractmethod
    def logpdf(self, u: Values, v: Values, theta: Values) -> Values:
        """The log density."""

    @abstractmethod
    def cdf(self, u: Values, v: Values, theta: Values) -> Values:
        """P(U ≤ u, V ≤ v)."""

    @abstractmethod
    def conditional(self, u: Values, v: Values, theta: Values) -> Values:
        """P(U ≤ u | V = v)."""

    def __str__(self) -> str:
        return self.name

    # The likelihood and the simulator call the rest, which take and return normal scores.

    def _log_density(self, z: Values, w: Values, theta: Values) -> Values:
        return call(self.logpdf, uniform(z), uniform(w), theta)

    def _given_point(self, z: Values, w: Values, theta: Values) -> Values:
        return normal_score(call(self.conditional, uniform(z), uniform(w), theta))

    def _quadrant(self, z: Values, w: Values, side: Values, other: Values, theta: Values) -> Values:
        """P(side·Z ≤ z, other·W ≤ w), where `side` and `other` are 1 or -1."""
        u, v = uniform(side * z), uniform(other * w)
        both = call(self.cdf, u, v, theta)
        above, beyond = (1 - side) / 2, (1 - other) / 2
        return side * other * both + side * beyond * u + other * above * v + above * beyond

    def _band(self, z: Values, side: float, other: Position, theta: Values) -> Values:
        """P(side·Z ≤ side·z, and the other variable takes its discrete value)."""
        sign, low, high = other.mirrored()
        top = self._quadrant(side * z, high, side, sign, theta)
        if low is None:
            return top
        band = top - self._quadrant(side * z, low, side, sign, theta)
        cancelled = (band < 1e-5 * top) & (top > _NOTHING)
        if not np.any(cancelled):
            return band
        far, near = (self._quadrant(side * z, -w, side, -sign, theta) for w in (low, high))
        return where(cancelled & (far < top), far - near, band)

    def _given_interval(self, z: Values, other: Position, theta: Values) -> Values:
        side = -1.0 if np.mean(plain(z)) > 0 else 1.0  # mostly the smaller, more precise tail
        mass = other.mass()

        def share(side: float) -> Values:
            return np.maximum(self._band(z, side, other, theta), TINY) / mass

        return side * normal_score(share(side), lambda: share(-side))

    def _given(self, z: Values, other: Position, theta: Values) -> Values:
        """The score of P(U ≤ Φ(z)) once the other variable is known."""
        if other.discrete:
            return self._given_interval(z, other, theta)
        return self._given_point(z, other.cuts[0], theta)

    def _undo(self, target: Array, other: Position, theta: Values) -> Array:
        """The inverse of `_given` in `z`."""
        return _solve(lambda z: self._given(z, other, theta), target)


def _solve(rising: Callable[[Array], Array], target: Array) -> Array:
    """Row by row: bisection until the root is near, and then false position."""
    low, high = np.full_like(target, -_LIMIT), np.full_like(target, _LIMIT)
    under, over = np.full_like(target, -EDGE), np.full_like(target, EDGE)
    for turn in range(_BISECTIONS + 4):
        share = np.nan_to_num(under / (under - over), nan=0.5) if turn >= _BISECTIONS else 0.5
        z = low + (high - low) * share
        miss = rising(z) - target
        short = miss < 0
        low, under = np.where(short, z, low), np.where(short, miss, under)
        high, over = np.where(short, high, z), np.where(short, over, miss)
    return np.where(np.isnan(miss), np.nan, z)
