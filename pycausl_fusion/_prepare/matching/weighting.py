"""`weigh`: weights under which the external rows resemble the trial's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _checks, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._fusion.arguments import WEIGHT_COLUMN
from pycausl_fusion._mends import phrase
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare.attrition import Sieve
from pycausl_fusion._prepare.matching import distance
from pycausl_fusion._prepare.matching.balance import THRESHOLD, imbalance, table
from pycausl_fusion._prepare.matching.sets import within_sets
from pycausl_fusion._prepare.matching.terms import Terms

_EXACT = 1e-6  # the largest difference, in standard deviations, that counts as none
_FEW_ROWS = 20  # an effective size below this cannot support a standard error
_MEND = (
    "Check that the sources use the same units and labels. Then balance fewer terms, group rare "
    "levels, or find external rows that are more like the trial's."
)


def weigh(
    trial: pd.DataFrame | Sequence[pd.DataFrame],
    external: pd.DataFrame | Sequence[pd.DataFrame],
    on: str | Sequence[str] = (),
    *,
    method: str = "entropy",
    formula: str | None = None,
    name: str = "weight",
    threshold: float = THRESHOLD,
) -> Any:
    """Weight the external rows so that their covariates have the trial's means.

    Give the result to ``fuse(..., weights="weight")``.

    Args:
        trial: The trial's rows, or a list of imputed sets.
        external: The rows to weight, or a list of imputed sets.
        on: The baseline columns to balance. Never include the outcome.
        method: ``"entropy"`` gives the most even weights that balance the means exactly.
            ``"propensity"`` gives the odds of being in the trial, by logistic regression.
        formula: The terms to balance, such as ``"~ age + I(age^2) + ldl"``. By default they are
            the columns of ``on``.
        name: The name of the new column.
        threshold: The largest standardised difference that counts as balanced.

    Returns:
        All the external rows, with a column of weights that sum to their effective sample size.
        With imputed sets, a list of the rows weighted within each set.

    Raises:
        InputError: If no weights can give the trial's means.

    Warns:
        FusionWarning: If a column is left out of balance, or a few rows hold all the weight.
    """
    _checks.one_of("method", method, ("entropy", "propensity"))
    threshold = _checks.proportion("threshold", threshold, ends=True)
    terms = Terms.of(on, formula)
    if not isinstance(name, str) or not name:
        raise InputError(f"name={name!r} cannot be used. Give the new column's name as text.")

    def step(sources: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
        size, rows = len(sources[TRIAL]), sources[EXTERNAL]
        if name in rows.columns:
            raise InputError(
                f"The {EXTERNAL} already has a column {name!r}. Drop it, or give the weights "
                "another name, as in "
                + phrase("weigh", r="weigh_external")
                + "(..., name='balancing_weight')."
            )
        terms.check(sources)
        with _progress.steps("weighting"):
            names, x = terms.matrix(sources)
            _check_reach(names, x, size)
            if method == "entropy":
                weights = _entropy(names, x, size)
            else:
                weights = special.softmax(distance.log_odds(x, size)[size:])
        effective, sieve = 1 / float(weights @ weights), Sieve(rows)
        sieve.keep(f"weighted to an effective size of {effective:,.0f}", sieve.kept)
        weighted = sieve.result()
        weighted[name], weighted.attrs[WEIGHT_COLUMN] = weights * effective, name
        balance = table({**sources, EXTERNAL: weighted}, terms.columns, weights=name)
        mend = "those columns as terms" if method == "entropy" else 'method="entropy"'
        warnings = imbalance(balance, threshold, "weighting", mend)
        return weighted, warnings + _concentration(weights, effective)

    rows, warnings = within_sets({TRIAL: trial, EXTERNAL: external}, step)
    warn(warnings)
    return rows


def _check_reach(names: Sequence[str], terms: Array, size: int) -> None:
    """A weighted mean lies within the range of its values."""
    for name, x in zip(names, terms, strict=True):
        target, low, high = x[:size].mean(), x[size:].min(), x[size:].max()
        slack = 1e-12 * max(abs(low), abs(high))
        if not low - slack <= target <= high + slack:
            reach = f"is always {low:g}" if low == high else f"runs from {low:g} to {high:g}"
            raise InputError(
                f"No weights can balance {name!r}: its mean in the {TRIAL} is {target:g}, and in "
                f"the {EXTERNAL} it {reach}. {_MEND}"
            )


def _entropy(names: Sequence[str], terms: Array, size: int) -> Array:
    """Hainmueller's (2012) weights, which sum to 1, by Newton's method on the dual problem."""
    ours, theirs = terms[:, :size], terms[:, size:]
    # Where the trial sits at one end of a term, such as a level that it lacks, the rest get none.
    at_end = (ours.max(axis=1) == theirs.min(axis=1)) | (ours.min(axis=1) == theirs.max(axis=1))
    at_end &= np.ptp(ours, axis=1) == 0
    usable = np.all(theirs[at_end] == ours[at_end, :1], axis=0)
    weights = np.zeros(theirs.shape[1])
    if usable.any():
        x = distance.whitened(np.hstack([ours, theirs[:, usable]]))
        weights[usable] = _tilt(x[size:] - x[:size].mean(axis=0))
    gaps = np.abs((theirs - ours.mean(axis=1, keepdims=True)) @ weights)
    gaps /= np.where(np.ptp(terms, axis=1) > 0, terms.std(axis=1), np.inf)
    if not usable.any() or gaps.max() > _EXACT:
        worst = [names[i] for i in np.argsort(-gaps) if gaps[i] > _EXACT or at_end[i]]
        raise InputError(
            f"No weights can balance all of {listed(worst)} together: no mixture of the external "
            f"rows has the trial's means. {_MEND}"
        )
    return weights


def _tilt(x: Array) -> Array:
    """The weights exp(x·b), normalised, under which the rows of x have mean zero if any do."""
    scores, value = np.zeros(len(x)), float(np.log(len(x)))
    for _ in range(200):
        weights = special.softmax(scores)
        mean = weights @ x
        # The dual is at least the entropy of any balancing weights, and that is not negative.
        if np.abs(mean).max() < 1e-4 * _EXACT or value < -1e-9:
            break
        centred = x - mean
        curvature = (centred.T * weights) @ centred + 1e-12 * np.eye(len(mean))
        move = -x @ np.linalg.solve(curvature, mean)
        for length in 0.5 ** np.arange(80):
            if (tried := special.logsumexp(scores + length * move)) <= value + 1e-13:
                scores, value = scores + length * move, float(tried)
                break
        else:
            break
    return np.asarray(special.softmax(scores))


def _concentration(weights: Array, effective: float) -> list[str]:
    if effective >= min(_FEW_ROWS, len(weights) / 2):
        return []
    return [
        f"The {len(weights):,} weighted rows have an effective size of {effective:.1f}, and one "
        f"holds {weights.max():.0%} of the weight, so they add little and their standard errors "
        "are unreliable. Balance fewer terms, or find rows that are more like the trial's."
    ]
