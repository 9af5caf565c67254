"""Scenarios for `study`. Each function gives a list, with one scenario for each drift."""

from pycausl_fusion._study.scenarios.built_in import (
    binary_outcome,
    control_drift,
    controls_only,
    effect_drift,
    level_drift,
    paper,
    shifted_covariates,
)
from pycausl_fusion._study.scenarios.matched import matched_covariates
from pycausl_fusion._study.scenarios.scenario import Scenario
from pycausl_fusion._study.scenarios.survival import time_to_event

__all__ = [
    "Scenario",
    "binary_outcome",
    "control_drift",
    "controls_only",
    "effect_drift",
    "level_drift",
    "matched_covariates",
    "paper",
    "shifted_covariates",
    "time_to_event",
]
