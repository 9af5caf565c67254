"""The quasi-likelihood of a source's causal margins under `by_arm`.

It peaks at the source's estimate, and its curvature there is the inverse of the sandwich. Away
from the peak it bends as a normal, binomial or Poisson likelihood does, as the link is the
identity, the logit or the log. A row's part of it is the row's score, so the ELPD asks how well a
posterior predicts each arm's mean, risk or hazard, and nothing else. It is 0 at its peak.

Where the arms err together it is normal. So it is for clustered rows under the common model, whose
likelihood would count them as independent, and for competing events.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._elpd.score import Rows
from pycausl_fusion._fitting import clusters
from pycausl_fusion._fitting.by_arm.fit import Margins
from pycausl_fusion._fitting.by_arm.margin import covered, own_lift
from pycausl_fusion._fitting.by_arm.patients import Patients
from pycausl_fusion._fitting.estimate import ArmRegression, Estimate
from pycausl_fusion._likelihood.glm import Cells, events_and_time
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._likelihood.pointwise import LogLikelihoods
from pycausl_fusion._model.memo import Memo
from pycausl_fusion._model.parameters import ParameterLayout
from pycausl_fusion._model.sample import Sample

_BLOCK = 2**16  # numbers in a temporary array
_PART = 512  # rows


class _Arm(NamedTuple):
    cells: Cells  # the trial's distinct patients
    predictors: Array  # at the peak
    onto: Array  # from a change of the parameters to one of the cells' coefficients


@dataclass(frozen=True, eq=False)
class QuasiLikelihood:
    """It needs no row of an external source. Only the trial's has a part for each row."""

    sample: Sample  # the trial
    fit: Estimate

    @property
    def layout(self) -> ParameterLayout:
        return self.sample.coding.layout

    @cached_property
    def _peak(self) -> Array:
        return self.fit.point

    @cached_property
    def _precision(self) -> Array:
        precision = np.zeros((self.layout.size,) * 2)
        precision[np.ix_(self.fit.free, self.fit.free)] = self.fit.information
        stretch = self.layout.stretch(self.fit.filled(self.fit.values, 0.0))
        return precision * np.outer(stretch, stretch)

    @cached_property
    def _normal(self) -> Array:
        """The precision of what has a normal likelihood, as the case mix always has."""
        if not self._arms:
            return self._precision
        return np.diag(self._precision.diagonal() * self.layout.is_error)

    @cached_property
    def _arms(self) -> list[_Arm]:
        if all(each is None or each.errors is not None for each in self.fit.regressions or ()):
            return []
        population = Patients.of(self.sample).at_the_trials_average()
        pairs = enumerate(self.fit.regressions or ())
        return [self._arm(arm, each, population) for arm, each in pairs if each is not None]

    def _arm(self, arm: int, regression: ArmRegression, population: Patients) -> _Arm:
        layout, rows = population.layout, population.rows(covered(regression, population.modifiers))
        lift = own_lift(regression, layout) @ layout.lifts[arm]
        exposure = np.ones((len(rows), regression.intervals))
        terms = rows.modifiers[:, regression.kept]
        cells = Cells(layout.link, terms, rows.offset, rows.weights, exposure)
        predictors = cells.predictors(lift @ self._peak)
        if layout.edges is not None:
            widths = np.diff(layout.edges)[: regression.intervals]
            cells = replace(cells, exposure=events_and_time(np.exp(predictors), widths)[1])
        # The cells are scaled, and then turned, until their curvature is the sandwich's.
        root = _linalg.root(lift[:, self.fit.free] @ self.fit.covariance @ lift[:, self.fit.free].T)
        ratios, axes = _linalg.eigh(root.T @ cells.products(cells.slopes(predictors)) @ root)
        turn = root @ axes * np.sqrt(ratios.mean() / ratios) @ axes.T @ np.linalg.inv(root)
        return _Arm(replace(cells, weights=cells.weights / ratios.mean()), predictors, turn @ lift)

    def totals(self, points: Array) -> Array:
        """The log-likelihood at each row of `points`."""
        changes = points - self._peak
        total = -np.vecdot(changes @ self._normal, changes) / 2
        with np.errstate(all="ignore"):
            for cells, predictors, onto in self._arms:
                step = max(_BLOCK // predictors.size, 1)
                for start in range(0, len(points), step):
                    moves = cells.moves(changes[start : start + step] @ onto.T)
                    total[start : start + step] -= cells.loss(predictors, moves)
        return np.asarray(total)

    def gradient(self, point: Array) -> tuple[float, Array]:
        """The log-likelihood and its score."""
        change = point - self._peak
        score = -self._normal @ change
        with np.errstate(all="ignore"):
            for cells, predictors, onto in self._arms:
                moved = predictors + cells.moves(onto @ change)
                score = score - cells.total(cells.means(moved) - cells.means(predictors)) @ onto
        return float(self.totals(point[None])[0]), score

    def information(self, point: Array) -> Array:
        total = self._normal
        with np.errstate(all="ignore"):
            for cells, predictors, onto in self._arms:
                moved = predictors + cells.moves(onto @ (point - self._peak))
                total = total + onto.T @ cells.products(cells.slopes(moved)) @ onto
        return total

    @cached_property
    def row_scores(self) -> Array:
        """Rows × parameters, at the peak."""
        if self.fit.causes:
            parts = [
                likelihood_of(rows, fit, rows).unit_scores(rows.coding.layout.working(fit.values))
                for rows, fit in zip(self.sample.causes, self.fit.causes, strict=True)
            ]
            return np.pad(np.vstack(parts).T, ((0, 0), (0, len(self.sample.coding.arms))))
        if self.fit.regressions is not None:
            return np.asarray(Margins.of(self.sample).influence @ self._precision)
        each, units = self.sample.once(clusters.influences, self.fit)[0], self.sample.units
        shares = (each - each.mean(axis=0)) / units.totals(np.ones(self.sample.size))[:, None]
        return np.asarray(units.by_row(shares) @ self._precision)

    def unit_scores(self, point: Array) -> Array:
        """Parameters × units."""
        scores = self.row_scores + self.gradient(point)[1] / self.sample.size
        return self.sample.units.totals(scores.T)

    def pointwise(self, points: Array) -> Array:
        """Points × rows. What is not linear in the parameters is shared equally among the rows."""
        each = self.row_scores @ (points - self._peak).T
        each += self.totals(points) / self.sample.size
        return np.asarray(each.T)

    def by_unit(self, points: Array, units: Rows) -> Array:
        """Units × points: the sums of `pointwise`."""
        scores, shares = self._by_unit
        totals = self._memo(points.tobytes(), self.totals, points)
        return np.asarray(scores[units] @ (points - self._peak).T + np.outer(shares[units], totals))

    @cached_property
    def _by_unit(self) -> tuple[Array, Array]:
        units, size = self.sample.units, self.sample.size
        return units.totals(self.row_scores.T).T, units.totals(np.full(size, 1 / size))

    @cached_property
    def _memo(self) -> Memo:
        return Memo(most=1)


class QuasiLogLikelihoods:
    """As `LogLikelihoods`."""

    def __init__(self, likelihood: QuasiLikelihood, draws: int) -> None:
        self._likelihood, self._size = likelihood, max(_BLOCK // draws, 1)
        rows = likelihood.sample.units.count
        self.parts = np.array_split(np.arange(rows), 2 * -(-rows // (2 * _PART)))

    def __call__(self, draws: Array, part: int | None = None) -> Iterator[tuple[Rows, Array]]:
        for rows in self.parts if part is None else [self.parts[part]]:
            for block in np.array_split(rows, -(-len(rows) // self._size)):
                yield block, self._likelihood.by_unit(draws, block)


RowLikelihood: TypeAlias = Likelihood | QuasiLikelihood


def likelihood_of(rows: Sample | None, fit: Estimate, trial: Sample) -> RowLikelihood:
    """Of the source that has these rows and this fit."""
    if fit.has_quasi_likelihood:
        return QuasiLikelihood(trial, fit)
    assert rows is not None
    return Likelihood(rows)


def log_likelihoods(likelihood: RowLikelihood, draws: int) -> LogLikelihoods | QuasiLogLikelihoods:
    if isinstance(likelihood, QuasiLikelihood):
        return QuasiLogLikelihoods(likelihood, draws)
    return LogLikelihoods(likelihood.sample, draws)
