"""The Kaplan-Meier curve of weighted rows, with its numbers at risk."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pycausl_fusion._autodiff import Array


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """Each array has an entry for every distinct time, whether of an event or a censoring."""

    times: Array
    at_risk: Array  # just before the time
    events: Array

    @classmethod
    def of(cls, time: ArrayLike, event: ArrayLike, weights: ArrayLike | None = None) -> KaplanMeier:
        """A weight counts as so many rows. At least one must be positive."""
        time = np.asarray(time, dtype=float)
        counts = np.ones(len(time)) if weights is None else np.asarray(weights, dtype=float)
        used = counts > 0
        times, place = np.unique(time[used], return_inverse=True)
        leaving, events = (
            np.bincount(place, each[used]).astype(float)
            for each in (counts, counts * np.asarray(event))
        )
        return cls(times, np.cumsum(leaving[::-1])[::-1], events)

    @cached_property
    def survival(self) -> Array:
        """Just after each time."""
        return np.cumprod(1 - self.events / self.at_risk, dtype=float)

    @cached_property
    def followed(self) -> Array:
        """The chance of not being censored, just after each time. Events come first in a tie."""
        survivors = self.at_risk - self.events
        staying = np.append(self.at_risk[1:], 0.0) / np.where(survivors > 0, survivors, 1.0)
        return np.cumprod(np.where(survivors > 0, staying, 1.0), dtype=float)

    def survival_at(self, times: ArrayLike) -> Array:
        return np.append(1.0, self.survival)[np.searchsorted(self.times, times, side="right")]

    def at_risk_at(self, times: ArrayLike) -> Array:
        return np.append(self.at_risk, 0.0)[np.searchsorted(self.times, times)]

    def reaches(self, time: float) -> bool:
        """Whether the curve is known up to that time."""
        return bool(self.times[-1] >= time or self.survival[-1] == 0)

    def risk(self, time: float) -> tuple[float, Array]:
        """The risk by that time, and its slope in the cumulative hazard's step at each time."""
        left = float(self.survival_at(time))
        return 1 - left, np.where(self.times <= time, left, 0.0)

    def restricted_mean(self, horizon: float) -> tuple[float, Array]:
        """The area under the curve, and its slopes as in `risk`."""
        ends = np.minimum(np.append(self.times, horizon), horizon)
        beyond = np.cumsum((self.survival * np.diff(ends))[::-1])[::-1]
        return float(ends[0] + beyond[0]), -beyond

    def variance(self, slopes: Array) -> float:
        """Greenwood's, of the quantity with these slopes."""
        return float(np.sum(self._jumps(slopes) * slopes * self.events / self.at_risk))

    def influence(self, slopes: Array, time: Array, event: ArrayLike) -> Array:
        """The quantity's derivative in the weight of each of the curve's own rows."""
        jumps, place = self._jumps(slopes), np.searchsorted(self.times, time)
        expected = np.cumsum(jumps * self.events / self.at_risk)
        return np.asarray(jumps[place] * np.asarray(event) - expected[place])

    def _jumps(self, slopes: Array) -> Array:
        survivors = self.at_risk - self.events
        return slopes / np.where(survivors > 0, survivors, np.inf)
