"""The law of a planned patient's outcome, as it was fitted to the external rows.

A `shift` is added to the linear predictor of the outcome's margin.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pycausl_fusion._autodiff import Array, Values
from pycausl_fusion._data import ordinal
from pycausl_fusion._data.visits import find
from pycausl_fusion._design.columns import Writer
from pycausl_fusion._distributions.interface import from_normal_score
from pycausl_fusion._distributions.normal_scores import Position
from pycausl_fusion._effects.levels import measured
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.by_arm import visits
from pycausl_fusion._fitting.by_arm.margin import predictors as arm_predictors
from pycausl_fusion._fitting.by_arm.patients import Patients
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._likelihood.density import evaluated, tied
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._model.sample import EXTERNAL, Sample

Rows = NDArray[np.intp]
_EDGES = np.linspace(-4.5, 4.5, 49)  # of the cells in which the outcome's normal score is drawn


def uniforms(rng: Any, arms: Rows, even: bool) -> Array:
    """One for each row: at random, or spread evenly within each arm."""
    drawn = rng.random(len(arms))
    for rows in (arms == arm for arm in np.unique(arms) if even):
        drawn[rows] = (rng.permutation(rows.sum()) + 0.5) / rows.sum()
    return np.asarray(drawn)


@dataclass(frozen=True, eq=False)
class FrugalLaw:
    whole: Sample  # the rows that were fitted
    fit: Estimate
    sample: Sample  # those that are resampled
    typical: Rows  # those of them that stand for the trial's patients
    in_arm: tuple[int, ...]  # for each planned arm, the fit's whose dependence it has

    def draw(self, rng: Any, rows: Rows, arms: Rows, shifts: Array, typical: bool) -> Array:
        margin, predictors = (
            self.sample.coding.layout.margins[0],
            [each[rows] for each in self._by_arm[0][1]],
        )
        predictors[0] = predictors[0] + shifts
        own = np.array(self.in_arm)[arms]
        scores = self._scores(rng, uniforms(rng, arms, typical), rows, own, predictors)
        with np.errstate(all="ignore"):
            y = np.asarray(from_normal_score(margin.family, scores, *margin.arguments(predictors)))
        if not (np.isfinite(y).all() and np.all(margin.family.in_support(y))):
            raise InputError(
                f"That effect or bias takes {margin.name!r} outside what {margin.family} allows. "
                "Both are on the scale of the link: give smaller ones."
            )
        return y

    def means(self, shift: float, scale: str, at: float | None) -> Array:
        """What `scale` contrasts, without and with the shift."""
        means = self._arm_means
        designs = means.designs[[0] * len(means.designs)]
        designs[1:, :, -1] += shift  # the offset
        shifted = ArmMeans(means.coding, designs, means.adjusted, means.weights)
        everyone = np.zeros(designs.shape[1], dtype=np.intp)
        return shifted.within(everyone, scale, at)(self.fit.point[None])[:2, 0, 0]

    @property
    def excess_spread(self) -> float:
        """The sandwich standard error of the controls' level, over the model's."""
        terms = self._arm_means.designs[0, :, :-1].mean(axis=0)
        level = np.pad(terms, (0, self.sample.coding.layout.size - len(terms)))[self.fit.free]
        return (
            float(level @ self.fit.sandwich @ level / (level @ self.fit.covariance @ level)) ** 0.5
        )

    @cached_property
    def _arm_means(self) -> ArmMeans:
        rows = self.sample.given.iloc[self.typical].reset_index(drop=True)
        return ArmMeans.of(Sample(self.sample.coding, EXTERNAL, rows, None))

    @cached_property
    def _by_arm(self) -> dict[int, tuple[list[Array], list[Array]]]:
        """Every row's responses and predictors, were it in each arm that the fit has."""
        sample, by_arm, coding = self.sample, {}, self.sample.coding
        name, point = coding.model.treatment, self.fit.point
        for arm in np.flatnonzero(self.fit.arms).tolist():
            values = Writer(sample).labelled(name, coding.arms.labels, np.full(sample.size, arm))
            likelihood = Likelihood(
                Sample(coding, EXTERNAL, sample.given.assign(**{name: values}), None)
            )
            chunks = list(likelihood.sample.chunks())
            each = [
                [
                    np.broadcast_to(v, len(c))
                    for v in (*c.responses, *likelihood.predictors(c, point))
                ]
                for c in chunks
            ]
            joined, count = list(np.hstack(each)), len(chunks[0].responses)
            by_arm[arm] = joined[:count], joined[count:]
        return by_arm

    @cached_property
    def _cumulative(self) -> Array:
        """Arms × rows × cells: the law of the outcome's normal score, given a row's covariates."""
        coding, scores = self.sample.coding, (_EDGES[:-1] + _EDGES[1:])[:, None] / 2
        laws = {}
        for arm, (responses, predictors) in self._by_arm.items():
            with np.errstate(all="ignore"):
                others = evaluated(coding.layout, responses, predictors)[1:]
                density = tied(
                    coding, [(-(scores**2) / 2, Position((scores,))), *others], predictors
                )
            density = np.nan_to_num(density, nan=-1e300)
            total = np.cumsum(np.exp(density - density.max(axis=0)), axis=0)
            laws[arm] = (total / total[-1]).T
        return np.array([laws.get(arm, laws[0]) for arm in coding.arms.codes])

    def _scores(
        self, rng: Any, drawn: Array, rows: Rows, arms: Rows, predictors: list[Values]
    ) -> Array:
        layout = self.sample.coding.layout
        if layout.pairs:
            cells = np.sum(self._cumulative[arms, rows] < drawn[:, None], axis=1)
            return np.asarray(rng.uniform(_EDGES[cells], _EDGES[cells + 1]))
        index, inflation = layout.given_adjusted(predictors)
        return np.asarray((special.ndtri(drawn) + (0 if index is None else index)) / inflation)


@dataclass(frozen=True, eq=False)
class VisitLaw(FrugalLaw):
    """A shift grows evenly over the visits, up to the horizon."""

    def draw(self, rng: Any, rows: Rows, arms: Rows, shifts: Array, typical: bool) -> Array:
        """Rows × `labels`."""
        means, root = self._moments
        scores = special.ndtri([uniforms(rng, arms, typical) for _ in self.labels]).T
        growth = np.minimum(np.arange(1, len(self.labels) + 1) / (self.horizon + 1), 1)
        return np.asarray(means[rows] + np.outer(shifts, growth) + scores @ root.T)

    def means(self, shift: float, scale: str, at: float | None) -> Array:
        return np.asarray(
            self._moments[0][self.typical, self.horizon].mean() + np.array([0, shift])
        )

    @property
    def excess_spread(self) -> float:
        return 1.0

    @property
    def labels(self) -> list[str]:
        return visits.joints(self.whole)[0].labels

    @property
    def horizon(self) -> int:
        return find(self.labels, visits.horizon_of(self.whole)) or 0

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        fits = (visits.regressions(self.whole, label)[0] for label in self.labels)
        means = [arm_predictors(fit.regression, Patients.of(self.sample))[0] for fit in fits if fit]
        root = np.linalg.cholesky(visits.joints(self.whole)[0].model.covariance)
        return np.hstack(means), np.asarray(root)


@dataclass(frozen=True, eq=False)
class OrdinalLaw(FrugalLaw):
    """A shift moves the cut-points of a logistic latent outcome, by a marginal odds ratio."""

    def draw(self, rng: Any, rows: Rows, arms: Rows, shifts: Array, typical: bool) -> Array:
        latent = self._linear[rows, 0] + special.logit(uniforms(rng, arms, typical))
        grid = np.linspace(-40, 40, 321)
        odds = np.maximum.accumulate(special.logit(self._above(grid).clip(1e-15, 1 - 1e-15)))
        cuts = np.interp(special.logit(self._above(self._steps)) + shifts[:, None], odds, grid)
        return np.asarray(np.sum(latent[:, None] + cuts > 0, axis=1), dtype=float)

    def means(self, shift: float, scale: str, at: float | None) -> Array:
        above = special.expit(special.logit(self._above(self._steps)) + np.array([[0], [shift]]))
        return measured(above, np.ones(2), ordinal.scores(self.sample.coding.levels), scale)[0]

    @property
    def excess_spread(self) -> float:
        return 1.0

    @cached_property
    def _linear(self) -> Array:
        controls = (self.fit.regressions or ())[0]
        assert controls is not None
        return arm_predictors(controls, Patients.of(self.sample))[0]

    @property
    def _steps(self) -> Array:
        return np.asarray(self._linear[0] - self._linear[0, 0])

    def _above(self, steps: Array) -> Array:
        """The share of the trial's patients who lie above cut-points with these steps."""
        return np.asarray(
            special.expit(np.sort(self._linear[self.typical, :1], axis=0)[4::8] + steps).mean(
                axis=0
            )
        )
