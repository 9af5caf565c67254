"""The table that `design` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks, _progress
from pycausl_fusion._api.tables.summarised import Summarised
from pycausl_fusion._autodiff import Array
from pycausl_fusion._design.population import PlanningPopulation, Replicates
from pycausl_fusion._design.power import Power
from pycausl_fusion._effects.scales import effect_label
from pycausl_fusion._plots import design as design_plot
from pycausl_fusion._report import risk, sections
from pycausl_fusion._study.scenarios import estimands
from pycausl_fusion._study.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class _Truth(estimands.TrueMeans):
    """The two arms' means, or for event times whatever a study's scale and time need."""

    population: PlanningPopulation
    effect: float
    _known: dict[estimands.Measure, Array] = field(default_factory=dict)

    def of(self, measure: estimands.Measure) -> Mapping[str, Array]:
        if measure not in self._known:
            risks = measure.time is not None and measure.scale not in ("difference", "ratio")
            scale = "risk_difference" if risks else "difference"
            self._known[measure] = self.population.means(self.effect, scale, measure.time)
        return {estimands.ATE: self._known[measure]}


class Design(Summarised):
    """A data frame with a row for each size of trial and each bias.

    The columns are ``n``, ``bias``, ``power``, ``power_alone``, ``type_1_error`` and the mean
    ``eta``. A selection or a copy is a plain data frame.
    """

    _metadata = ["_power", "_null", "_settings", "_warnings"]
    _power: Power
    _null: Power
    _settings: dict[str, Any]
    _warnings: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the figures."""
        return self._warnings

    @property
    def verdict(self) -> str:
        """The effect on the outcome's scale, and the worst case for the largest trial, in words."""
        power, size = self._power, int(self["n"].max())
        label = effect_label(power.population.sample.coding, power.scale)
        return (
            f"An effect of {power.effect:g} on the link's scale gives {power.truth:.3g} as the "
            f"{label}. The controls' mean is {power.population.means(0.0)[0]:.3g}. "
            f"Tests are two-sided, of size {1 - power.level:.3g}. Take n = {size:,} and no "
            "effect. " + risk.sentence(self._null.assessment(size))
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were given, for ``study(design.scenarios(), **design.settings)``."""
        return dict(self._settings)

    @_progress.steps("sample sizes")
    def sample_size(self, power: float = 0.8) -> pd.DataFrame:
        """For each ``bias``, the smallest trial ``n`` with that power, and its ``type_1_error``.

        ``n_alone`` is the size without borrowing. A size is missing if no trial of up to ten
        million has the power.
        """
        wanted, biases = _checks.proportion("power", power, ends=False), self["bias"].unique()
        sizes = [self._power.size_for(wanted, bias) for bias in biases]
        errors = [
            np.nan if np.isnan(size) else self._null.fused(int(size), np.array([bias]))[0][0]
            for size, bias in zip(sizes, biases, strict=True)
        ]
        alone = self._power.size_for(wanted, None)
        return pd.DataFrame({"bias": biases, "n": sizes, "n_alone": alone, "type_1_error": errors})

    def scenarios(self, *, null: bool = False) -> list[Scenario]:
        """One for each row, for `study` to confirm its power, or with ``null`` its type I error."""
        power = self._null if _checks.flag("null", null) else self._power
        truth = _Truth({}, power.population, power.effect)
        return [
            Scenario(
                f"n={size}, bias={bias:g}{', no effect' * null}",
                power.population.model,
                Replicates(power.population, size, power.allocation, power.effect, bias, power.arm),
                truth,  # type: ignore[arg-type]
                design=f"n={size}{', no effect' * null}",
                drift=bias,
            )
            for size, bias in zip(self["n"].tolist(), self["bias"].tolist(), strict=True)
        ]

    def plot(self) -> Figure:  # type: ignore[override]
        """A matplotlib figure of power along ``n``, and of type I error along the bias."""
        power = self._power
        label = risk.bias_label(power.population.sample.coding, power.arm)
        return design_plot.plot(self, power.level, label)

    def _summary(self) -> list[sections.Section]:
        return [sections.Section("Design", [self.verdict, sections.Bullets(self._warnings)])]
