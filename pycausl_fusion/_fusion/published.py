"""A published summary as a source: which function of the trial's causal margin it estimates.

The summary is taken to be of patients like the trial's. Without effect modifiers it estimates a
sum of coefficients. With them it estimates an average over the trial's rows, which is expanded to
first order about the trial's fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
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
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.published import ARMS, Summary, SummaryLikelihood
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source

_OVERDISPERSED = 1.5
_FORMS = {"count": "n and events", "mean": "n, mean and sd", "rate": "events and exposure"}


def check(summary: Summary, trial: Sample, share: str) -> None:
    """That the model's outcome can have such a summary."""
    outcome, kind = trial.coding.layout.margins[0], summary.kind
    if kind == "effect":
        return
    if share == "effect":
        raise InputError(
            f'share="effect" leaves nothing to borrow from {summary!r}, which is of one arm. Use '
            'share="causal", or give the study\'s effect and se.'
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


def as_source(name: str | None, summary: Summary, trial: Sample, trial_fit: Estimate) -> Source:
    margin = _Margin(summary, ArmMeans.of(trial), trial_fit)
    layout, given = trial.coding.layout, summary.given
    value, row = margin.expansion
    lift, offset = row[None], np.array([value - row @ trial_fit.values])
    free = [int(np.argmax(np.abs(row) * layout.is_causal * ~layout.is_phi))]
    if margin.has_variance:
        free.append(int(np.argmax(layout.is_phi)))
        lift, offset = np.vstack([lift, np.eye(layout.size)[free[1]]]), np.append(offset, 0.0)
    binary = isinstance(margin.family, Binomial)
    likelihood = SummaryLikelihood(summary, layout, margin.link, lift, offset, binary)
    variance = float(row @ trial_fit.covariance @ row)
    excess = 1.0
    if summary.kind in ("count", "rate") and isinstance(margin.family, NegativeBinomial):
        # The trial's log rate would have a variance of 1 / events, were its counts Poisson.
        relative = variance if margin.link == "log" else variance / value**2
        dispersion = relative * trial_fit.events[ARMS.index(summary.arm)]
        likelihood = replace(likelihood, dispersion=max(dispersion, 1.0))
    elif summary.kind in ("count", "rate") and isinstance(margin.family, Poisson):
        excess = float(row @ trial_fit.sandwich @ row) / variance
    values, information = _estimate(likelihood, value, variance)
    # A summary has no sandwich, so its counts are taken to be as overdispersed as the trial's.
    meat = information * (excess if excess > _OVERDISPERSED else 1.0)

    alike = given.get("n", trial.size * variance * information[0, 0])  # patients like the trial's
    if summary.kind == "effect":
        arms = np.maximum(np.array(trial_fit.arms) * alike / trial.size, 1).round()
    else:
        arm = ARMS.index(summary.arm)
        patients = given.get("n") or given["exposure"] / margin.exposure
        arms = np.eye(2)[arm] * max(round(patients), 1)
    events = arms / arms.sum() * given.get("events", given.get("mean", 0.0) * arms.sum())
    fit = Estimate(
        trial.coding,
        np.array(free),
        lift,
        values - offset,
        information,
        meat,
        loglik=likelihood.slopes(values)[0],
        converged=True,
        arms=(int(arms[0]), int(arms[1])),
        events=(float(events[0]), float(events[1])),
        dropped=0,
        backend="python",
        doubts=margin.doubts,
        jackknife=meat,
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
        constant = not np.ptp(self.means.designs, axis=1).any()
        return self.summary.kind == "mean" and type(self.family) is Gaussian and constant

    @cached_property
    def exposure(self) -> float:
        """Of the average patient in the trial."""
        if isinstance(self.family, Survival):
            return float(self._mean("difference", None)[0][self._arm])
        offsets = self.means.designs[self._arm, :, -1]
        return float(np.exp(offsets).mean()) if self.family.link == "log" else 1.0

    @property
    def doubts(self) -> tuple[str, ...]:
        constant = isinstance(self.family, Exponential) or not isinstance(self.family, Survival)
        if constant or self.summary.kind != "rate" or self.summary.n is not None:
            return ()
        return (
            f"{self.summary!r} is read as the average rate up to time {self._follow_up:.4g}, the "
            "horizon, since the hazard may change with time. Give n too, so that the study's own "
            "length of follow-up is used.",
        )

    @cached_property
    def expansion(self) -> tuple[float, Array]:
        """The summary's quantity at the trial's fit, and its slope in the natural parameters."""
        designs, family, kind = self.means.designs, self.family, self.summary.kind
        weights = np.array([-1.0, 1.0]) if kind == "effect" else np.eye(2)[self._arm]
        timed = isinstance(family, Survival)
        if kind == "effect":
            averaged = family.proportional if isinstance(family, Survival) else self._is_location
            linear = self._unmodified or not averaged
        else:
            linear = self._unmodified and self._is_location
            linear &= kind == "rate" or not designs[..., -1].any()
        if linear:
            row = weights @ designs[:, :, :-1].mean(axis=1)
            row = np.pad(row, (0, len(self.fit.values) - len(row)))
            return float(row @ self.fit.values), row
        if timed and kind == "rate":
            risks, lives = (
                self._linked(s, "log", self._follow_up) for s in ("risk_ratio", "ratio")
            )
            values, slopes = risks[0] - lives[0], risks[1] - lives[1]
        else:
            link = family.link if kind == "effect" else self.link
            values, slopes = self._linked("hazard_ratio" if timed else "difference", link, None)
            values = values - (np.log(self.exposure) if kind == "rate" else 0.0)
        layout = self.means.layout
        row = weights @ slopes / layout.stretch(self.fit.values) * layout.is_causal
        return float(weights @ values), row

    @property
    def _arm(self) -> int:
        return ARMS.index(self.summary.arm)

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

    def _linked(self, scale: str, link: str, at: float | None) -> tuple[Array, Array]:
        """Each arm's mean under a link, and its slopes."""
        values, slopes = self._mean(scale, at)
        forward = LINKS[link].forward
        if link != "identity":
            step = 1e-6 * np.abs(values)
            slopes = slopes * ((forward(values) - forward(values - step)) / step)[:, None]
        return forward(values), slopes
