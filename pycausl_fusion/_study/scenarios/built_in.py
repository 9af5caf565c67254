"""The built-in scenarios: the paper's design, and changes to it one at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._datasets import paper as source
from pycausl_fusion._simulation.simulator import Simulator, Tie, name_of
from pycausl_fusion._study.scenarios import estimands
from pycausl_fusion._study.scenarios.matched import matched_covariates
from pycausl_fusion._study.scenarios.scenario import NEVER, Draw, Drifts, Scenario, series
from pycausl_fusion._study.scenarios.survival import time_to_event

OMEGAS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 1.0)
DRIFTS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6)
_SHIFTS = (0.0, 0.1, 0.25, 0.5, 1.0)
_LOGITS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
_TERTILE = 0.4307  # of a standard normal
_LOG_ODDS = {"Intercept": -1.0, "C": 0.5, "T": -0.5, "U": 0.0, "C:T": -0.2}


def paper(
    omega: Drifts = OMEGAS,
    *,
    centred: bool = True,
    null: bool = False,
    n_trial: int = 500,
    n_external: int = 1000,
) -> list[Scenario]:
    """The paper's design: a hidden binary U confounds the external data.

    Args:
        omega: The strength of U, one for each scenario. The default is Table 1's.
        centred: Whether the outcome has ``omega * (U - 1/2)``, which reproduces Table 1, or
            ``omega * U``, as the paper's text has it.
        null: Whether the trial's true effect is zero, so that a study gives the type I error.
        n_trial: The trial's rows.
        n_external: The external rows.
    """
    design = "paper" if _checks.flag("centred", centred) else "paper-literal"

    def external(each: float) -> Simulator:
        return _effect(source.external_simulator(each, centred), null)

    return _series(design, omega, external, null, n_trial, n_external, word="omega")


def effect_drift(
    drift: Drifts = DRIFTS, *, null: bool = False, n_trial: int = 500, n_external: int = 1000
) -> list[Scenario]:
    """The external treatment effect is the trial's plus ``drift``, and nothing else differs.

    The other arguments are as in `paper`.
    """
    external = _drifting(null, Y="T")
    return _series("effect-drift", drift, external, null, n_trial, n_external)


def level_drift(
    drift: Drifts = DRIFTS, *, null: bool = False, n_trial: int = 500, n_external: int = 1000
) -> list[Scenario]:
    """The external controls' mean is the trial's plus ``drift``, and the effect is the same.

    The other arguments are as in `paper`.
    """
    external = _drifting(null, Y="Intercept")
    return _series("level-drift", drift, external, null, n_trial, n_external)


def control_drift(
    drift: Drifts = DRIFTS, *, null: bool = False, n_trial: int = 500, n_external: int = 1000
) -> list[Scenario]:
    """The external data has both arms, and only its controls' mean is higher by ``drift``.

    The other arguments are as in `paper`.
    """
    both_arms = _drifting(null, Y="Intercept")

    def external(each: float) -> Simulator:
        return _moved(both_arms(each), "Y", "T", -each)

    return _series("control-drift", drift, external, null, n_trial, n_external)


def shifted_covariates(
    drift: Drifts = _SHIFTS, *, null: bool = False, n_trial: int = 500, n_external: int = 1000
) -> list[Scenario]:
    """Externally, Z's mean and C's log odds are higher by ``drift``. The causal margin is the same.

    The other arguments are as in `paper`.
    """
    external = _drifting(null, Z=0, C=0)
    return _series("shifted-covariates", drift, external, null, n_trial, n_external)


def controls_only(
    drift: Drifts = DRIFTS,
    *,
    selected: bool = False,
    null: bool = False,
    n_trial: int = 500,
    n_external: int = 1000,
) -> list[Scenario]:
    """The external data has only controls, whose mean is the trial's plus ``drift``.

    By default nobody there was treated, as before a drug exists. With ``selected``, they are the
    untreated among ``n_external`` patients, unmatched. The other arguments are as in `paper`.
    """
    both_arms = _drifting(null, Y="Intercept")
    if _checks.flag("selected", selected):
        sizes = n_trial, n_external
        return _series("selected-controls", drift, both_arms, null, *sizes, prepare=_untreated)

    def external(each: float) -> Simulator:
        return _changed(both_arms(each), "T", formula="T ~ 1", beta=[NEVER])

    return _series("controls-only", drift, external, null, n_trial, n_external)


def binary_outcome(
    drift: Drifts = _LOGITS, *, null: bool = False, n_trial: int = 500, n_external: int = 1000
) -> list[Scenario]:
    """Y is an event, and the external log odds ratio is the trial's plus ``drift``.

    Its log odds are -1 + 0.5 C - 0.5 T - 0.2 C T. The other arguments are as in `paper`.
    """

    def binary(simulator: Simulator) -> Simulator:
        ties = [Tie("Z", [1.0, 0.5], "~ T")]
        changes = {"family": "binomial", "beta": _LOG_ODDS, "phi": None, "ties": ties}
        return _effect(_changed(simulator, "Y", **changes), null)

    def external(each: float) -> Simulator:
        return _moved(binary(source.external_simulator(0.0)), "Y", "T", each)

    trial = binary(source.trial_simulator())
    return _series("binary-outcome", drift, external, null, n_trial, n_external, trial=trial)


def _series(
    design: str,
    drifts: Drifts,
    external: Callable[[float], Simulator],
    null: bool,
    n_trial: int,
    n_external: int,
    *,
    word: str = "drift",
    trial: Simulator | None = None,
    prepare: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame] | None = None,
) -> list[Scenario]:
    trial = trial or _effect(source.trial_simulator(), null)
    # U plays no part in the trial. Without it in the formula, each trial's truth is exact.
    beta = {term: value for term, value in _beta(trial, "Y").items() if term != "U"}
    trial = _changed(trial, "Y", formula="Y ~ C * T", beta=beta)
    model = source.model()
    truth = estimands.of_simulator(model, trial, ["C"])  # shared, so a study works it out once
    return [
        Scenario(
            model=model,
            generate=Draw(trial, external(each), n_trial, n_external, prepare),
            truth=truth,
            by="C",
            strata=_strata,
            **place,
        )
        for each, place in series(design, drifts, null, word)
    ]


def _strata(trial: pd.DataFrame) -> pd.Series:
    """Six: Z's tertiles within each value of C."""
    return 3 * trial["C"] + np.digitize(trial["Z"] - 1 - trial["C"], [-_TERTILE, _TERTILE])


def _untreated(trial: pd.DataFrame, external: pd.DataFrame) -> pd.DataFrame:
    return external[external["T"] == 0]


def _drifting(null: bool, **terms: str | int) -> Callable[[float], Simulator]:
    """The unconfounded external data, with one coefficient of each named variable moved."""

    def external(drift: float) -> Simulator:
        simulator = _effect(source.external_simulator(0.0), null)
        for name, term in terms.items():
            simulator = _moved(simulator, name, term, drift)
        return simulator

    return external


def _effect(simulator: Simulator, null: bool) -> Simulator:
    if not _checks.flag("null", null):
        return simulator
    return _changed(simulator, "Y", beta={**_beta(simulator, "Y"), "T": 0.0, "C:T": 0.0})


def _beta(simulator: Simulator, name: str) -> Any:
    return next(variable.beta for variable in simulator.variables if name_of(variable) == name)


def _moved(simulator: Simulator, name: str, term: str | int, drift: float) -> Simulator:
    given = _beta(simulator, name)
    beta: Any = dict(given) if isinstance(given, Mapping) else list(given)
    beta[term] += drift
    return _changed(simulator, name, beta=beta)


def _changed(simulator: Simulator, name: str, **changes: Any) -> Simulator:
    variables = [replace(v, **changes) if name_of(v) == name else v for v in simulator.variables]
    return replace(simulator, variables=variables)


BY_NAME: dict[str, Callable[..., list[Scenario]]] = {
    "paper": paper,
    "paper-literal": partial(paper, centred=False),
    "effect-drift": effect_drift,
    "level-drift": level_drift,
    "control-drift": control_drift,
    "shifted-covariates": shifted_covariates,
    "controls-only": controls_only,
    "selected-controls": partial(controls_only, selected=True),
    "binary-outcome": binary_outcome,
    "matched-covariates": matched_covariates,
    "time-to-event": time_to_event,
    "time-to-event-controls": partial(time_to_event, controls_only=True),
}
