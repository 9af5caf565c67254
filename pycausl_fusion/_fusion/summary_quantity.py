"""Which function of the trial's causal margin one arm of a published summary estimates.

The summary is taken to be of patients like the trial's. Without effect modifiers it estimates a
sum of coefficients. With them it estimates an average over the trial's rows, which is expanded to
first order about the trial's fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.links import LINKS, steepness
from pycausl_fusion._distributions.families.numeric import (
    Beta,
    Binomial,
    Gaussian,
    NegativeBinomial,
    Poisson,
)
from pycausl_fusion._distributions.families.survival import Exponential, Survival
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._model.frugal_model import use_by_arm
from pycausl_fusion._posterior.summary import Summary

_OVERDISPERSED, _SPREAD_BY_COVARIATES = 1.5, 1.2  # times a Poisson variance


@dataclass(frozen=True, eq=False)
class Quantity:
    summary: Summary  # of one arm, or of the effect
    means: ArmMeans
    fit: Estimate

    @property
    def family(self) -> Family:
        return self.means.layout.margins[0].family

    @property
    def is_location(self) -> bool:
        """Whether the arm's mean or rate is the family's `mu`."""
        return type(self.family).mean is Family.mean or isinstance(self.family, Exponential)

    @property
    def _unmodified(self) -> bool:
        return not np.ptp(self.means.designs[..., :-1], axis=1).any()

    @property
    def link(self) -> str:
        if self.summary.kind == "effect":
            return "identity"
        return self.family.link if self.is_location else "log"

    @property
    def has_variance(self) -> bool:
        """Whether the published SD is of phi. With effect modifiers or offsets it is larger."""
        constant = not (np.ptp(self.means.designs, axis=1).any() or self.means.layout.by_arm)
        return self.summary.kind == "mean" and type(self.family) is Gaussian and constant

    @cached_property
    def exposure(self) -> float:
        """Of the average patient in the trial."""
        if isinstance(self.family, Survival):
            return float(self._mean("difference", None)[0][self._arm])
        offsets = self.means.designs[self._arm, :, -1]
        return float(np.exp(offsets).mean()) if self.family.link == "log" else 1.0

    @property
    def warnings(self) -> tuple[str, ...]:
        model, kind = self.means.coding.model, self.summary.kind
        if kind == "effect" and isinstance(self.family, Beta) and not model.by_arm:
            return (
                f"{self.summary!r} is read as a contrast of the beta family's modes, which is "
                "larger than that of the means. If the study compared means: "
                + use_by_arm(model)
                + ".",
            )
        if model.covariates and isinstance(self.family, Poisson) and kind in ("count", "rate"):
            ratio = self._excess_spread
            if ratio > _SPREAD_BY_COVARIATES and self.overdispersion[0] == 1:
                return (
                    f"The trial's counts have {ratio:.2f} times a Poisson variance. This model "
                    f"takes {self.summary!r} to be more precise than it is, and so gives it too "
                    "much weight. " + use_by_arm(model) + ".",
                )
        constant = isinstance(self.family, Exponential) or not isinstance(self.family, Survival)
        if constant or self.summary.kind != "rate" or self.summary.n is not None:
            return ()
        return (
            f"{self.summary!r} is read as the average rate up to time {self._follow_up:.4g}, the "
            "horizon, since the hazard may change with time. Give n too, so that the study's own "
            "length of follow-up is used.",
        )

    @property
    def _excess_spread(self) -> float:
        """The sandwich variance of the trial's log rate, over that of Poisson counts."""
        value, row = self.expansion
        variance = row @ self.fit.sandwich @ row / (1.0 if self.link == "log" else value**2)
        return float(variance * self.fit.events[self._arm])

    @property
    def name(self) -> str:
        if self.summary.kind == "effect":
            return "effect"
        binary = isinstance(self.family, Binomial)
        what = "rate" if self.summary.kind == "rate" else "risk" if binary else "mean"
        return f"{self.link} {self.summary.arm} {what}".removeprefix("identity ")

    @property
    def patients(self) -> Array:
        """In each arm; of an effect, as many like the trial's as would say as much."""
        summary, fit, row = self.summary, self.fit, self.expansion[1]
        if summary.kind != "effect":
            return self.arm_weights * max(round(summary.n or summary.exposure / self.exposure), 1)
        alike = summary.n or fit.rows * (row @ fit.covariance @ row) / summary.se**2
        return np.maximum(np.array(fit.arms) * alike / fit.rows, 1).round() * np.abs(
            self.arm_weights
        )

    @property
    def overdispersion(self) -> tuple[float, float]:
        """Of a count, by the model and then by the sandwich. It is taken to be the trial's."""
        counted = self.summary.kind in ("count", "rate")
        if not (counted and isinstance(self.family, Poisson | NegativeBinomial)):
            return 1.0, 1.0
        fit, (value, row) = self.fit, self.expansion
        poisson = isinstance(self.family, Poisson)
        variance = row @ (fit.sandwich if poisson else fit.covariance) @ row
        if fit.regressions is None:
            variance += self.influences.var(ddof=1) / fit.arms[self._arm]
        else:  # the variance holds the case mix of the whole trial, where an arm's is wanted
            mix = row * self.means.layout.is_error
            variance += mix @ fit.covariance @ mix * (fit.rows / fit.arms[self._arm] - 1)
        # The trial's log rate would have a variance of 1 / events, were its counts Poisson.
        ratio = float(variance / (1.0 if self.link == "log" else value**2) * fit.events[self._arm])
        # Spread that the baseline columns explain is known, where any other may be chance.
        if poisson and fit.regressions is None and not self.influences.std() > 1e-8:
            return 1.0, ratio if ratio > _OVERDISPERSED else 1.0
        return max(ratio, 1.0), 1.0

    @cached_property
    def influences(self) -> Array:
        """How far each of the trial's patients is from the average, by the baseline columns."""
        none, means = np.zeros(self.fit.rows), self.means
        if means.layout.by_arm:  # there the case mix is a parameter, on which the summary loads
            return none
        offsets = np.ptp(means.designs[..., -1], axis=1).any() and not self._is_linear
        if self._unmodified and means.coding.adjustment is None and not offsets:
            return none
        with np.errstate(all="ignore"):
            influences = self._averaged[2]
        return influences - influences.mean() if np.isfinite(influences).all() else none

    @cached_property
    def expansion(self) -> tuple[float, Array]:
        """The summary's quantity at the trial's fit, and its slope in the natural parameters."""
        if not self._is_linear:
            value, slopes, _ = self._averaged
            layout = self.means.layout
            row = slopes / layout.stretch(self.fit.values) * layout.is_causal
            if layout.by_arm is not None:
                row[layout.by_arm.case_mix] = self._loadings(slopes, layout.by_arm.case_mix)
            return value, row
        row = self.arm_weights @ self.means.designs[:, :, :-1].mean(axis=1)
        row = np.pad(row, (0, len(self.fit.values) - len(row)))
        return float(row @ self.fit.values), row

    def _loadings(self, slopes: Array, case_mix: slice) -> Array:
        """A mean count varies with the patients' exposures, and their rate does not."""
        margins, loadings = self.means.margins, slopes[case_mix]
        if margins is None or not (
            self.summary.kind != "mean" and self.means.designs[..., -1].any()
        ):
            return loadings
        size = np.linalg.norm(margins.case_mix @ slopes) * np.sqrt(self.fit.total_weight)
        return np.asarray(loadings * size / max(float(np.linalg.norm(loadings)), 1e-300))

    @property
    def _is_linear(self) -> bool:
        """Whether the quantity is a sum of the outcome's coefficients."""
        family, kind = self.family, self.summary.kind
        if self.means.layout.by_arm is not None:
            return not (self.means.layout.is_error.any() or self.means.coding.levels)
        if kind == "effect":
            averaged = family.proportional if isinstance(family, Survival) else self.is_location
            return self._unmodified or not averaged
        # With adjust=, the margin is the trial's average only if the adjusted index is normal.
        plain = self.means.coding.adjustment is None or type(family) is Gaussian
        plain = plain or isinstance(family, Survival) or not self.fit.converged
        # A count's offset is its exposure, which a rate leaves out; a hazard's is part of the rate.
        offset = (kind != "rate" or isinstance(family, Survival)) and self.means.designs[
            ..., -1
        ].any()
        return plain and self._unmodified and self.is_location and not offset

    @cached_property
    def _averaged(self) -> tuple[float, Array, Array]:
        """The quantity over the trial's rows, its slopes, and each row's influence on it."""
        timed, kind = isinstance(self.family, Survival), self.summary.kind
        if timed and kind == "rate":
            risks, lives = (
                self._linked(s, "log", self._follow_up) for s in ("risk_ratio", "ratio")
            )
            parts = [risk - life for risk, life in zip(risks, lives, strict=True)]
        else:
            link = self.family.link if kind == "effect" else self.link
            scale = "odds_ratio" if self.means.coding.levels and kind == "effect" else "difference"
            parts = self._linked("hazard_ratio" if timed else scale, link, None)
            if kind == "rate" and self.link == "log":
                parts[0] = parts[0] - np.log(self.exposure)
                parts[2] = parts[2] - np.exp(self.means.designs[..., -1]) / self.exposure
        value, slopes, influences = (self.arm_weights @ part for part in parts)
        return float(value), slopes, influences

    @property
    def arm_weights(self) -> Array:
        """The quantity is the sum of the arms' own, times these."""
        arms = self.means.coding.arms
        if self.summary.kind == "effect":
            return arms.indicator(self._arm or 1) - arms.indicator(0)
        return arms.indicator(self._arm)

    @property
    def _arm(self) -> int:
        return self.means.coding.arms.code(self.summary.arm)

    @cached_property
    def _follow_up(self) -> float:
        """The time by which the trial's patients would have the summary's exposure each."""
        from scipy.optimize import brentq

        horizon, given = self.means.coding.horizon, self.summary.given
        assert horizon is not None
        if "n" not in given:
            return horizon
        each = given["exposure"] / given["n"]

        def shortfall(time: float) -> float:
            return each - float(self._mean("ratio", time)[0][self._arm])

        longest = max(horizon, 2 * each)
        if shortfall(longest) > 0 or shortfall(each) <= 0:
            return longest if shortfall(longest) > 0 else each
        return float(brentq(shortfall, each, longest, rtol=1e-6))

    def _mean(self, scale: str, at: float | None) -> tuple[Array, Array]:
        everyone = np.zeros(self.means.designs.shape[1], dtype=np.intp)
        point = self.means.layout.working(self.fit.values)
        values, slopes = self.means.within(everyone, scale, at).gradient(point)
        return values[:, 0], slopes[:, 0]

    def _linked(self, scale: str, link: str, at: float | None) -> list[Array]:
        """Each arm's mean under a link, its slopes, and the rows' influences on it."""
        values, slopes = self._mean(scale, at)
        rows = np.zeros(self.means.designs.shape[:2])
        if self.means.layout.by_arm is None:
            apart = self.means.within(np.arange(len(self.means.weights)), scale, at)
            rows = apart(self.means.layout.working(self.fit.values)[None])[..., 0] - values[:, None]
        if scale == "hazard_ratio":  # it is the risks that are averaged
            rows = -np.expm1(-rows)
        steep = steepness(link, values)[:, None]
        return [LINKS[link].forward(values), slopes * steep, rows * steep]
