"""A fusion as a procedure: its fits, the etas that it may choose, and its bounds."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._posterior.normal import Borrowed, NormalPosteriors
from pycausl_fusion._risk import bounds
from pycausl_fusion._risk.curve import ARMS
from pycausl_fusion._risk.limit import EffectLimit, Limit

_COMBINATIONS = 64  # of several sources' etas
_MATCHED = 0.02  # covariates that agree better than in all but this share of random samples


@dataclass(frozen=True, eq=False)
class Procedure:
    normal: NormalPosteriors
    arm_means: ArmMeans
    grid: Sequence[float]
    powers: Array | None = None  # those in use, once they are known
    fixed: bool = False  # were they given, and not searched for?
    max_bias: float | None = None
    max_type_1_error: float | None = None
    observed: bool = True  # False if the fits only stand for those of a planned trial

    def at(self, powers: Array) -> Procedure:
        """The same fits, with no search."""
        return replace(self, powers=powers, fixed=True)

    @cached_property
    def gradient(self) -> Array:
        """Of the ATE as a difference, in the natural parameters, at the trial's own estimate."""
        layout, values = self.arm_means.layout, self.normal.trial.values
        everyone = np.zeros(self.arm_means.designs.shape[1], dtype=np.intp)
        slopes = self.arm_means.within(everyone).gradient(layout.working(values))[1][:, 0]
        return np.asarray((slopes[1] - slopes[0]) / layout.stretch(values))

    @property
    def has_limit(self) -> bool:
        """A fit with no finite maximum has none."""
        finite = np.isfinite(self.gradient).all() and self.gradient.any()
        return bool(finite) and all(fit.converged for fit in self.normal.fits)

    @cached_property
    def ceiling(self) -> float:
        """The most that the search may give any source."""
        if self.max_bias is None:
            return max(self.grid)
        if not self.has_limit:
            return min(self.grid)
        alike = self._limit(np.outer(self.grid, np.ones(len(self.normal.sources))))
        return bounds.ceiling(EffectLimit(alike, self.gradient), self.max_bias)

    @cached_property
    def limit(self) -> Limit:
        """Its last candidate is `powers`, if they are known."""
        if self.fixed:
            assert self.powers is not None
            return self._limit(self.powers[None])
        grid = np.array([eta for eta in self.grid if eta <= self.ceiling])
        return self._limit(_candidates(grid, len(self.normal.sources)), self.powers)

    @cached_property
    def ate(self) -> EffectLimit:
        return EffectLimit(self.limit, self.gradient)

    def rule(self, effect: EffectLimit, level: float) -> bounds.Rule:
        return bounds.rule(effect, level, self.max_bias, self.max_type_1_error)

    @cached_property
    def gap(self) -> Array:
        """The observed d."""
        return np.concatenate(
            [b.values - b.lift @ self.normal.own[0] for b in self.normal.borrowed]
        )

    def _limit(self, searched: Array, extra: Array | None = None) -> Limit:
        normal, borrowed = self.normal, self.normal.borrowed
        etas = np.vstack([0 * searched[0], searched, *([] if extra is None else [extra])])
        _, sandwich, precision = normal.own
        weights = _linalg.inverse(sandwich) + np.tensordot(etas, [b.weight for b in borrowed], 1)
        informations = precision + np.tensordot(etas, [b.information for b in borrowed], 1)
        robust, model = _inverses(weights), _inverses(informations)
        each = np.repeat(etas, [len(b.lift) for b in borrowed], axis=1)
        place = np.arange(len(etas))
        return Limit(
            etas,
            (place > 0) & (place <= len(searched)),
            robust @ np.hstack([b.pull for b in borrowed]) * each[:, None],
            robust if normal.robust else model,
            normal.trial.information,
            np.einsum("gij,ij->g", model, normal.trial.information + normal.trial.meat),
            sandwich,
            linalg.block_diag(*(b.sandwich for b in borrowed)),
            np.vstack([b.lift for b in borrowed]),
            self._shifts,
            np.concatenate([self._tightness(b) for b in borrowed]),
        )

    @cached_property
    def _shifts(self) -> Array:
        blocks = []
        for source, borrowed in zip(self.normal.sources, self.normal.borrowed, strict=True):
            arms = source.fit.arms
            moves = [arm_direction(self.arm_means, arms, arm)[0] for arm in ("control", "treated")]
            blocks.append(np.array(moves) @ borrowed.lift.T)
        return np.asarray(linalg.block_diag(*blocks))

    def _tightness(self, borrowed: Borrowed) -> Array:
        """Matched covariates agree better than chance, which earns a larger eta."""
        layout, (values, sandwich, _) = self.arm_means.layout, self.normal.own
        locations = np.zeros(layout.size, dtype=bool)
        for k in (k for margin in layout.margins[1:] for k in margin.locations):
            locations[layout.predictors[k].at] = True
        rows = borrowed.lift[:, locations].any(axis=1)
        found = np.ones(len(rows))
        if self.observed and (count := int(rows.sum())):
            lift = borrowed.lift[rows]
            gap = borrowed.values[rows] - lift @ values
            covariance = lift @ sandwich @ lift.T + borrowed.sandwich[np.ix_(rows, rows)]
            statistic = max(float(gap @ _linalg.solve(covariance, gap)), 0.0)
            if special.chdtr(count, statistic) < _MATCHED:
                found[rows] = np.sqrt(statistic / count)
        return found


def arm_direction(arm_means: ArmMeans, arms: Sequence[int], arm: str) -> tuple[Array, bool]:
    """The change of parameters that comes nearest to adding 1 to an arm's predictor.

    `arms` counts a source's rows. The second answer is whether the change is exact.
    """
    designs, present = arm_means.designs[..., :-1], np.flatnonzero(arms)
    matrix = np.vstack([*designs[present]])
    wanted = np.repeat(np.array(ARMS[arm], dtype=float)[present], designs.shape[1])
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    change = np.linalg.lstsq(matrix / norms, wanted, rcond=None)[0] / norms
    exact = bool(np.abs(matrix @ change - wanted).max() <= 1e-7)
    return np.pad(change, (0, arm_means.layout.size - len(change))), exact


def _inverses(matrices: Array) -> Array:
    scales = np.abs(np.diagonal(matrices, axis1=1, axis2=2)) ** -0.5
    units = scales[:, :, None] * scales[:, None, :]
    return np.asarray(np.linalg.inv(matrices * units) * units)


def _candidates(grid: Array, sources: int) -> Array:
    """The whole grid for all sources alike, and a coarser one for their combinations."""
    found = np.outer(grid, np.ones(sources))
    if sources == 1:
        return found
    count = max(int(_COMBINATIONS ** (1 / sources) + 1e-9), 3)
    targets = grid[-1] * np.linspace(0, 1, count) ** 2
    coarse = np.unique(grid[np.abs(grid[:, None] - targets).argmin(axis=0)])
    if len(coarse) ** sources <= 2 * _COMBINATIONS:
        mixed = np.array(list(itertools.product(coarse, repeat=sources)))
    else:  # one source differs from the rest, or a random half does
        halves = np.random.default_rng(0).random((_COMBINATIONS // 2, sources)) < 0.5
        masks = np.vstack([np.eye(sources) > 0, np.eye(sources) == 0, halves])
        mixed = np.vstack([np.where(masks, eta, grid[0]) for eta in coarse[1:]])
    return np.asarray(np.unique(np.vstack([found, mixed]), axis=0))
