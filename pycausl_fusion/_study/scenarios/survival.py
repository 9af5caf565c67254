"""A censored time to an event, with confounding and censoring that depend on a covariate."""

from __future__ import annotations

import numpy as np

from pycausl_fusion import _checks
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._simulation.simulator import Simulator, Tie, Variable
from pycausl_fusion._study.scenarios.scenario import NEVER, Drifts, Scenario, series

_DRIFTS = (0.0, 0.1, 0.2, 0.3, 0.5, 0.8)
_OUTCOME = "Surv(time, status) ~ T"
_LOG_HAZARD, _LOG_RATIO, _SHAPE = -1.0, -0.4, 1.3
_CORRELATION = -0.6  # of the time's normal score with Z
_HORIZON, _END = 2.0, 3.0


def time_to_event(
    drift: Drifts = _DRIFTS,
    *,
    controls_only: bool = False,
    adjusted: bool = True,
    null: bool = False,
    n_trial: int = 500,
    n_external: int = 1000,
) -> list[Scenario]:
    """A Weibull time, whose external log hazard ratio is the trial's plus ``drift``.

    Patients with a high ``Z`` have earlier events, drop out sooner and, externally, are more often
    treated. Follow-up ends at 3, and the model's horizon is 2.

    Args:
        drift: The bias, one for each scenario.
        controls_only: Whether nobody external is treated. Their log hazard then drifts.
        adjusted: Whether the model has ``Z`` in ``adjust=``, and not in ``covariates=``.
        null: Whether the true log hazard ratio is zero, and not -0.4.
        n_trial: The trial's rows.
        n_external: The external rows.
    """
    effect = 0.0 if _checks.flag("null", null) else _LOG_RATIO
    one_arm = _checks.flag("controls_only", controls_only)
    covariates, adjust = ((), ["Z"]) if _checks.flag("adjusted", adjusted) else (["Z ~ 1"], ())
    model = FrugalModel(
        _OUTCOME, "T", covariates, families={"time": "weibull"}, adjust=adjust, horizon=_HORIZON
    )

    def external(each: float) -> Simulator:
        if one_arm:
            return _source([NEVER, 0.0], [_LOG_HAZARD + each, effect])
        return _source([0.0, 1.0], [_LOG_HAZARD, effect + each])

    return [
        Scenario.from_simulators(
            model=model,
            trial=_source([0.0, 0.0], [_LOG_HAZARD, effect]),
            external=external(each),
            n_trial=n_trial,
            n_external=n_external,
            **place,
        )
        for each, place in series("time-to-event" + "-controls" * one_arm, drift, null)
    ]


def _source(treatment: list[float], outcome: list[float]) -> Simulator:
    tie = Tie("Z", [2 * np.arctanh(_CORRELATION)])
    return Simulator(
        [
            Variable("Z ~ 1", beta=[0.0], phi=1.0),
            Variable("T ~ Z", "binomial", treatment),
            Variable("dropout ~ Z", "exponential", [-1.8, 0.7], hidden=True),
            Variable(_OUTCOME, "weibull", outcome, _SHAPE, [tie], censoring=["dropout", _END]),
        ]
    )
