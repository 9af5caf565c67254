"""Estimators that use the trial alone and no likelihood: the two arms' means, and AIPW."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._compare.wald import CannotApply, Wald
from pycausl_fusion._data import columns
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.formula import Formula, parse
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import TRIAL
from pycausl_fusion._model.structure import structure

FEW_EVENTS = 5
_FEW_PER_TERM = 5
_EXTREME_PROPENSITY = 0.01


def adjustment(adjust: str | Sequence[str] | None, model: FrugalModel) -> Formula | None:
    """The formula that `adjust` stands for."""
    if adjust is None:
        return None
    names = [adjust] if isinstance(adjust, str) else adjust
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError("adjust must be a list of columns, or a formula such as '~ age + sex'.")
    is_formula = isinstance(adjust, str) and "~" in adjust
    text = adjust if is_formula else "~ " + " + ".join(["1", *(f"`{name}`" for name in names)])
    formula = parse(text, "adjust", response=False)
    for name in (
        name for name in formula.columns if name in (model.treatment, structure(model).response)
    ):
        raise InputError(f"adjust uses {name!r}. Name only columns measured before treatment.")
    return formula


@dataclass(frozen=True, eq=False)
class TrialRows:
    analysis: CompleteDataAnalysis
    adjust: Formula | None

    @cached_property
    def responses(self) -> Array:
        return np.hstack([chunk.responses for chunk in self.analysis.trial.chunks()])

    @cached_property
    def arm(self) -> NDArray[np.intp]:
        return np.concatenate([c.treatment for c in self.analysis.trial.chunks()]).astype(np.intp)

    @property
    def binary(self) -> bool:
        return isinstance(self.analysis.trial.coding.layout.margins[0].family, Binomial)

    def _totals(self, values: Array | None, groups: NDArray[np.intp]) -> Array:
        """Arms × groups."""
        count = groups.max() + 1
        return (
            np.bincount(self.arm * count + groups, values, 2 * count).reshape(2, -1).astype(float)
        )

    def sparse(self, groups: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which groups have an arm with too few events, or non-events, for a Wald interval."""
        rows, events = self._totals(None, groups), self._totals(self.responses[0], groups)
        return np.asarray((np.minimum(events, rows - events) < FEW_EVENTS).any(0) & self.binary)

    def unadjusted(self, groups: NDArray[np.intp], scale: str) -> Wald:
        """Wald's interval for two proportions, and Welch's for two means."""
        y, rows = self.responses[0], self._totals(None, groups)
        with np.errstate(all="ignore"):
            means = self._totals(y, groups) / rows
            squares = self._totals((y - means[self.arm, groups]) ** 2, groups)
            variances = np.where(rows > 1, squares, np.nan) / (rows * (rows - (not self.binary)))
            found = Wald.of(means, variances, 0.0, scale)
            if self.binary or scale != "difference":
                return found
            return found._replace(df=found.variance**2 / np.sum(variances**2 / (rows - 1), axis=0))

    def aipw(self, groups: NDArray[np.intp], scale: str) -> Wald:
        """The variance is that of the influence function."""
        scores, rows = self._augmented[0], np.bincount(groups)
        means = np.array([np.bincount(groups, arm) / rows for arm in scores])
        control, treated = scores - means[:, groups]
        # Without two rows in each arm, a group's own residuals are not seen.
        pairs = np.where(self._totals(None, groups).min(axis=0) > 1, rows * (rows - 1), np.nan)
        moments = np.array(
            [np.bincount(groups, p) / pairs for p in (control**2, treated**2, control * treated)]
        )
        return Wald.of(np.where(np.isnan(pairs), np.nan, means), moments[:2], moments[2], scale)

    @property
    def aipw_doubts(self) -> list[str]:
        return self._augmented[1]

    @cached_property
    def _augmented(self) -> tuple[Array, list[str]]:
        """Each row's doubly robust outcome under each arm, and any doubts."""
        x, y, doubts = _basis(self._baseline()), self.responses[0], []
        terms, smallest = x.shape[1], int(np.bincount(self.arm).min())
        if smallest <= terms + 1:
            raise CannotApply(f"an arm has {smallest} rows for {terms} terms. Adjust for fewer.")
        if self.binary:
            each = [y[self.arm == arm] for arm in (0, 1)]
            smallest = int(min(min(part.sum(), len(part) - part.sum()) for part in each))
        if smallest < _FEW_PER_TERM * (terms - 1):
            doubts.append(
                f"An arm has {smallest} {'events or non-events' if self.binary else 'rows'} for "
                f"{terms} terms, so the interval may be too narrow."
            )
        propensity = _logistic(x, self.arm.astype(float), x)
        if np.minimum(propensity, 1 - propensity).min() < _EXTREME_PROPENSITY:
            doubts.append("Some rows have no counterpart in the other arm.")
        scores = []
        for arm, chance in enumerate((1 - propensity, propensity)):
            own = self.arm == arm
            fitted = (_logistic if self.binary else _linear)(x[own], y[own], x)
            if np.ptp(y[own]) and np.std((y - fitted)[own]) < 1e-4 * np.std(y[own]):
                raise CannotApply("the covariates predict the outcome perfectly. Adjust for fewer.")
            fitted[own] += (y - fitted)[own] / chance[own]
            scores.append(fitted if np.ptp(y[own]) else np.full(len(y), y[own][0]))
        return np.array(scores), doubts

    def _baseline(self) -> Array:
        """Terms × rows of everything that is adjusted for; some terms may be redundant."""
        trial = self.analysis.trial
        if self.adjust is not None:
            known = trial.columns()
            values = {n: known[n] if n in known else self._extra(n) for n in self.adjust.columns}
            return model_matrix.build(self.adjust, values, trial.size, {}, TRIAL).matrix
        parts = [arm.T for arm in self.analysis.arm_means.designs]
        for i, treated in enumerate(trial.coding.with_treatment[1:], start=1):
            matrix = np.hstack([chunk.designs[i].matrix for chunk in trial.chunks()])
            parts.append(matrix[~np.array(treated, dtype=bool)])
        for margin, z in zip(trial.coding.layout.margins[1:], self.responses[1:], strict=True):
            parts.append(z == np.unique(z)[:, None] if isinstance(margin.family, Levelled) else z)
        return np.vstack(parts)

    def _extra(self, name: str) -> columns.Column:
        series = _checks.column(self.analysis.trial.frame, name, TRIAL)
        absent = columns.absent(series, TRIAL)
        if absent.any():
            raise InputError(
                f"adjust uses column {name!r}, which is missing in {absent.sum():,} row(s) of the "
                f"trial, first row {listed(series.index[absent][:1])}. Fill it or leave it out."
            )
        return columns.read(series, columns.learn_type(series, TRIAL), TRIAL)


def _basis(terms: Array) -> Array:
    """Rows × orthogonal columns that span a constant and the terms, whatever their units."""
    varied = terms[np.ptp(terms, axis=1) > 0].T
    varied = (varied - varied.mean(axis=0)) / varied.std(axis=0)
    vectors, sizes, _ = np.linalg.svd(np.column_stack([np.ones(len(varied)), varied]), False)
    return np.asarray(vectors[:, sizes > 1e-9 * sizes[0]] * np.sqrt(len(varied)))


def _linear(x: Array, y: Array, at: Array) -> Array:
    return np.asarray(y.mean() + at @ np.linalg.lstsq(x, y - y.mean(), rcond=1e-9)[0])


def _logistic(x: Array, y: Array, at: Array) -> Array:
    """Fitted probabilities, which have a limit under separation though the coefficients do not."""
    beta, sign = np.zeros(x.shape[1]), 2 * y - 1
    best = -np.inf
    for _ in range(100):
        risk = special.expit(x @ beta)
        step = np.linalg.lstsq(x.T * (risk * (1 - risk)) @ x, x.T @ (y - risk), rcond=1e-13)[0]
        while (value := special.log_expit(sign * (x @ (beta + step))).sum()) < best - 1e-9:
            step /= 2
        beta += step
        if value - best < 1e-10:
            break
        best = value
    return np.asarray(special.expit(at @ beta))
