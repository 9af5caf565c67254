"""A planned trial's power, by the normal limit of fits to one large simulated trial."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._design.population import Population
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting import mle
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample
from pycausl_fusion._posterior.normal import NormalPosteriors
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._risk import bounds, curve
from pycausl_fusion._risk.assessment import Assessment
from pycausl_fusion._risk.procedure import Procedure

SMALLEST, LARGEST = 8, 10_000_000  # trials
_ROWS = 8000


@dataclass(frozen=True, eq=False)
class Power:
    """The chance that the interval excludes no effect, when the true effect is `effect`."""

    population: Population
    options: Options
    effect: float
    allocation: float
    arm: str
    level: float
    _sizes: dict[int, Assessment] = field(default_factory=dict, repr=False)

    @cached_property
    def means(self) -> Array:
        return self.population.means(self.effect)

    @cached_property
    def _large(self) -> Procedure:
        """The trial's fit is of `_ROWS` rows, and each source's as if of its own number."""
        population, options = self.population, self.options
        rng, coding = np.random.default_rng(options.seed), population.sample.coding
        model = (
            coding.model
            if coding.horizon is None
            else replace(coding.model, horizon=coding.horizon)
        )
        trial = Sample.of(model, population.trial(rng, _ROWS, self.allocation, self.effect), TRIAL)
        sources = []
        for name, frame in population.external(rng, self.effect, 0.0, self.arm, _ROWS).items():
            rows = Sample.of(model, frame, EXTERNAL, coding=trial.coding, weights=options.weights)
            fit = _resized(mle.fit(identify(rows)), population.sources[name][1])
            sources.append(Source(name, None, fit, Sharing.of(options.share, trial, fit)))
        fit = mle.fit(identify(trial))
        normal = NormalPosteriors(fit, tuple(sources), options.prior, options.is_robust(model))
        found = replace(options.procedure(normal, ArmMeans.of(trial)), observed=False)
        if not found.has_limit:
            raise InputError(
                f"With effect={self.effect:g} the model cannot be fitted to a simulated trial. The "
                "effect is on the scale of the link: give a smaller one, or simplify the model."
            )
        return found

    def assessment(self, size: int) -> Assessment:
        if size not in self._sizes:
            normal = self._large.normal
            normal = replace(normal, trial=_resized(normal.trial, size))
            self._sizes[size] = Assessment(replace(self._large, normal=normal), level=self.level)
        return self._sizes[size]

    def fused(self, size: int, biases: Array) -> tuple[Array, Array]:
        """The power and the mean eta at each bias."""
        found = self.assessment(size)
        ray = curve.direction(len(self.population.sources), self.arm)
        outcomes = found.effect.outcomes(np.outer(biases, ray))
        inside = outcomes.coverage(found.rule.half_widths, found.rule.kept, np.diff(self.means)[0])
        return 1 - inside, found.effect.limit.etas[outcomes.chosen].mean(axis=(1, 2))

    def alone(self, size: int) -> float:
        effect, difference = self.assessment(size).effect, abs(np.diff(self.means)[0])
        half = bounds.critical(self.level) * effect.posterior_sds[0]
        return float(
            special.ndtr((np.array([1, -1]) * difference - half) / effect.sampling_sds[0]).sum()
        )

    def size_for(self, power: float, bias: float | None) -> float:
        """The smallest trial with that power; with no `bias`, alone. NaN if there is none."""

        def is_enough(size: int) -> bool:
            found = self.alone(size) if bias is None else self.fused(size, np.array([bias]))[0][0]
            return bool(found >= power)

        # Halving from a trial that is ample passes over small ones that a bias alone carries.
        high = _ROWS
        while not is_enough(high):
            if (high := 4 * high) > LARGEST:
                return np.nan
        while high > SMALLEST and is_enough(max(high // 2, SMALLEST)):
            high = max(high // 2, SMALLEST)
        low = max(high // 2, SMALLEST - 1)
        while high - low > max(high // 1000, 1):
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high


def table(power: Power, null: Power, sizes: list[int], biases: Array) -> pd.DataFrame:
    parts = []
    for size in sizes:
        fused, etas = power.fused(size, biases)
        columns = {
            "n": size,
            "bias": biases,
            "power": fused,
            "power_alone": power.alone(size),
            "type_1_error": null.fused(size, biases)[0],
            "eta": etas,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _resized(fit: Estimate, rows: int) -> Estimate:
    """What a fit of so many such rows would be expected to be."""
    share = rows / fit.rows
    control, treated = (max(round(share * count), 1) if count else 0 for count in fit.arms)
    return replace(
        fit,
        information=share * fit.information,
        meat=share * fit.meat,
        jackknife=share * fit.robust_meat,
        weight=None if fit.weight is None else share * fit.weight,
        arms=(control, treated),
        events=(share * fit.events[0], share * fit.events[1]),
    )
