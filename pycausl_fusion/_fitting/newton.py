"""Newton's method with a line search, and cheap BFGS steps between fresh Hessians."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array

Objective = Callable[[Array], tuple[float, Array]]  # a point -> the value and its gradient

# The squared length of the last step, in standard errors. It does not depend on units.
_TOLERANCE = 1e-9
_FLAT = 1e-8  # a curvature, as a share of the metric's, that rounding alone can give
_FUTILE = 1e-7  # a gain between two Hessians, or by a step that was much shortened
_MOST_HESSIANS = 25


@dataclass(frozen=True)
class Maximum:
    point: Array
    value: float
    information: Array
    step: Array  # the last Newton step; it stays large where an estimate runs to infinity
    converged: bool


def maximise(
    objective: Objective,
    information: Callable[[Array], Array] | None,
    start: Array,
    metric: Array,
    reach: float,
) -> Maximum:
    """Climb from `start`, where the objective must be finite.

    `metric` is a positive definite guess at the information, and `reach` the longest first step
    in that metric. Without `information` the climb is rough: good enough to start another.
    """
    unwhiten = np.linalg.inv(_linalg.root(metric)).T

    def whitened(x: Array) -> tuple[float, Array]:
        value, gradient = objective(start + unwhiten.dot(x))
        if not math.isfinite(value + sum(gradient.tolist())):
            return -np.inf, np.zeros_like(x)
        return value, gradient.dot(unwhiten)

    x = np.zeros(len(start))
    climb = _Climb(whitened, x, *whitened(x), np.eye(len(start)), reach)
    curvature, converged, flat = metric, False, np.zeros(len(start))
    for _ in range(_MOST_HESSIANS):
        level = climb.value
        climb.run(30 + 2 * len(start), _TOLERANCE / 10 if information else 1e-2)
        if information is None:
            break
        fresh = information(start + unwhiten @ climb.x)
        if not np.isfinite(fresh).all():
            break
        stuck = climb.value - level < _FUTILE and curvature is not metric
        curvature = fresh
        values, vectors = _linalg.eigh(unwhiten.T @ curvature @ unwhiten)
        climb.covariance = vectors / np.maximum(np.abs(values), 1e-14) @ vectors.T
        decrement = climb.gradient @ climb.covariance @ climb.gradient
        if decrement < _TOLERANCE or stuck:
            # Rounding can halt the search a thousandth of a standard error short.
            converged = bool(decrement < 1e-6 and values[0] > -1e-7)
            flat = vectors[:, values < _FLAT].sum(axis=1)
            break
    step = unwhiten @ climb.covariance @ climb.gradient
    point = start + unwhiten @ climb.x
    value = climb.value
    # Taking the last step doubles the number of correct digits.
    if converged and (last := objective(point + step)[0]) >= value - _rounding(value):
        point, value = point + step, last
    # Where a link has saturated there is neither slope nor curvature, and so no step to show it.
    return Maximum(point, value, curvature, step + reach * (unwhiten @ flat), converged)


def _rounding(value: float) -> float:
    return 1e-13 * (1 + abs(value))


@dataclass
class _Climb:
    objective: Objective
    x: Array
    value: float
    gradient: Array
    covariance: Array
    reach: float

    def run(self, steps: int, tolerance: float) -> None:
        """Take BFGS steps."""
        for _ in range(steps):
            step = self.covariance.dot(self.gradient)
            if (rise := step.dot(self.gradient)) < tolerance or not self._step(step, rise):
                return

    def _step(self, step: Array, rise: float) -> bool:
        """Whether to go on. `rise` is what the whole step would gain, were the objective linear."""
        longest, length = max(self.reach, math.sqrt(self.x.dot(self.x))), math.sqrt(step.dot(step))
        if length > longest:
            step, rise = step * (longest / length), rise * (longest / length)
        rounding = _rounding(self.value)
        for tried in range(30):
            value, gradient = self.objective(x := self.x + step)
            # A shortened step must truly gain, or a noisy gradient would be followed for ever.
            if value >= self.value + 1e-4 * rise + (rounding if tried else -rounding):
                break
            step, rise = step * 0.4, rise * 0.4
            if rise < rounding:  # what is left is noise in the objective
                return False
        else:
            return False
        change = self.gradient - gradient
        bend = step.dot(change)
        if bend > 1e-10 * rise:
            mapped = self.covariance.dot(change)
            half = ((1 + change.dot(mapped) / bend) / 2 * step - mapped)[:, None] * (step / bend)
            self.covariance = self.covariance + half + half.T
        futile = tried > 2 and value - self.value < _FUTILE
        self.x, self.value, self.gradient = x, value, gradient
        return not futile
