"""How far the two sources disagree on what they share."""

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
    def of(cls, sets: Sequence[NormalPosteriors]) -> Conflict:
        """Imputed sets are combined by Rubin's rules."""
        first = sets[0]
        sets = [s for s in sets if np.array_equal(s.external.free, first.external.free)]
        trial = np.array([s.sharing.lift @ s.trial.values for s in sets])
        external = np.array([s.external.values[s.sharing.shared] for s in sets])
        covariance = np.mean(
            [
                s.sharing.lift @ s.sandwiches[0].covariance @ s.sharing.lift.T + s.shared_sandwich
                for s in sets
            ],
            axis=0,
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
                first.sharing.labels(first.trial.coding.layout), names=["block", "term"]
            ),
        )
        statistic = gap @ _linalg.solve(covariance, gap)
        order = np.argsort(-np.abs(z), kind="stable")
        return cls(table.iloc[order], float(special.chdtrc(len(gap), statistic)))
