"""Warnings that the trial's own effect in the common model would be another under `by_arm`.

Each needs a difference that is both large enough to matter and more than chance would give.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.survival import Survival
from pycausl_fusion._effects import scales
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import FusionError
from pycausl_fusion._fitting import estimation
from pycausl_fusion._fitting.by_arm.fit import Margins
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._fusion.eta.scorer import unit_scores
from pycausl_fusion._mends import argument
from pycausl_fusion._model.arms import Contrast
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import use_by_arm
from pycausl_fusion._model.sample import TRIAL, Sample

MATERIAL = 0.5  # standard errors of the effect
# Standard errors of the difference between the two models: for the ATE, and for each other effect,
# of which a user may ask for many.
CHANCE, FURTHER_CHANCE = 1.9, 2.6
_ROUGH = 0.5  # standard errors of the effect, that stand for one of that difference
BY_ARM = argument("by_arm", True)


class _Effect(NamedTuple):
    """A difference, or the logarithm of a ratio."""

    value: float
    gradient: Array  # in the working parameters

    def sd(self, covariance: Array) -> float:
        return float(np.sqrt(self.gradient @ covariance @ self.gradient))


def effect_at(
    trial: Sample, point: Array, contrast: Contrast, scale: str = "difference", at: scales.At = None
) -> _Effect:
    means = ArmMeans.of(trial).within(np.zeros(trial.size, dtype=np.intp), scale, at)
    values, slopes = (part[:, 0] for part in means.gradient(point))
    if (base := scales.base_scale(scale)) != "difference":
        slopes = slopes * scales.slopes(values, scale)[:, None]
        values = np.log(values if base == "ratio" else values / (1 - values))
    return _Effect(float(contrast.difference(values)), contrast.difference(slopes))


def fitted_by_arm(trial: Sample) -> tuple[Sample, Estimate] | None:
    """None where the model or the trial does not allow it."""
    model, shape = trial.coding.model, trial.coding.structure
    if model.by_arm or model.visit is not None or (model.covariates and not shape.status):
        return None
    try:
        if model.covariates:  # whose hazards are no likelier to be proportional
            others = [f"`{name}`" for name in list(shape.margins)[1:]]
            own = {k: v for k, v in shape.given_families.items() if k == shape.response}
            plain = {"copula": "~ 1", "copula_family": "gaussian", "dependence": "joint"}
            model = replace(model, covariates=(), adjust=others, families=own, **plain)  # type: ignore[arg-type]
        rows = Sample.of(replace(model, by_arm=True), trial.frame, TRIAL)
        return rows, estimation.fit(identify(rows))
    except (FusionError, np.linalg.LinAlgError):
        return None


class _Gap(NamedTuple):
    """The trial's own effect by the two models, as in Hausman's test."""

    common: float
    apart: float
    sd: float  # of `apart`
    chance: float  # the SD of their difference, were the common model true

    @property
    def size(self) -> float:
        return abs(self.common - self.apart)

    @property
    def is_material(self) -> bool:
        return self.size > MATERIAL * self.sd


@np.errstate(all="ignore")
def own_gap(
    trial: Sample, fit: Estimate, contrast: Contrast, scale: str, at: scales.At
) -> _Gap | None:
    if not fit.converged or (other := trial.once(fitted_by_arm)) is None:
        return None
    (rows, own), layout = other, trial.coding.layout
    common = effect_at(trial, layout.working(fit.values), contrast, scale, at)
    apart = effect_at(rows, own.values, contrast, scale, at)
    sd = apart.sd(own.covariance)
    if trial.unit or trial.causes:  # whose influences are not at hand row by row
        return _Gap(common.value, apart.value, sd, _ROUGH * sd)
    influence = common.gradient / layout.stretch(fit.values) @ fit.covariance
    influence = influence @ unit_scores(trial, fit) - Margins.of(rows).influence @ apart.gradient
    assert rows.coding.layout.by_arm is not None
    shape = apart.gradient[rows.coding.layout.by_arm.curve_shape]
    chance = float(np.sqrt(influence @ influence + shape @ shape / rows.size))
    return _Gap(common.value, apart.value, sd, chance)


def in_any_arm(threshold: float, trial: Sample) -> float:
    """The threshold that all the contrasts together pass no more often than one passes that."""
    return float(-special.ndtri(special.ndtr(-threshold) / len(trial.coding.arms.contrasts)))


def about_effect(trial: Sample, fit: Estimate, scale: str, at: scales.At) -> list[str]:
    coding, is_ate = trial.coding, (scale, at) == ("difference", None)
    threshold = in_any_arm(CHANCE if is_ate else FURTHER_CHANCE, trial)
    shown: Callable[[float], Any] = float if scales.base_scale(scale) == "difference" else np.exp
    for contrast in coding.arms.contrasts:
        gap = trial.once(own_gap, fit, contrast, scale, at)
        if gap and gap.is_material and gap.size > threshold * gap.chance:
            return [
                f"The trial's own {scales.effect_label(coding, scale, at)}"
                f"{of_arm(trial, contrast)} is "
                f"{shown(gap.common):.3g} in this model, but {shown(gap.apart):.3g} with "
                + BY_ARM
                + f". This model assumes {assumed(trial)} for the arms. "
                + use_by_arm(coding.model)
                + ", which rests on randomisation alone."
            ]
    return []


def of_arm(trial: Sample, contrast: Contrast) -> str:
    arms = trial.coding.arms
    return f" of {arms.names[contrast.treated]}" * arms.are_several


def _shape(coding: Coding) -> str:
    family = coding.layout.margins[0].family
    if isinstance(family, Survival):
        return "proportional hazards" if family.proportional else "times of one shape"
    if coding.levels:
        return "proportional odds"
    return "one spread" if family.has_phi else f"the {family.name} family's shape"


def assumed(trial: Sample) -> str:
    """What the common model shares and `by_arm` does not."""
    both = trial.once(fitted_by_arm)
    assert both is not None
    coding, parts = trial.coding, [_shape(trial.coding)]
    if coding.adjustment or len(coding.terms[0]) < len(both[0].coding.terms[0]):
        parts.append("the same slopes")
    return " and ".join(parts)


def weakly_tested(coding: Coding) -> str | None:
    """An assumption whose failure can bias an effect by a standard error, and give no warning."""
    if coding.model.by_arm or not (coding.follow_up or coding.levels):
        return None
    return _shape(coding)
