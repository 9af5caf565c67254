"""The two elliptical laws, normal and t, in the form that their copulas need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import LOG_ROOT_2PI, Values, clip
from pycausl_fusion._distributions.normal_scores import normal_score


@dataclass(frozen=True)
class Normal:
    def cdf(self, x: Values) -> Values:
        return special.ndtr(x)

    def from_score(self, z: Values) -> Values:
        return z

    def to_score(self, x: Values) -> Values:
        return x

    def log_density(self, radius2: Values, dimension: int) -> Values:
        """Of the spherical law, at a squared distance from the centre."""
        return -0.5 * radius2 - dimension * LOG_ROOT_2PI

    def given(self, radius2: Values, dimension: int) -> tuple[Normal, Values]:
        """The law of the other coordinates once some are known, and its scale."""
        return self, 1.0

    def kernel(self, radius2: Values) -> Values:
        """g in Plackett's identity: ∂P(X ≤ h, Y ≤ k)/∂ρ = g / (2π√(1 - ρ²))."""
        return np.exp(-0.5 * radius2)

    def spread(self, radius2: Values) -> Values:
        """The scale of a third coordinate in that identity."""
        return 1.0


@dataclass(frozen=True)
class Student:
    df: float

    def cdf(self, x: Values) -> Values:
        return special.stdtr(self.df, x)

    def from_score(self, z: Values) -> Values:
        # Reflected, for the lower tail's precision. The bound keeps x² and dx/dz finite.
        sign = np.where(z > 0, -1.0, 1.0)
        least = 10 ** -min(60 * self.df, 280 * self.df / (self.df + 1))
        return sign * special.stdtrit(self.df, clip(special.ndtr(sign * z), least, 1.0))

    def to_score(self, x: Values) -> Values:
        sign = np.where(x > 0, -1.0, 1.0)
        return sign * normal_score(self.cdf(sign * x))

    def log_density(self, radius2: Values, dimension: int) -> Values:
        half = (self.df + dimension) / 2
        constant = special.gammaln(half) - special.gammaln(self.df / 2)
        constant -= dimension / 2 * np.log(self.df * np.pi)
        return constant - half * np.log1p(radius2 / self.df)

    def given(self, radius2: Values, dimension: int) -> tuple[Student, Values]:
        df = self.df + dimension
        return Student(df), np.sqrt((self.df + radius2) / df)

    def kernel(self, radius2: Values) -> Values:
        return (1 + radius2 / self.df) ** (-self.df / 2)

    def spread(self, radius2: Values) -> Values:
        return np.sqrt(1 + radius2 / self.df)


NormalOrT: TypeAlias = Normal | Student
