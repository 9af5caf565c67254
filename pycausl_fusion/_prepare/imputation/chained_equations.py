"""One imputed set of one source.

The joint model is the outcome given everything else, times each other column given the rest. A
missing covariate is proposed from its own regression and weighed by the outcome's, so the
outcome formula's interactions and transforms hold in the imputed rows (Bartlett, Seaman, White
and Carpenter, 2015). Each arm has its own regressions wherever it has the rows for them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Column, Factor, as_numbers
from pycausl_fusion._distributions.families.categorical import Categorical
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Binomial, Gaussian, LogNormal
from pycausl_fusion._distributions.normal_scores import normal_score
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import argument
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.frames import Mask, Rows
from pycausl_fusion._prepare.imputation import regression
from pycausl_fusion._prepare.imputation.copula_regression import Censored, Ranked, Scored
from pycausl_fusion._prepare.imputation.imputation_model import ImputationModel, Values
from pycausl_fusion._prepare.imputation.regression import Drawn

_PROPOSALS = (8, 80, 800)  # for every row, the hardest tenth, and the hardest hundredth
_SPARE_ROWS = 10  # beyond its coefficients, for an arm to have a regression of its own
_CHUNK = 2**12
# Odds of a covariate's partial R² for the outcome. Past the first, the observed values can be too
# few to impute from; past the second, blind proposals seldom find the right one.
_STRONG, _SHARP = 3.0, 20.0
_UNEXPLAINED = 6.0  # a shortfall in log density: 3.5 standard deviations
_LATTICE, _SPACINGS, _FARTHEST = 16, 0.5 / 5.0 ** np.arange(5), 8.0  # in normal scores


class _Conditional:
    """A column given its predictors, with parameters drawn for each arm."""

    def __init__(
        self,
        problem: ImputationModel,
        name: str,
        values: Values,
        use: Mask,
        rng: np.random.Generator,
        *,
        quiet: bool = False,
    ) -> None:
        self._problem, self._name, self._rng = problem, name, rng
        family, y = problem.shapes[name].family, as_numbers(values[name])
        self._apart = True
        terms, spreads = self._predictors(values)
        arms = self._arm(values)
        groups = [use & (arms == arm) for arm in np.unique(arms)]
        binary = isinstance(family, Categorical | Binomial)
        self._apart = all(
            rows.any()
            and rows.sum() >= regression.rank(terms[:, rows]) + _SPARE_ROWS
            and (binary or np.ptp(y[rows]) > 0)
            for rows in groups
        )
        if not self._apart:
            if use.sum() < regression.rank(terms[:, use]) + 3:
                raise InputError(
                    f"Column {name!r} of the {problem.source} has {use.sum():,} usable rows, too "
                    "few to impute it from the other columns. Simplify the model, or use "
                    + argument("missing", "drop")
                    + "."
                )
            groups, spreads = [use], spreads[:0]
            problem.pooled.update([name] if np.ptp(arms) and not quiet else [])
        # Only a level that occurs in this source may be imputed.
        self._levels = np.unique(y[use]) if isinstance(family, Categorical) else None
        if self._levels is not None:
            y = np.searchsorted(self._levels, y).astype(float)
        count = 0 if self._levels is None else len(self._levels)
        family = Binomial() if count == 2 else family
        self._fits = [
            self._fit(family, y[rows], terms[:, rows], spreads[:, rows], count) for rows in groups
        ]

    def _fit(
        self, family: Family | None, y: Array, terms: Array, spreads: Array, levels: int
    ) -> Drawn | Ranked | Scored | Censored:
        if family is None:
            return Ranked.of(y, terms, spreads, self._rng)
        direct = isinstance(family, Binomial) or family in (Gaussian(), LogNormal())
        if direct or self._name != self._problem.outcome:
            return regression.posterior_draw(family, y, terms, spreads, self._rng, levels)
        coding = self._problem.coding
        formula = coding.structure.formulas[0]
        own = len(coding.terms[0]) - formula.intercept + bool(formula.offsets)
        if coding.structure.status:
            return Censored.of(y, terms, spreads, own, self._rng)
        return Scored.of(family, y, terms, spreads, own, self._rng)

    def _predictors(self, values: Values) -> tuple[Array, Array]:
        terms, spreads = self._problem.predictors(self._name, values)
        return terms, spreads if self._apart else spreads[:0]

    def _arm(self, values: Values) -> Array:
        return as_numbers(values[self._problem.coding.model.treatment])

    def _groups(self, values: Values) -> Sequence[Mask]:
        arms = self._arm(values)
        if len(self._fits) == 1:
            return [np.ones(len(arms), dtype=bool)]
        return [arms == code for code in self._problem.coding.arms.codes]

    def quantiles(self, values: Values, *, fine: bool) -> Callable[[Array], Array]:
        """From standard normal scores to values, for these rows. `fine` interpolates ranks."""
        terms, spreads = self._predictors(values)
        family, ends, decimals = self._problem.shapes[self._name]
        groups, fine = self._groups(values), fine and bool(np.isfinite(ends).all())

        def at(scores: Array) -> Array:
            drawn = np.empty(scores.shape)
            for fit, rows in zip(self._fits, groups, strict=True):
                assert not isinstance(fit, Censored)
                draw = fit.interpolate if fine and isinstance(fit, Ranked) else fit.draw
                drawn[:, rows] = draw(terms[:, rows], spreads[:, rows], scores[:, rows])
            if decimals is None or not (fine or family):
                return np.asarray(np.clip(drawn, *ends))
            unit = 10.0**decimals
            inside = np.ceil(ends[0] * unit - 1e-6), np.floor(ends[1] * unit + 1e-6)
            return np.asarray(np.clip(np.round(drawn * unit), *inside) / unit)

        return at

    def draw(self, values: Values, count: int, *, fine: bool = False) -> Array:
        """`count` × rows."""
        scores = self._rng.standard_normal((count, len(self._arm(values))))
        drawn = self.quantiles(values, fine=fine)(scores)
        family = self._problem.shapes[self._name].family
        allowed = np.isfinite(drawn) & (True if family is None else family.in_support(drawn))
        if not allowed.all():
            raise InputError(
                f"Column {self._name!r} of the {self._problem.source} cannot be imputed: its "
                f"regression gives {listed(drawn[~allowed], 1)} in some rows. Check the other "
                "columns for extreme values, or choose another family."
            )
        return drawn if self._levels is None else self._levels[drawn.astype(np.intp)]

    def log_density(self, values: Values) -> Array:
        terms, spreads = self._predictors(values)
        y, result = as_numbers(values[self._name]), np.empty(terms.shape[1])
        for fit, rows in zip(self._fits, self._groups(values), strict=True):
            assert not isinstance(fit, Ranked)
            result[rows] = fit.log_density(y[rows], terms[:, rows], spreads[:, rows])
        return np.where(np.isfinite(result), result, -np.inf)

    def log_density_at(self, name: str, candidates: Array, values: Values) -> Array:
        """Candidates × rows, with each candidate in turn as the value of a predictor."""
        repeated = _rows(values, np.tile(np.arange(candidates.shape[1]), len(candidates)))
        repeated[name] = _with(repeated[name], slice(None), candidates.ravel())
        return self.log_density(repeated).reshape(candidates.shape)


def length(problem: ImputationModel) -> int:
    """The number of steps that `run` reports."""
    return _sweeps(problem) * len(_covariates(problem)) + 1


def run(
    problem: ImputationModel, rng: np.random.Generator, report: Callable[[], None]
) -> dict[str, Array]:
    """The missing rows' values for each incomplete column; a factor's are its codes."""
    values = dict(problem.values)
    size = len(as_numbers(values[problem.outcome]))
    everyone = np.ones(size, dtype=bool)
    seen = ~problem.missing.get(problem.outcome, ~everyone)
    covariates = _covariates(problem)
    for name in covariates:
        rows, observed = problem.missing[name], as_numbers(values[name])
        values[name] = _with(values[name], rows, rng.choice(observed[~rows], rows.sum()))

    with np.errstate(all="ignore"):
        pinned = {name for name in covariates if _is_pinned(problem, name, seen)}
        for _ in range(_sweeps(problem)):
            outcome = _Conditional(problem, problem.outcome, values, seen, rng)
            for name in covariates:
                own = _Conditional(problem, name, values, everyone, rng)
                places = np.flatnonzero(problem.missing[name])
                steps = [
                    _Step(name, own, outcome, _rows(values, rows), seen[rows], rng)
                    for rows in np.array_split(places, -(-len(places) // _CHUNK))
                ]
                chosen = [s.refine(s.choose(True)) if name in pinned else s.choose() for s in steps]
                values[name] = _with(values[name], places, np.concatenate(chosen))
                report()
        if problem.outcome in problem.missing:
            outcome = _Conditional(problem, problem.outcome, values, seen, rng)
            drawn = outcome.draw(_rows(values, ~seen), 1)[0]
            values[problem.outcome] = _with(values[problem.outcome], ~seen, drawn)
    report()
    return {name: as_numbers(values[name])[rows] for name, rows in problem.missing.items()}


def _is_pinned(problem: ImputationModel, name: str, seen: Mask) -> bool:
    """Whether the outcome fixes a covariate more finely than plain proposals can follow."""
    family = problem.shapes[name].family
    if isinstance(family, Categorical):
        return False
    rng, rows = np.random.default_rng(0), problem.known(name) & seen  # every set decides alike
    try:
        outcome = _Conditional(problem, problem.outcome, problem.values, rows, rng, quiet=True)
    except InputError:
        return False
    known = _rows(problem.values, rows)
    x = as_numbers(known[name])
    actual, shuffled = outcome.log_density_at(name, np.array([x, rng.permutation(x)]), known)
    strength = np.mean(np.minimum(actual - shuffled, 50 * _SHARP))
    if family is not None or not _STRONG < strength <= _SHARP:
        return bool(strength > _SHARP)
    alone = np.flatnonzero(problem.missing[name] & seen & (sum(problem.missing.values()) == 1))
    if not len(alone):
        return False
    offered = np.tile(np.quantile(x, np.linspace(0, 1, 33))[:, None], len(alone[:_CHUNK]))
    best = outcome.log_density_at(name, offered, _rows(problem.values, alone[:_CHUNK])).max(axis=0)
    return bool(best.min() < np.median(actual) - _UNEXPLAINED)


def _covariates(problem: ImputationModel) -> list[str]:
    """The incomplete ones that vary. The others already hold their one value."""
    names = (name for name in problem.missing if name != problem.outcome)
    return [name for name in names if np.ptp(as_numbers(problem.values[name]))]


def _sweeps(problem: ImputationModel) -> int:
    """The chain forgets its start more slowly the more is missing."""
    shares = [problem.missing[name].mean() for name in _covariates(problem)]
    return int(10 + 50 * max(shares)) if shares else 0


@dataclass(frozen=True)
class _Step:
    """New values of one covariate, in rows where it is missing."""

    name: str
    own: _Conditional
    outcome: _Conditional
    values: Values
    seen: Mask  # whether the outcome is
    rng: np.random.Generator

    def _weigh(self, rows: Rows, candidates: Array) -> Array:
        density = self.outcome.log_density_at(self.name, candidates, _rows(self.values, rows))
        return np.where(self.seen[rows], density, 0.0)

    def _pick(self, weights: Array) -> tuple[Rows, Rows]:
        best = np.argmax(weights + self.rng.gumbel(size=weights.shape), axis=0)
        return best, np.arange(len(best))

    def choose(self, fine: bool = False) -> Array:
        """One of the current value and fresh proposals, in proportion to the outcome's density.

        Keeping the current value among them makes this an exact Markov step. Few proposals explain
        an extreme outcome, so the rows that a trial run serves worst get further steps with many
        more.
        """
        column, seen = self.values[self.name], self.seen
        chosen, everyone = as_numbers(column).copy(), np.arange(len(seen))
        fit = self._weigh(everyone, self.own.draw(self.values, _PROPOSALS[0], fine=fine))
        hardest = np.argsort(np.where(seen, fit.max(axis=0), np.inf), kind="stable")
        for count in _PROPOSALS[: 1 if isinstance(column, Factor) else None]:
            rows = hardest[: -(-len(seen) * _PROPOSALS[0] // count)]
            fresh = self.own.draw(_rows(self.values, rows), count, fine=fine)
            candidates = np.vstack([chosen[rows], fresh])
            chosen[rows] = candidates[self._pick(self._weigh(rows, candidates))]
        return chosen

    def refine(self, chosen: Array) -> Array:
        """Steps on ever finer lattices of normal scores, for a covariate that the outcome pins.

        Each lattice holds the current score at a random place, which keeps the step exact.
        """
        at, everyone = self.own.quantiles(self.values, fine=True), np.arange(len(chosen))
        # Bisection finds the two ends of the scores that give the current value.
        ends = np.zeros((2, len(chosen)))
        for width in _FARTHEST / 2.0 ** np.arange(1, 24):
            at_ends = at(ends)
            ends += np.where([at_ends[0] < chosen, at_ends[1] <= chosen], width, -width)
        scores = normal_score(self.rng.uniform(*special.ndtr(np.sort(ends, axis=0))))
        for spacing in _SPACINGS:
            offsets = np.arange(_LATTICE)[:, None] - self.rng.integers(_LATTICE, size=len(chosen))
            lattice = scores + spacing * offsets
            candidates = at(np.clip(lattice, -_FARTHEST, _FARTHEST))
            pick = self._pick(self._weigh(everyone, candidates) - lattice**2 / 2)
            scores, chosen = lattice[pick], candidates[pick]
        return chosen


def _rows(values: Values, rows: Mask | Rows) -> dict[str, Column]:
    return {name: frames.take(column, rows) for name, column in values.items()}


def _with(column: Column, rows: Mask | Rows | slice, new: Array) -> Column:
    changed = as_numbers(column).copy()
    changed[rows] = new
    if isinstance(column, Factor):
        return Factor(changed.astype(np.intp), column.levels)
    return changed
