"""Normal scores: how a margin hands an observation to a copula.

A probability u travels as z = Φ⁻¹(u), which keeps its precision in both tails.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import LOG_ROOT_2PI, Values, clip, plain, where
from pycausl_fusion._distributions.interpolation import along_rows, is_block

TINY = 1e-300
EDGE = 37.0  # stands for infinity: Φ(-EDGE) is about TINY


class Position(NamedTuple):
    """Where an observation lies on the normal scale.

    A continuous value is one cut. A discrete value lies between two cuts, or, for a binary
    variable, below (`side` +1) or above (`side` -1) a single cut.
    """

    cuts: tuple[Values, ...]
    side: Values = None

    @property
    def discrete(self) -> bool:
        return self.side is not None or len(self.cuts) == 2

    def mirrored(self) -> tuple[Values, Values | None, Values]:
        """A discrete value's (sign, lower, upper), reflected into the more precise lower tail."""
        if self.side is not None:
            return self.side, None, self.side * self.cuts[0]
        low, high = self.cuts
        flip = plain(low) + plain(high) > 0
        return np.where(flip, -1.0, 1.0), where(flip, -high, low), where(flip, -low, high)

    def centre(self) -> Values:
        """The mean of the normal score, given what was observed."""
        if not self.discrete:
            return self.cuts[0]
        sign, low, high = self.mirrored()
        mass = self.log_mass() + LOG_ROOT_2PI
        lower = 0.0 if low is None else np.exp(-0.5 * low * low - mass)
        return sign * (lower - np.exp(-0.5 * high * high - mass))

    def mass(self) -> Values:
        """A discrete value's probability, kept far enough from zero to divide by."""
        _, low, high = self.mirrored()
        top = special.ndtr(high)
        return np.maximum(top if low is None else top - special.ndtr(low), 1e-250)

    def log_mass(self) -> Values:
        _, low, high = self.mirrored()
        if low is None:
            return along_rows(special.log_ndtr, high)
        top = special.log_ndtr(high)
        return top + np.log(-np.expm1(np.minimum(special.log_ndtr(low) - top, -TINY)))


def normal_score(below: Values, above: Callable[[], Values] | None = None) -> Values:
    """Φ⁻¹ of a probability, taken from its complement `above()` where that is more precise."""
    score = special.ndtri(clip(below, TINY, 1 - 1e-16))
    high = plain(below) > 1 - 1e-4
    if above is None or not np.any(high):
        return score
    return where(high, -special.ndtri(clip(above(), TINY, 0.5)), score)


def log_uniform(score: Values) -> Values:
    """log Φ of a score, kept finite and below zero."""
    return special.log_ndtr(clip(score, -1e3, EDGE))


def score_of_log(log_probability: Values) -> Values:
    """The inverse of `log_uniform`."""
    inside = clip(log_probability, -1e300, -TINY)
    if not is_block(inside):
        return special.ndtri_exp(inside)
    # The score is singular at 0, and roots move a row's values away from there.
    return along_rows(lambda r: special.ndtri_exp(-np.square(r * r)), np.sqrt(np.sqrt(-inside)))


def uniform(score: Values) -> Values:
    """Φ of a score, kept strictly inside (0, 1)."""
    return clip(special.ndtr(score), 1e-100, 1 - 1e-15)
