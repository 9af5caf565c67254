"""Standardised differences between the trial and the external rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Factor, as_numbers
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare import frames

THRESHOLD = 0.1
MATCHED = "matched data"


def balance(
    trial: pd.DataFrame,
    external: pd.DataFrame,
    on: str | Sequence[str],
    matched: pd.DataFrame | None = None,
    *,
    sd: str = "trial",
) -> pd.DataFrame:
    """How far the external rows' covariates are from the trial's.

    A standardised difference is the trial's mean minus the external mean, over one standard
    deviation that serves both before and after matching. Below 0.1 in size is usually taken as
    balanced. Means are of the observed values.

    Args:
        trial: The trial's rows.
        external: The external rows before matching.
        on: The columns to compare.
        matched: The external rows after matching, to compare as well.
        sd: ``"trial"`` divides by the trial's standard deviation, or by the pooled one where
            the trial is constant. ``"pooled"`` divides by the root of the mean of the two
            sources' variances. A 0/1 column has variance p(1 - p).

    Returns:
        A row for each number, each level of a factor (``sex[F]``), and each column's share of
        missing values if it has any (``ldl (missing)``). The columns are the means ``trial``
        and ``external``, and their standardised difference ``before``. With ``matched`` there
        are also its mean ``matched`` and the difference ``after``.
    """
    _checks.one_of("sd", sd, ("trial", "pooled"))
    given = {TRIAL: trial, EXTERNAL: external, **({} if matched is None else {MATCHED: matched})}
    sources = {source: frames.with_rows(source, frame) for source, frame in given.items()}
    labels, rows = [], []
    for name in frames.names("on", on):
        for label, samples in _terms(name, frames.observe(name, sources)):
            labels.append(label)
            rows.append(_compare(samples, sd))
    headings = ["trial", "external", "before", "matched", "after"][: len(rows[0])]
    return pd.DataFrame(rows, index=pd.Index(labels, name="covariate"), columns=headings)


def differences(table: pd.DataFrame) -> pd.Series:
    """The sizes of a balance table's latest differences, the largest first."""
    latest = table["after" if "after" in table else "before"]
    return latest.abs().sort_values(ascending=False, kind="stable")


def _terms(name: str, parts: Sequence[frames.Observed]) -> Iterator[tuple[str, list[Array]]]:
    values, first = [as_numbers(part.values) for part in parts], parts[0].values
    if isinstance(first, Factor):
        # With two levels, the first only mirrors the second.
        for code, level in list(enumerate(first.levels))[len(first.levels) == 2 :]:
            yield f"{name}[{level}]", [(each == code).astype(float) for each in values]
    else:
        yield name, values
    if not all(part.present.all() for part in parts):
        yield f"{name} (missing)", [(~part.present).astype(float) for part in parts]


def _compare(samples: Sequence[Array], sd: str) -> list[float]:
    binary = all(np.all((x == 0) | (x == 1)) for x in samples[:2])
    # Rounding must not give a constant column a variance, or a mean other than its value.
    means = [float(x.mean() if np.ptp(x) else x[0]) for x in samples]
    ours, theirs = (x.var(ddof=0 if binary else 1) if np.ptp(x) else 0.0 for x in samples[:2])
    scale = np.sqrt(ours if sd == "trial" and ours else (ours + theirs) / 2)
    row = [means[0]]
    for mean in means[1:]:
        with np.errstate(divide="ignore"):
            row += [mean, 0.0 if mean == means[0] else float((means[0] - mean) / scale)]
    return row
