"""The interface that every margin implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array, Values, call, where
from pycausl_fusion._checks import one_of
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.normal_scores import EDGE, Position, normal_score


@dataclass(frozen=True)
class Family(ABC):
    """A margin with a location ``mu``, which follows a formula, and a constant ``phi``.

    To bring your own, subclass this, set ``name``, and write ``logpdf``, ``cdf`` and
    ``quantile``. Their arguments broadcast. Arithmetic and the common NumPy and
    ``scipy.special`` functions are differentiated exactly; anything else, such as
    ``scipy.stats``, by central differences.

    Attributes:
        link: One of ``links``. The first is the default.
        name: What summaries and errors call the family.
        links: The links that it allows.
        discrete: True for a variable on 0, 1, 2, ...
        has_phi: False if there is no second parameter; ``phi`` is then ``None``.
        support: The allowed values, in words.
    """

    link: str = ""

    name: ClassVar[str] = "custom"
    links: ClassVar[tuple[str, ...]] = ("identity", "log", "inverse", "logit", "probit")
    discrete: ClassVar[bool] = False
    has_phi: ClassVar[bool] = True
    support: ClassVar[str] = "finite numbers"

    def __post_init__(self) -> None:
        link = one_of(f"{self.name} link", self.link or self.links[0], self.links)
        object.__setattr__(self, "link", link)

    @abstractmethod
    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        """The log density, or the log probability of a discrete value."""

    @abstractmethod
    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        """P(Y ≤ y)."""

    @abstractmethod
    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        """The smallest y with P(Y ≤ y) ≥ u."""

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        """P(Y > y). Override it to keep precision far in the upper tail."""
        return 1 - self.cdf(y, mu, phi)

    def mean(self, mu: Values, phi: Values) -> Values:
        """E(Y), on which effects are computed. Override it if that is not ``mu``."""
        return mu

    def in_support(self, y: Array) -> Values:
        """Which values can occur."""
        return (y >= 0) & (y == np.floor(y)) if self.discrete else np.isfinite(y)

    def start(self, y: Array) -> tuple[float, float]:
        """Rough values of ``mu`` and ``phi`` at which a fit begins."""
        return float(np.mean(y)), float(np.var(y))

    def __str__(self) -> str:
        return f"{self.name}({self.link})"

    def _location(self, predictors: Sequence[Values]) -> Values:
        return LINKS[self.link].inverse(predictors[0])

    def _log_density(self, y: Values, predictors: Sequence[Values], phi: Values) -> Values:
        return call(self.logpdf, y, self._location(predictors), phi)

    def _evaluate(
        self, y: Values, predictors: Sequence[Values], phi: Values
    ) -> tuple[Values, Position]:
        """The log density, and the observation's position for the copula."""
        mu = self._location(predictors)

        def score(at: Values) -> Values:
            return normal_score(call(self.cdf, at, mu, phi), lambda: call(self.sf, at, mu, phi))

        cuts: tuple[Values, ...] = (score(y),)
        if self.discrete:
            cuts = (where(y > 0, score(np.maximum(y - 1, 0)), -EDGE), *cuts)
        return call(self.logpdf, y, mu, phi), Position(cuts)

    def _from_score(self, z: Array, predictors: Sequence[Values], phi: Values) -> Values:
        u = np.clip(special.ndtr(z), 1e-300, 1 - 1e-16)
        return self.quantile(u, self._location(predictors), phi)
