"""Quantile residuals (Dunn and Smyth 1996), which are standard normal if the model is right.

A covariate's is under its own margin. The outcome's is given the covariates or the adjusted
terms, since confounding shifts its marginal scores even when the model is right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import LOG_ROOT_2PI, Array, Values
from pycausl_fusion._data.event_times import unpack
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical, Sweep
from pycausl_fusion._distributions.interface import (
    conditional_score,
    copula_parameter,
    density_and_position,
    normal_or_t,
)
from pycausl_fusion._distributions.normal_scores import EDGE, TINY, Position, normal_score
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._likelihood.density import evaluated, given_adjustment
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._model.sample import Chunk, Sample

# 31 points of the unit cube: a coordinate for each discrete covariate that a joint copula allows.
_LATTICE = (np.array([1, 34, 16])[:, None, None] * np.arange(55)[:, None] % 55 + 0.5) / 55


@dataclass(frozen=True)
class Scores:
    """What is known of each row's normal score: it lies from `low` to `high`, often equal."""

    low: Array
    high: Array

    @classmethod
    def of(cls, position: Position, rows: int) -> Scores:
        ends = [np.minimum(np.maximum(z, np.full(rows, -EDGE)), EDGE) for z in position.cuts]
        low, high = ends[0], ends[-1]
        if position.side is not None:
            below = position.side > 0
            low, high = np.where(below, -EDGE, low), np.where(below, high, EDGE)
        return cls(low, high)

    @cached_property
    def exact(self) -> Values:
        return self.high - self.low < 1e-6

    @cached_property
    def _mirrored(self) -> tuple[Array, Array, Array]:
        """(sign, lower, upper), reflected into the lower tail, which keeps its precision."""
        flip = self.low + self.high > 0
        lower, upper = np.where(flip, -self.high, self.low), np.where(flip, -self.low, self.high)
        return np.where(flip, -1.0, 1.0), lower, upper

    @cached_property
    def mass(self) -> Array:
        _, lower, upper = self._mirrored
        return np.asarray(np.maximum(special.ndtr(upper) - special.ndtr(lower), TINY))

    def drawn(self, uniform: Array) -> Array:
        """A draw of each score from the normal law within its limits."""
        if self.exact.all():
            return self.low
        sign, lower, _ = self._mirrored
        inside = special.ndtri(special.ndtr(lower) + uniform * self.mass)
        return np.where(self.exact, self.low, sign * inside)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean of each score and of its square, given what is known."""
        if self.low is self.high:
            return self.low, self.low**2
        sign, lower, upper = self._mirrored
        a, b = (np.exp(-0.5 * z * z - LOG_ROOT_2PI) / self.mass for z in (lower, upper))
        return (
            np.where(self.exact, self.low, sign * (a - b)),
            np.where(self.exact, self.low**2, 1 + lower * a - upper * b),
        )

    @property
    def information(self) -> Array:
        """The share of an exact score's information on the mean that each row keeps."""
        if self.low is self.high:
            return np.ones(len(self.low))
        mean, square = self.moments
        return np.clip(1 - (square - mean**2), 1e-9, 1)


def _generator(seed: int) -> np.random.Generator:
    """Not `default_rng(seed)`, which may be the very stream that simulated the rows."""
    return np.random.default_rng([seed, 0x5EED])


def thinned(sample: Sample, most: int) -> Sample:
    """At most `most` rows, at random but always the same: a stride could follow their order."""
    if sample.size <= most:
        return sample
    rows = np.sort(_generator(0).choice(sample.size, most, replace=False))
    rows = rows if sample.kept is None else np.flatnonzero(sample.kept)[rows]
    return replace(sample, given=sample.given.iloc[rows], kept=None)


@dataclass(frozen=True, eq=False)
class Residuals:
    sample: Sample
    fit: Estimate
    seed: int = 0

    @cached_property
    def chunk(self) -> Chunk:
        """All the rows."""
        first, *rest = chunks = list(self.sample.chunks())
        if not rest:
            return first
        designs = [
            replace(
                each[0],
                matrix=np.hstack([d.matrix for d in each]),
                offset=None if each[0].offset is None else np.hstack([d.offset for d in each]),
            )
            for each in zip(*(chunk.designs for chunk in chunks), strict=True)
        ]
        return Chunk(
            responses=tuple(np.hstack([chunk.responses for chunk in chunks])),
            designs=tuple(designs),
            treatment=np.hstack([chunk.treatment for chunk in chunks]),
            window=tuple(np.hstack([chunk.window for chunk in chunks])),
        )

    @cached_property
    def weights(self) -> Array:
        return self.sample.row_weights

    @cached_property
    def arm_weights(self) -> Array:
        """Arms × rows: a row's weight in its own arm, and 0 in the others."""
        codes = np.array(self.fit.coding.arms.codes)
        return np.asarray((self.chunk.treatment == codes[:, None]) * self.weights)

    @cached_property
    def sides(self) -> Array:
        """As `arm_weights`, with every arm but the control taken together."""
        return np.array([self.arm_weights[0], self.arm_weights[1:].sum(axis=0)])

    @cached_property
    def point(self) -> Array:
        return self.fit.point

    @cached_property
    def _predictors(self) -> list[Values]:
        return Likelihood(self.sample).predictors(self.chunk, self.point)

    @cached_property
    def _uniforms(self) -> Array:
        shape = len(self.chunk.responses), len(self.chunk)
        return _generator(self.seed).random(shape)

    @cached_property
    def _observed(self) -> list[Position]:
        margins = evaluated(self.fit.coding.layout, self.chunk.responses, self._predictors)
        return [position for _, position in margins]

    @cached_property
    def marginal(self) -> list[Scores]:
        """Each margin's scores, given only its own formula."""
        outcome, *rest = (Scores.of(position, len(self.chunk)) for position in self._observed)
        return [self._censored(outcome), *rest]

    @cached_property
    def outcome(self) -> Scores:
        scores = self._censored(self._conditional(self._observed[0]))
        if not self.chunk.window:
            return scores
        # An event at a visit lies after the last one, and every time is given its entry.
        entry, since = (self.spent(each[None])[0] for each in self.chunk.window)
        ends = np.minimum(since, -special.log_ndtr(-scores.low)), -special.log_ndtr(-scores.high)
        low, high = (
            np.clip(-special.ndtri_exp(np.minimum(entry - x, 0)), -EDGE, EDGE) for x in ends
        )
        return Scores(low, high)

    def spent(self, times: Array) -> Array:
        """Each row's cumulative hazard by these times: some number × rows."""
        return np.where(
            times > 0, -special.log_ndtr(-self.outcome_at(np.where(times > 0, times, 1.0))), 0.0
        )

    def _censored(self, scores: Scores) -> Scores:
        if self.fit.coding.follow_up is None:
            return scores
        return Scores(scores.low, np.where(unpack(self.chunk.responses[0])[1], scores.high, EDGE))

    def outcome_at(self, values: Array) -> Array:
        """A continuous `outcome`'s scores, had it taken each of these: some number × rows."""
        margin = self.fit.coding.layout.margins[0]
        arguments = margin.arguments(self._predictors)
        positions = (density_and_position(margin.family, y, *arguments)[1] for y in values)
        return np.array([self._conditional(position).low for position in positions])

    def quantile(self, margin: int) -> Array:
        """A discrete or censored value is placed at random within its interval."""
        scores = self.marginal[margin] if margin else self.outcome
        return scores.drawn(self._uniforms[margin])

    def given(self, first: int, second: int) -> Scores:
        """A tie's first variable, given its second and, for the outcome, all the others."""
        if first == 0:
            return self.outcome
        return Scores.of(self._tied(self._observed[first], (first, second)), len(self.chunk))

    def _copula(self, pair: tuple[int, int]) -> tuple[Copula, Values]:
        copula = self.fit.coding.structure.pairs[pair]
        return copula, copula_parameter(
            copula, self._predictors[self.fit.coding.layout.pairs[pair]]
        )

    def _tied(self, position: Position, pair: tuple[int, int]) -> Position:
        (copula, theta), other = self._copula(pair), self._observed[pair[1]]
        cuts = tuple(conditional_score(copula, z, other, theta) for z in position.cuts)
        return Position(cuts, position.side)

    def _conditional(self, position: Position) -> Scores:
        coding = self.fit.coding
        copula = coding.structure.pairs.get((0, 1))
        if coding.layout.adjustment:
            position = given_adjustment(position, *coding.layout.given_adjusted(self._predictors))
        elif coding.structure.multivariate and isinstance(copula, Elliptical):
            position = Position(self._jointly(copula, position.cuts), position.side)
        else:
            for pair in coding.layout.pairs:
                position = self._tied(position, pair)
        return Scores.of(position, len(self.chunk))

    def _jointly(self, copula: Elliptical, cuts: Sequence[Values]) -> tuple[Values, ...]:
        """Discrete covariates' latent values are averaged over, in turn, on a small lattice."""
        law, layout = normal_or_t(copula), self.fit.coding.layout
        order = sorted(range(1, len(layout.margins)), key=lambda i: self._observed[i].discrete)
        sweep = Sweep([*order, 0], {pair: self._copula(pair)[1] for pair in layout.pairs})

        def scores(i: int, seen: int, limits: Sequence[Values]) -> tuple[Values, ...]:
            rest, scale = law.given(sweep.radius2, seen)
            sd = scale * np.sqrt(sweep.covariance[i, i])
            return tuple(rest.to_score((law.from_score(z) - sweep.centre[i]) / sd) for z in limits)

        mass, lattice = None, iter(_LATTICE)
        for seen, i in enumerate(order):
            known = self.marginal[i]
            if not self._observed[i].discrete:
                sweep.observe(i, law.from_score(known.low))
                continue
            inside = Scores(*scores(i, seen, (known.low, known.high)))
            rest, scale = law.given(sweep.radius2, seen)
            spread = scale * np.sqrt(sweep.covariance[i, i])
            sweep.observe(
                i, sweep.centre[i] + spread * rest.from_score(inside.drawn(next(lattice)))
            )
            mass = inside.mass * (np.ones_like(_LATTICE[0]) if mass is None else mass)
        conditional = scores(0, len(order), cuts)
        if mass is None:
            return conditional
        share = mass / mass.sum(axis=0)

        def below(z: Values) -> Values:
            return (special.ndtr(z) * share).sum(axis=0)

        return tuple(normal_score(below(z), partial(below, -z)) for z in conditional)
