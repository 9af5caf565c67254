"""Whether two simulators draw from one distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._backends.r.simulation import CauslCall
from pycausl_fusion._data.columns import Column, Factor
from pycausl_fusion._errors import warn
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.simulator import Simulator

LIMIT = 5.0  # of 1,000 z scores, one passes this by chance in fewer than 1 run in 1,000
_ROWS, _FEWEST_ROWS, _SECONDS = 20_000, 1_000, 10.0


def between_backends(sample: Sample, fit: Estimate, seed: int) -> float:
    """The largest z score between draws of the fitted model around the sample's other columns."""
    coding = sample.coding
    model = replace(coding.model, families=coding.families)
    simulator = Simulator.from_model(model, fit.table()["estimate"])
    inputs = {k: _series(v) for k, v in sample.columns().items() if k not in coding.families}

    def request(rows: int) -> SimulationInputs:
        given = pd.DataFrame(inputs).iloc[np.arange(max(rows, sample.size)) % sample.size]
        return SimulationInputs.of(simulator, None, given, None, seed)

    plan = CauslCall.of(request(_ROWS))
    if plan.seconds > _SECONDS:
        plan = CauslCall.of(request(max(int(_ROWS * _SECONDS / plan.seconds), _FEWEST_ROWS)))
    theirs, warned = plan.run()
    warn(warned)
    ours = PythonBackend().simulate(plan.request)
    frames = [pd.DataFrame({k: _series(each[k]) for k in coding.types}) for each in (ours, theirs)]
    return largest_z(frames[0], frames[1], list(coding.types))


def largest_z(first: pd.DataFrame, second: pd.DataFrame, names: Sequence[str]) -> float:
    """Compare two frames of as many rows, paired in order, on moments of pooled normal scores.

    The moments are each column's first three, and the products of two and of three columns.
    """
    scores = [_scores(pd.concat([first[name], second[name]])) for name in names]
    features = [z**power for z in scores for power in (1, 2, 3)]
    features += [a * b * c for a, b in combinations(scores, 2) for c in (1.0, a, b)]
    features += [a * b * c for a, b, c in combinations(scores, 3)]
    gaps = (feature[: len(first)] - feature[len(first) :] for feature in features)
    return max(float(abs(g.mean()) / g.std() * np.sqrt(len(g))) if g.any() else 0.0 for g in gaps)


def _scores(values: pd.Series) -> Array:
    numbers = values.cat.codes if isinstance(values.dtype, pd.CategoricalDtype) else values
    scores = special.ndtri((numbers.rank().to_numpy() - 0.5) / len(values))
    return np.asarray(scores - scores.mean())


def _series(column: Column) -> pd.Series:
    if isinstance(column, Factor):
        return pd.Series(pd.Categorical.from_codes(column.codes, pd.Index(column.levels)))
    return pd.Series(column)
