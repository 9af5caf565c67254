"""The effect as it is reported under `max_bias` or `max_type_1_error`, and its probability."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._risk import bounds
from pycausl_fusion._risk.limit import EffectLimit
from pycausl_fusion._risk.procedure import Procedure

_FURTHEST = 5.0  # normal deviates, past which the calibration has no draws


@dataclass(frozen=True, eq=False)
class Reported:
    """Each sequence has an entry for each imputed set."""

    effects: Effects
    procedures: Sequence[Procedure]
    fused: Sequence[Posterior]
    alone: Sequence[Posterior]

    @property
    def is_bounded(self) -> bool:
        first = self.procedures[0]
        borrows = any(not p.fixed or np.any(p.powers) for p in self.procedures)
        return borrows and (first.max_bias is not None or first.max_type_1_error is not None)

    def values(self) -> Array:
        """Groups × (estimate, sd, lower, upper). The estimate and sd are the posterior's."""
        if not self.is_bounded:
            return self.effects.values(self.fused)
        return self._bounded(self.effects.level)

    def below(self, value: float) -> float:
        """The first group's. Under a bound, the one-sided level of the interval that ends there."""
        if not self.is_bounded:
            return self.effects.share_below(self.fused, value)
        sign = 1 if value > self.effects.values(self.fused)[0, 0] else -1
        low, high = 0.0, _FURTHEST
        for _ in range(14):
            middle = (low + high) / 2
            end = self._bounded(float(2 * special.ndtr(middle) - 1))[0, 2 + (sign > 0)]
            if np.isnan(end):
                return np.nan
            low, high = (middle, high) if sign * end < sign * value else (low, middle)
        return float(special.ndtr(sign * low))

    @cached_property
    def _limits(self) -> list[list[EffectLimit]]:
        """Groups × imputed sets."""
        pairs = zip(self.procedures, self.effects.gradients(self.alone), strict=True)
        each = [[EffectLimit(p.limit, gradient) for gradient in groups] for p, groups in pairs]
        return [list(sets) for sets in zip(*each, strict=True)]

    def _posterior(self, posteriors: Sequence[Posterior], level: float) -> Array:
        effects = copy(self.effects)
        effects.level = level
        return effects.values(posteriors)

    def _bounded(self, level: float) -> Array:
        first, found = self.procedures[0], self._posterior(self.fused, level)
        if first.max_bias is not None:
            alone = self._posterior(self.alone, level)
            with np.errstate(all="ignore"):
                ratios = found[:, 1] / alone[:, 1]
                if self.effects.base_scale != "difference":
                    ratios *= np.abs(alone[:, 0] / found[:, 0])
                widths = np.array([[self._width(k, level, r)] for k, r in enumerate(ratios)])
                if self.effects.base_scale == "difference":
                    found[:, 2:] = found[:, :1] + widths * (alone[:, 2:] - alone[:, :1])
                else:
                    found[:, 2:] = np.sort(found[:, :1] * (alone[:, 2:] / alone[:, :1]) ** widths)
        if first.max_type_1_error is not None:
            kept = self._posterior(self.alone, bounds.kept_level(first.max_type_1_error, level))
            found[:, 2], found[:, 3] = np.minimum(found, kept)[:, 2], np.maximum(found, kept)[:, 3]
        return found

    def _width(self, group: int, level: float, sd_ratio: float) -> float:
        """As a share of the trial's own. `sd_ratio` is the fused SD over the trial's."""
        max_bias = self.procedures[0].max_bias
        assert max_bias is not None
        if not all(procedure.has_limit for procedure in self.procedures):
            return np.nan if any(np.any(p.powers) for p in self.procedures) else 1.0
        sets = self._limits[group]
        if not all(np.isfinite(each.gradient).all() and each.gradient.any() for each in sets):
            return 1.0  # the model fixes this effect, or it has no ratio
        width = float(np.mean([bounds.relative_widths(e, level, max_bias)[-1] for e in sets]))
        if len(sets) == 1:
            return width
        # The imputed sets may disagree more about the fused effect than about the trial's.
        within = np.mean([each.posterior_sds[-1] / each.posterior_sds[0] for each in sets])
        return float(np.clip(width * sd_ratio / within, width, max(width, 1.0)))
