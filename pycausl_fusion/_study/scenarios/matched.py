"""External controls that are matched to the trial on many covariates."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._prepare.matching.matching import match
from pycausl_fusion._simulation.simulator import Simulator, Variable
from pycausl_fusion._study.scenarios.scenario import NEVER, Draw, Drifts, Scenario, series

_DRIFTS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.6)
_LEVEL, _EFFECT = 1.0, 0.2
_EXPLAINED = 0.3  # the covariates' share of the outcome's variance
_DISTANCE = 0.4  # between the sources' covariate means before matching, by Mahalanobis


def matched_covariates(
    drift: Drifts = _DRIFTS,
    *,
    covariates: int = 8,
    adjusted: bool = False,
    null: bool = False,
    n_trial: int = 300,
    n_external: int = 1000,
) -> list[Scenario]:
    """External controls match the trial on many covariates, but their mean is higher by ``drift``.

    Args:
        drift: The bias, one for each scenario. The outcome's standard deviation is 1.
        covariates: The number of normal covariates. Together they explain 30% of its variance.
        adjusted: Whether the model has them in ``adjust=``, and not in ``covariates=``.
        null: Whether the true effect is zero, and not 0.2.
        n_trial: The trial's rows. Each is matched to one control, by propensity score.
        n_external: The controls to choose from.
    """
    count = _checks.whole_number("covariates", covariates, 1, _checks.MAX_COVARIATES)
    if _checks.whole_number("n_external", n_external, 2) <= _checks.whole_number(
        "n_trial", n_trial, 2
    ):
        raise InputError(f"Matching needs controls to spare. Give n_external above {n_trial:,}.")
    names = [f"Z{i + 1}" for i in range(count)]
    effect = 0.0 if _checks.flag("null", null) else _EFFECT
    if _checks.flag("adjusted", adjusted):
        model = FrugalModel("Y ~ T", "T", adjust=names)
    else:
        model = FrugalModel("Y ~ T", "T", [f"{name} ~ 1" for name in names], dependence="pairs")

    def source(distance: float, log_odds: float, bias: float) -> Simulator:
        slopes = [np.sqrt(_EXPLAINED / count)] * count
        return Simulator(
            [
                *(Variable(f"{z} ~ 1", beta=[distance / np.sqrt(count)], phi=1.0) for z in names),
                Variable("T ~ 1", "binomial", [log_odds]),
                Variable(
                    f"Y ~ T + {' + '.join(names)}",
                    beta=[_LEVEL + bias, effect, *slopes],
                    phi=1 - _EXPLAINED,
                ),
            ]
        )

    # Chance alone puts some of many small differences past the usual threshold.
    matched = partial(match, on=names, threshold=0.25)
    trial, design = source(0.0, 0.0, 0.0), f"{count} matched covariates" + ", adjusted" * adjusted
    return [
        Scenario(
            model=model,
            generate=Draw(trial, source(_DISTANCE, NEVER, each), n_trial, n_external, matched),
            truth=partial(_means, effect),
            **place,
        )
        for each, place in series(design, drift, null)
    ]


def _means(effect: float, trial: pd.DataFrame) -> tuple[float, float]:
    return _LEVEL, _LEVEL + effect
