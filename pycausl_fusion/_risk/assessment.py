"""How a fusion's interval would fare under a bias: the curve, and its worst point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._distributions.families.survival import Survival
from pycausl_fusion._errors import FusionError, InputError
from pycausl_fusion._model.sample import TRIAL
from pycausl_fusion._risk import bounds, curve
from pycausl_fusion._risk.curve import ARMS, Worst
from pycausl_fusion._risk.limit import EffectLimit
from pycausl_fusion._risk.procedure import Procedure

ALL = "all sources"
NO_LIMIT = (
    "The risk of bias cannot be computed, because a fit has no finite maximum. Simplify the model."
)
_FEWEST_EVENTS, _FEWEST_PER_PARAMETER = 20, 10


@dataclass(frozen=True, eq=False)
class Assessment:
    procedure: Procedure
    gradient: Array | None = None  # the default is the ATE's
    level: float = bounds.LEVEL

    @cached_property
    def effect(self) -> EffectLimit:
        if self.gradient is None:
            return self.procedure.ate
        return EffectLimit(self.procedure.limit, self.gradient)

    @cached_property
    def rule(self) -> bounds.Rule:
        return self.procedure.rule(self.effect, self.level)

    @cached_property
    def worst(self) -> Worst:
        if not self.procedure.has_limit:
            return Worst(np.nan, np.nan, "both", None)
        return curve.worst(self.effect, self.rule)

    @property
    def doubt(self) -> str | None:
        """Why the normal limit may be poor here."""
        normal = self.procedure.normal
        family = normal.trial.coding.layout.margins[0].family
        labels = [TRIAL, *(source.label for source in normal.sources)]
        for label, fit in zip(labels, normal.fits, strict=True):
            counts = {}
            if family.discrete or isinstance(family, Survival):
                counts["events"] = np.array(fit.events)
            if isinstance(family, Binomial):
                counts["non-events"] = fit.arms - counts["events"]
            for what, each in counts.items():
                for arm, rows, count in zip(("control", "treated"), fit.arms, each, strict=True):
                    if rows and count < _FEWEST_EVENTS:
                        return f"the {label} has few {what}, {count:.0f} in the {arm} arm"
            if fit.effective_size < _FEWEST_PER_PARAMETER * len(fit.free) and fit.rows > 2:
                rows = round(fit.effective_size)
                return f"the {label} has only {rows} rows for {len(fit.free)} parameters"
        return None

    def table(self, bias: Any = None, arm: str = "control") -> pd.DataFrame:
        """With named sources: for each that has the arm, and then for all alike."""
        if not self.procedure.has_limit:
            raise FusionError(NO_LIMIT)
        sources = self.procedure.normal.sources
        having = check_arm(arm, [source.fit.arms for source in sources])
        sizes = self.default_biases(arm) if bias is None else numbers("bias", bias)
        if sources[0].name is None:
            return self._along(sizes, arm, None)
        parts = [self._along(sizes, arm, k).assign(source=sources[k].name) for k in having]
        if len(having) > 1:
            parts.append(self._along(sizes, arm, None).assign(source=ALL))
        return pd.concat(parts, ignore_index=True)

    def _along(self, sizes: Array, arm: str, source: int | None) -> pd.DataFrame:
        ray = curve.direction(len(self.procedure.normal.sources), arm, source)
        etas, ratio, coverage = curve.along(self.effect, self.rule, np.outer(sizes, ray))
        return pd.DataFrame(
            {
                "bias": sizes,
                "eta": etas.mean(axis=1) if source is None else etas[:, source],
                "mse_ratio": ratio,
                "coverage": coverage,
                "type_1_error": 1 - coverage,
            }
        )

    def default_biases(self, arm: str, steps: int = 16) -> Array:
        """About `steps` round numbers each way, until the search has backed away, and the worst."""
        ray = curve.direction(len(self.procedure.normal.sources), arm)
        peak = curve.worst_along(self.effect, self.rule, ray)[1]
        unit = min(self.effect.limit.detectable(ray), 2 * self.effect.limit.detectable(_first(ray)))
        peaks = [peak] if 0 < peak < np.inf else []
        reach = max(8 * unit, 1.25 * (self.procedure.max_bias or 0), *(3 * p for p in peaks))
        reach = reach if np.isfinite(reach) else 1.0
        step = float(f"{reach / steps:.1g}")
        sizes = [*(k * step for k in range(round(reach / step) + 1)), *peaks]
        half = np.array([float(f"{size:.3g}") for size in sizes])
        return np.asarray(np.unique(np.append(half, -half)) + 0.0)


def _first(ray: Array) -> Array:
    """Its first arm alone, whose bias sets a scale where the whole ray's cancels."""
    return np.asarray(np.eye(len(ray))[np.argmax(ray)])


def check_arm(arm: str, sources: list[tuple[int, int]]) -> list[int]:
    """Which sources, given by their rows in each arm, have rows in this one."""
    wanted = ARMS[_checks.one_of("arm", arm, ARMS)]
    having = [k for k, arms in enumerate(sources) if np.dot(arms, wanted)]
    if not having:
        other = "treated" if arm == "control" else "control"
        raise InputError(f"The external data has no {arm} rows to be biased. Use arm={other!r}.")
    return having


def numbers(name: str, given: Any) -> Array:
    values = [given] if isinstance(given, Real) else _checks.grid_values(given)
    if not values or not all(
        isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e100
        for value in values
    ):
        raise InputError(
            f"{name}={given!r:.80} cannot be used. Give a finite number, or a list of up to "
            f"{_checks.MAX_GRID:,}."
        )
    return np.array(values, dtype=float)
