"""Standardised differences between the trial and the external rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Factor, as_numbers
from pycausl_fusion._data.weights import read_weights
from pycausl_fusion._errors import listed
from pycausl_fusion._fusion.arguments import WEIGHT_COLUMN
from pycausl_fusion._mends import preparation
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare import frames
from pycausl_fusion._prepare.frames import Rows
from pycausl_fusion._prepare.matching.sets import within_sets

THRESHOLD = 0.1
MATCHED = "matched data"


def balance(
    trial: pd.DataFrame | Sequence[pd.DataFrame],
    external: pd.DataFrame | Sequence[pd.DataFrame],
    on: str | Sequence[str],
    matched: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    *,
    sd: str = "trial",
    weights: str | None = None,
) -> pd.DataFrame:
    """How far the external rows' covariates are from the trial's.

    A standardised difference is the trial's mean minus the external mean, over one standard
    deviation that serves both before and after matching. Below 0.1 in size is usually taken as
    balanced. Means are of the observed values, and a date's is in days since 1970. With lists of
    imputed sets, the table is the mean of theirs.

    Args:
        trial: The trial's rows.
        external: The external rows before matching.
        on: The columns to compare.
        matched: The external rows after `match` or `weigh`, to compare as well.
        sd: ``"trial"`` divides by the trial's standard deviation, or by the pooled one where
            the trial is constant. ``"pooled"`` divides by the root of the mean of the two
            sources' variances. A 0/1 column has variance p(1 - p).
        weights: A column of weights in ``matched``, or without that in ``external``. By default
            it is the one that `weigh` added, if it did.

    Returns:
        A row for each number, each level of a factor (``sex[F]``), and each column's share of
        missing values if it has any (``ldl (missing)``). The columns are the means ``trial``
        and ``external``, and their standardised difference ``before``. With ``matched`` there
        are also its mean ``matched`` and the difference ``after``. With weights that mean is
        ``weighted``, and ``attrs["effective_size"]`` is their effective sample size.
    """
    _checks.one_of("sd", sd, ("trial", "pooled"))
    given = {TRIAL: trial, EXTERNAL: external, **({} if matched is None else {MATCHED: matched})}
    names = frames.names("on", on)

    def step(sources: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
        last = list(sources.values())[-1]
        added = last.attrs.get(WEIGHT_COLUMN)
        column = added if weights is None and added in last.columns else weights
        return table(sources, names, sd=sd, weights=column), []

    tables: pd.DataFrame | list[pd.DataFrame] = within_sets(given, step)[0]
    if not isinstance(tables, list):
        return tables
    # A level that a set lacks in every source has a share of 0 there.
    labels = pd.concat(tables).index.unique()
    mean = pd.concat(tables).groupby(level=0).sum().loc[labels] / len(tables)
    sizes = [each.attrs["effective_size"] for each in tables if "effective_size" in each.attrs]
    mean.attrs = {"effective_size": float(np.mean(sizes))} if sizes else {}
    return mean


def table(
    sources: Mapping[str, pd.DataFrame],
    on: Sequence[str],
    exact: Sequence[str] = (),
    *,
    sd: str = "trial",
    weights: str | None = None,
) -> pd.DataFrame:
    """The weights are a column of the last source. Text in `exact` is always labels."""
    each: list[Array | None] = [None] * len(sources)
    if weights is not None:
        last = list(sources)[-1]
        each[2:] = [row_weights := read_weights(sources[last], weights, None, last)]
        sources = {**sources, MATCHED: sources[last]}
    labels, rows = [], []
    for name in dict.fromkeys([*on, *exact]):
        parts = frames.observe(name, sources, compared=name in exact)
        for names, moments in _terms(name, parts, each):
            shown = slice(len(names) == 2, None)  # of two levels, the first mirrors the second
            labels += names[shown]
            rows.append(_compare(moments, sd)[shown])
    headings = [
        "trial",
        "external",
        "before",
        "matched" if weights is None else "weighted",
        "after",
    ]
    result = pd.DataFrame(
        np.vstack(rows), pd.Index(labels, name="covariate"), headings[: 2 * len(sources) - 1]
    )
    if weights is not None:
        result.attrs["effective_size"] = float(row_weights.sum())
    return result


def imbalance(table: pd.DataFrame, threshold: float, step: str, mend: str) -> list[str]:
    """A warning, if `step` left a difference above the threshold."""
    sizes = differences(table)
    poor = sizes[sizes > threshold]
    if poor.empty:
        return []
    return [
        f"Balance is poor after {step}: the standardised difference is above {threshold:g} for "
        f"{listed(poor.index)}, and as large as {poor.iloc[0]:.2f}. Add powers or interactions "
        f"with formula=, or try {mend}. " + preparation("balance") + " gives the whole table."
    ]


def differences(table: pd.DataFrame) -> pd.Series:
    """The sizes of a balance table's latest differences, the largest first."""
    latest = table["after" if "after" in table else "before"]
    return latest.abs().sort_values(ascending=False, kind="stable")


@dataclass(frozen=True)
class _Moments:
    """Each term's mean and variance in one source."""

    means: Array
    variances: Array

    @classmethod
    def of_levels(cls, codes: Rows, levels: int, weights: Array | None) -> _Moments:
        counts = np.bincount(codes, weights, levels)
        shares = counts / counts.sum()
        return cls(shares, shares * (1 - shares))

    @classmethod
    def of_numbers(cls, x: Array, weights: Array | None, binary: bool) -> _Moments:
        # Rounding must not give a constant column a variance, or a mean other than its value.
        if not np.ptp(x):
            return cls(x[:1], np.zeros(1))
        mean = x.mean() if weights is None else weights @ x / weights.sum()
        return cls(np.array([mean]), np.array([x.var(ddof=int(not binary))]))


def _terms(
    name: str, parts: Sequence[frames.Observed], weights: Sequence[Array | None]
) -> Iterator[tuple[list[str], list[_Moments]]]:
    values, first = [as_numbers(part.values) for part in parts], parts[0].values
    seen = [w if w is None else w[part.present] for w, part in zip(weights, parts, strict=True)]
    if isinstance(first, Factor):
        yield (
            [f"{name}[{level}]" for level in first.levels],
            [
                _Moments.of_levels(x.astype(np.intp), len(first.levels), w)
                for x, w in zip(values, seen, strict=True)
            ],
        )
    else:
        binary = all(np.all((x == 0) | (x == 1)) for x in values[:2])
        yield [name], [_Moments.of_numbers(x, w, binary) for x, w in zip(values, seen, strict=True)]
    if not all(part.present.all() for part in parts):
        gaps = [(~part.present).astype(float) for part in parts]
        yield (
            [f"{name} (missing)"],
            [_Moments.of_numbers(x, w, True) for x, w in zip(gaps, weights, strict=True)],
        )


def _compare(sources: Sequence[_Moments], sd: str) -> Array:
    """Terms × the trial's mean, then each other source's mean and difference."""
    ours, theirs = sources[0].variances, sources[1].variances
    scale = np.sqrt(np.where((ours > 0) & (sd == "trial"), ours, (ours + theirs) / 2))
    statistics = [sources[0].means]
    for source in sources[1:]:
        gap = sources[0].means - source.means
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics += [source.means, np.where(gap == 0, 0.0, gap / scale)]
    return np.column_stack(statistics)
