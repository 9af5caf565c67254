"""A published summary as a source: which function of the trial's causal margin it estimates.

The summary is taken to be of patients like the trial's. Without effect modifiers it estimates a
sum of coefficients. With them it estimates an average over the trial's rows, which is expanded to
first order about the trial's fit.

Effect modifiers and adjusted terms are held at the trial's own values, whose average differs by
chance from the population's, of which a paper reports. That variance is added to the summary's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.families.numeric import (
    Binomial,
    Gaussian,
    NegativeBinomial,
    Poisson,
)
from pycausl_fusion._distributions.families.survival import Exponential, Survival
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.newton import maximise
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source, naming
from pycausl_fusion._posterior.summary_likelihood import Summary, SummaryLikelihood

_OVERDISPERSED = 1.5
_FORMS = {"count": "n and events", "mean": "n, mean and sd", "rate": "events and exposure"}


def check(summary: Summary, trial: Sample, share: str) -> None:
    """That the model's outcome can have such a summary."""
    outcome, kind = trial.coding.layout.margins[0], summary.kind
    if kind == "effect":
        named = trial.coding.structure.given_families.get(outcome.name)
        if trial.coding.model.by_arm and isinstance(named, Survival) and not named.proportional:
            raise InputError(
                f"With the {named} family, {summary!r} is a log time ratio, which "
                + argument("by_arm", True)
                + " does not have. Leave the family out, and give a log hazard ratio."
            )
        return
    if share == "effect":
        raise InputError(
            argument("share", "effect")
            + f" leaves nothing to borrow from {summary!r}, which is of one arm. Use "
            + argument("share", "causal")
            + ", or give the study's effect and se."
        )
    family, kinds = outcome.family, ["mean"]
    if isinstance(family, Binomial):
        kinds = ["count"]
    elif isinstance(family, Survival):
        kinds = ["rate"]
    elif isinstance(family, Poisson | NegativeBinomial):
        timed = trial.coding.structure.formulas[0].offsets
        kinds = ["rate"] if timed else ["rate", "count", "mean"]
    if kind not in kinds:
        raise InputError(
            f"{summary!r} cannot summarise {outcome.name!r}, whose family is {family}. Give "
            f"{'; '.join(_FORMS[each] for each in kinds)}; or effect and se."
        )
    given = summary.given
    if isinstance(family, Binomial | Survival) and given["events"] > given.get("n", np.inf):
        raise InputError(f"{summary!r} has more events than patients. Check the two numbers.")
    if kind == "mean" and given["mean"] <= 0:
        positive = not np.all(family.in_support(np.array([-1.0])))
        if positive or family.link == "log":
            raise InputError(f"{summary!r} cannot be used: a {family} outcome's mean is positive.")


def as_sources(
    summaries: Mapping[str | None, Summary], trial: Sample, trial_fit: Estimate
) -> dict[str | None, Source]:
    margins = {n: _Margin(each, ArmMeans.of(trial), trial_fit) for n, each in summaries.items()}
    sources, discounts = {}, dict.fromkeys((margin.quantity for margin in margins.values()), 1.0)
    # The trial's case mix is one error, which more summaries of an arm cannot average away.
    for name in sorted(margins, key=str):
        with naming(name):
            sources[name] = _source(name, margins[name], trial, 1.0)
        precision = 1 / sources[name].fit.sandwich[0, 0]
        discounts[margins[name].quantity] += margins[name].case_mix * float(precision)
    for name, margin in margins.items():
        if (discount := discounts[margin.quantity]) > 1:
            sources[name] = _source(name, margin, trial, discount)
    return sources


def _source(name: str | None, margin: _Margin, trial: Sample, discount: float) -> Source:
    summary, trial_fit = margin.summary, margin.fit
    layout, given = trial.coding.layout, summary.given
    value, row = margin.expansion
    lift, offset = row[None], np.array([value - row @ trial_fit.values])
    free = [int(np.argmax(np.abs(row) * layout.is_causal * ~layout.is_phi))]
    if margin.has_variance:
        free.append(int(np.argmax(layout.is_phi)))
        lift, offset = np.vstack([lift, np.eye(layout.size)[free[1]]]), np.append(offset, 0.0)
    binary = isinstance(margin.family, Binomial)
    dispersion, excess = margin.overdispersion
    likelihood = SummaryLikelihood(
        summary, layout, margin.link, lift, offset, binary, dispersion, discount
    )
    variance = float(row @ trial_fit.covariance @ row)
    values, information = _estimate(likelihood, value, variance)
    meat = information * excess
    # The number of patients like the trial's that would say as much.
    alike = given.get("n", trial.units.count * variance * information[0, 0])
    if summary.kind == "effect":
        arms = np.maximum(np.array(trial_fit.arms) * alike / trial.size, 1).round()
    else:
        patients = given.get("n") or given["exposure"] / margin.exposure
        arms = margin.arm_weights * max(round(patients), 1)
    events = arms / arms.sum() * given.get("events", given.get("mean", 0.0) * arms.sum())
    n = arms.sum()  # each of its patients would have had a leverage of 1 / n
    correction = (n / (n - 1)) ** 2 if summary.kind in ("count", "mean") and n > 1 else 1.0
    fit = Estimate(
        trial.coding,
        np.array(free),
        lift,
        values - offset,
        information,
        meat,
        loglik=likelihood.slopes(values)[0],
        converged=True,
        arms=tuple(map(int, arms)),
        events=tuple(map(float, events)),
        dropped=0,
        backend="python",
        warnings=margin.warnings,
        jackknife=meat * correction,
    )
    averaged = "effect"
    if summary.kind != "effect":
        what = "rate" if summary.kind == "rate" else "risk" if binary else "mean"
        averaged = f"{margin.link} {summary.arm} {what}".removeprefix("identity ")
    whole = np.isin(row, (0, 1)).all()
    sharing = Sharing(np.ones(len(free), dtype=bool), lift, None if whole else averaged)
    return Source(name, None, fit, sharing, 0.0, likelihood)


def _estimate(likelihood: SummaryLikelihood, trial: float, variance: float) -> tuple[Array, Array]:
    """The summary's own maximum and information."""
    summary, given = likelihood.summary, likelihood.summary.given
    seen = given.get("effect", given.get("mean"))
    if seen is None:
        seen = given["events"] / given.get("exposure", given.get("n", 1))
        if seen == 0 or (likelihood.binary and seen == 1):
            return _without_maximum(likelihood, trial, variance)
    values = [LINKS[likelihood.link].forward(seen)]
    if summary.kind == "mean" and len(likelihood.lift) > 1:
        values.append(given["sd"] ** 2 * (1 - 1 / given["n"]))
    return np.array(values), likelihood.curvature(np.array(values))


def _without_maximum(
    likelihood: SummaryLikelihood, trial: float, variance: float
) -> tuple[Array, Array]:
    """With no events, the normal curve that matches the likelihood where it meets the trial's."""
    if likelihood.link not in ("logit", "probit") and (
        likelihood.summary.events or LINKS[likelihood.link].has_units
    ):
        raise InputError(
            f"{likelihood.summary!r} lies on the edge of what the {likelihood.link} link allows. "
            "Use the family's default link."
        )

    def objective(x: Array) -> tuple[float, Array]:
        value, slope = likelihood.slopes(x)
        return value - float(x[0] - trial) ** 2 / variance / 2, slope - (x - trial) / variance

    def curvature(x: Array) -> Array:
        return likelihood.curvature(x) + 1 / variance

    start = np.array([trial])
    mode = maximise(objective, curvature, start, curvature(start), reach=10.0).point
    information = np.maximum(likelihood.curvature(mode), 1e-12)
    return mode + likelihood.slopes(mode)[1] / information[0], information


@dataclass(frozen=True, eq=False)
class _Margin:
    summary: Summary
    means: ArmMeans
    fit: Estimate

    @property
    def family(self) -> Family:
        return self.means.layout.margins[0].family

    @property
    def _is_location(self) -> bool:
        """Whether the arm's mean or rate is the family's `mu`."""
        return type(self.family).mean is Family.mean or isinstance(self.family, Exponential)

    @property
    def _unmodified(self) -> bool:
        return not np.ptp(self.means.designs[..., :-1], axis=1).any()

    @property
    def link(self) -> str:
        if self.summary.kind == "effect":
            return "identity"
        return self.family.link if self._is_location else "log"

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
        constant = isinstance(self.family, Exponential) or not isinstance(self.family, Survival)
        if constant or self.summary.kind != "rate" or self.summary.n is not None:
            return ()
        return (
            f"{self.summary!r} is read as the average rate up to time {self._follow_up:.4g}, the "
            "horizon, since the hazard may change with time. Give n too, so that the study's own "
            "length of follow-up is used.",
        )

    @property
    def quantity(self) -> str:
        return "effect" if self.summary.kind == "effect" else self.summary.arm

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
            variance += self.case_mix * fit.rows / fit.arms[self._arm]
        else:  # the variance holds the case mix of the whole trial, where an arm's is wanted
            mix = row * self.means.layout.is_error
            variance += mix @ fit.covariance @ mix * (fit.rows / fit.arms[self._arm] - 1)
        # The trial's log rate would have a variance of 1 / events, were its counts Poisson.
        ratio = float(variance / (1.0 if self.link == "log" else value**2) * fit.events[self._arm])
        if poisson and fit.regressions is None:
            return 1.0, ratio if ratio > _OVERDISPERSED else 1.0
        return max(ratio, 1.0), 1.0

    @cached_property
    def case_mix(self) -> float:
        """The quantity's variance from which patients the trial happened to enrol."""
        if self.means.layout.by_arm:  # there it is a parameter, on which the summary loads
            return 0.0
        if self._unmodified and self.means.coding.adjustment is None:
            return 0.0
        with np.errstate(all="ignore"):
            influences = self._averaged[2]
            variance = float(np.var(influences, ddof=1) / len(influences))
        return variance if np.isfinite(variance) else 0.0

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
            return not self.means.layout.is_error.any()
        if kind == "effect":
            averaged = family.proportional if isinstance(family, Survival) else self._is_location
            return self._unmodified or not averaged
        # With adjust=, the margin is the trial's average only if the adjusted index is normal.
        plain = self.means.coding.adjustment is None or type(family) is Gaussian
        plain = plain or isinstance(family, Survival) or not self.fit.converged
        # A count's offset is its exposure, which a rate leaves out; a hazard's is part of the rate.
        offset = (kind != "rate" or isinstance(family, Survival)) and self.means.designs[
            ..., -1
        ].any()
        return plain and self._unmodified and self._is_location and not offset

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
            parts = self._linked("hazard_ratio" if timed else "difference", link, None)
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
            return np.asarray(arms.contrast.difference(arms.indicator(arms.codes)))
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
        forward, steepness = LINKS[link].forward, np.ones(len(values))
        if link != "identity":
            step = 1e-6 * np.abs(values)
            steepness = (forward(values) - forward(values - step)) / step
        return [forward(values), slopes * steepness[:, None], rows * steepness[:, None]]
