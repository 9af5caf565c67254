"""`match`: external rows that resemble the trial's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks, _progress
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._fusion.arguments import WEIGHT_COLUMN
from pycausl_fusion._mends import literal
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.attrition import Sieve
from pycausl_fusion._prepare.frames import Mask, Rows
from pycausl_fusion._prepare.matching import distance, neighbours
from pycausl_fusion._prepare.matching.balance import MATCHED, THRESHOLD, imbalance, table
from pycausl_fusion._prepare.matching.sets import within_sets
from pycausl_fusion._prepare.matching.terms import Terms

_METHODS = {"propensity": distance.propensity, "mahalanobis": distance.mahalanobis}
_SHORTFALL = 0.1  # the share of matches that may go unfilled without a warning


def match(
    trial: pd.DataFrame | Sequence[pd.DataFrame],
    external: pd.DataFrame | Sequence[pd.DataFrame],
    on: str | Sequence[str] = (),
    *,
    k: int = 1,
    method: str = "propensity",
    formula: str | None = None,
    caliper: float | None = None,
    exact: str | Sequence[str] = (),
    threshold: float = THRESHOLD,
    seed: int = 0,
) -> Any:
    """Match external rows to the trial's, without replacement.

    Each trial row, of either arm, takes the nearest external row that is still free. The trial
    rows that are least like the external ones choose first. No trial row is removed.

    Args:
        trial: The trial's rows, or a list of imputed sets.
        external: The rows to choose from, or a list of imputed sets.
        on: The baseline columns to match on. Never include the outcome.
        k: The number of external rows for each trial row.
        method: ``"propensity"`` matches on the log odds of being in the trial, by logistic
            regression. ``"mahalanobis"`` matches on all the columns at once.
        formula: The terms of the score or distance, such as ``"~ age + I(age^2) + ldl"``. By
            default they are the columns of ``on``.
        caliper: The largest distance in a pair: in standard deviations of the log odds, where
            0.2 is usual, or as a Mahalanobis distance.
        exact: Columns that must be equal within a pair.
        threshold: The largest standardised difference that counts as balanced.
        seed: Breaks ties between external rows.

    Returns:
        The matched external rows, with their index, their order and all their columns. With
        imputed sets, a list of the rows matched within each set.

    Warns:
        FusionWarning: If a column of ``on``, ``formula`` or ``exact`` is left out of balance, or
            over a tenth of the matches cannot be made.
    """
    _checks.one_of("method", method, _METHODS)
    threshold = _checks.proportion("threshold", threshold, ends=True)
    seed, limit = _checks.whole_number("seed", seed, 0), _caliper(caliper)
    equal = frames.names("exact", exact, empty=True)
    terms = Terms.of(on, formula, empty=bool(equal))

    def step(sources: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
        size, external = len(sources[TRIAL]), sources[EXTERNAL]
        each = _checks.whole_number("k", k, 1, max(len(external), 1000))
        terms.check(sources)
        strata = list(_strata(sources, equal))
        with _progress.steps("distances"):
            points = _METHODS[method](terms.matrix(sources)[1], size)
        chosen, served = _choose(points, size, strata, method, each, limit, seed)
        sieve = Sieve(external)
        sieve.keep(f"matched 1:{each} to {served:,} of {size:,} trial rows", chosen)
        matched = sieve.result()
        matched.attrs.pop(WEIGHT_COLUMN, None)  # those balanced other rows
        balance = table({**sources, MATCHED: matched}, terms.columns, equal)
        mend = 'a caliper, exact columns or method="mahalanobis"'
        warnings = _shortfall(len(matched), served, size, each)
        return matched, warnings + imbalance(balance, threshold, "matching", mend)

    rows, warnings = within_sets({TRIAL: trial, EXTERNAL: external}, step)
    warn(warnings)
    return rows


def _choose(
    points: Array,
    size: int,
    strata: Sequence[tuple[Rows, Rows]],
    method: str,
    k: int,
    limit: float,
    seed: int,
) -> tuple[Mask, int]:
    """The external rows that are matched, and how many of the `size` trial rows have a match."""
    rng = np.random.default_rng(seed)
    seekers, pool = points[:size], points[size:]
    unusual = seekers[:, 0]
    if method == "mahalanobis":
        unusual = np.linalg.norm(seekers - pool.mean(axis=0), axis=1)
    lots, chosen, served = rng.random(len(pool)), np.zeros(len(pool), dtype=bool), 0
    with _progress.steps("matching", k * sum(len(ours) for ours, _ in strata)) as step:
        for ours, theirs in strata:
            ours = ours[np.argsort(-unusual[ours], kind="stable")]
            offered = pool if len(theirs) == len(pool) else pool[theirs]
            partners = neighbours.greedy(seekers[ours], offered, k, limit, lots[theirs], step)
            chosen[theirs[partners[partners >= 0]]] = True
            served += int(np.sum(partners[:, 0] >= 0))
    if not served:
        raise InputError(
            "No trial row has a match. Widen the caliper, use fewer exact columns, and check "
            "that both sources use the same units and labels."
        )
    return chosen, served


def _caliper(caliper: object) -> float:
    if caliper is None:
        return np.inf
    if isinstance(caliper, bool) or not isinstance(caliper, Real) or not float(caliper) > 0:
        raise _checks.unusable(
            "caliper", repr(caliper), "Give a positive number, or " + literal(None) + "."
        )
    return float(caliper)


def _strata(
    sources: Mapping[str, pd.DataFrame], exact: Sequence[str]
) -> Iterator[tuple[Rows, Rows]]:
    """The trial's rows and the external ones, for each set of exact values that both have."""
    size = len(sources[TRIAL])
    cell = np.zeros(size + len(sources[EXTERNAL]), dtype=np.intp)
    for name in exact:
        codes = frames.codes(name, sources)
        cell = pd.factorize(cell * (codes.max() + 1) + codes)[0]
    ours, theirs = (pd.Series(part).groupby(part).indices for part in (cell[:size], cell[size:]))
    for key in (key for key in ours if key in theirs):
        yield np.asarray(ours[key]), np.asarray(theirs[key])


def _shortfall(matches: int, served: int, rows: int, k: int) -> list[str]:
    if matches >= (1 - _SHORTFALL) * rows * k:
        return []
    return [
        f"Only {matches:,} of {rows * k:,} matches were found, and {rows - served:,} of the "
        f"{rows:,} trial rows have none, so the matched rows may stand for only part of the "
        "trial. Use more external rows, a wider caliper, fewer exact columns or a smaller k."
    ]
