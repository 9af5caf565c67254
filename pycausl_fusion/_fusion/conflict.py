"""How far the trial and an external source disagree on what they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _linalg
from pycausl_fusion._posterior.normal import NormalPosteriors


@dataclass(frozen=True, eq=False)
class Conflict:
    table: pd.DataFrame
    p_value: float  # of the Wald test that the sources agree on every row of the table

    @classmethod
    def of(cls, sets: Sequence[NormalPosteriors], source: int = 0) -> Conflict:
        """Imputed sets are combined by Rubin's rules."""
        first = sets[0].sources[source]
        sets = [s for s in sets if np.array_equal(s.sources[source].fit.free, first.fit.free)]
        pairs = [(s, s.borrowed[source]) for s in sets]
        trial = np.array([b.lift @ s.trial.values for s, b in pairs])
        external = np.array([b.values for _, b in pairs])
        covariance = np.mean(
            [b.lift @ s.sandwiches[0].covariance @ b.lift.T + b.sandwich for s, b in pairs], axis=0
        )
        if len(sets) > 1:
            covariance = covariance + (1 + 1 / len(sets)) * np.cov(external - trial, rowvar=False)
        gap = np.mean(external - trial, axis=0)
        z = gap / np.sqrt(np.diag(covariance))
        table = pd.DataFrame(
            {
                "trial": trial.mean(axis=0),
                "external": external.mean(axis=0),
                "z": z,
                "p_value": 2 * special.ndtr(-np.abs(z)),
            },
            index=pd.MultiIndex.from_tuples(
                first.sharing.labels(first.fit.coding.layout), names=["block", "term"]
            ),
        )
        statistic = gap @ _linalg.solve(covariance, gap)
        order = np.argsort(-np.abs(z), kind="stable")
        return cls(table.iloc[order], float(special.chdtrc(len(gap), statistic)))

    @classmethod
    def joined(cls, names: Sequence[str], each: Sequence[Conflict]) -> Conflict:
        """Of named sources, with Bonferroni's test that they all agree with the trial."""
        table = pd.concat([conflict.table for conflict in each], keys=names, names=["source"])
        order = np.argsort(-table["z"].abs().to_numpy(), kind="stable")
        return cls(table.iloc[order], min(len(each) * min(c.p_value for c in each), 1.0))
