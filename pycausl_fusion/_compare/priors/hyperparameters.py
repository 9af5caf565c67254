"""The priors' settings, checked before any is used."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._mends import argument, literal


@dataclass(frozen=True)
class Hyperparameters:
    """On the link's scale. NaN stands for a default that depends on the outcome."""

    power_shapes: tuple[float, float] = (1.0, 1.0)
    spike_probability: float = 0.1
    spike_precision: float = np.nan
    slab_scale: float = np.nan
    tau_scale: float = np.nan
    mean_sd: float = np.nan
    vague_weight: float = 0.2
    vague_sd: float = np.nan
    treated_shapes: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, given: object) -> Hyperparameters:
        if given is None:
            return cls()
        names = list(asdict(cls()))
        if not isinstance(given, Mapping):
            raise InputError(
                argument("hyperparameters", shown=f"{given!r:.80}")
                + " cannot be used. Give a mapping such as "
                + literal({"tau_scale": 0.5})
                + f", with any of {listed(names, 20)}."
            )
        for name in (name for name in given if name not in names):
            raise InputError(
                f"{name!r} is not a hyperparameter.{suggestion(name, names)} "
                f"Use {listed(names, 20)}."
            )
        return cls(**{name: _checked(name, value) for name, value in given.items()})

    def changed(self) -> dict[str, Any]:
        """Those that are not the defaults, as plain data."""
        usual = asdict(Hyperparameters())
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if not np.array_equal(value, usual[name], equal_nan=True)
        }

    def completed(self, unit: float, sigma: float, *, counts: bool) -> Hyperparameters:
        """`unit` is 1 unless the link has units, and `sigma` is the SD of one patient.

        `counts` says that the likelihoods are exact binomials.
        """
        usual: dict[str, Any] = {
            "spike_precision": 200 / unit**2,
            "slab_scale": 5 / unit**2,
            "tau_scale": sigma / 2,
            "mean_sd": sigma if counts else np.inf,
            "vague_sd": np.nan if counts else sigma,
        }
        return replace(self, **{k: v for k, v in usual.items() if np.isnan(getattr(self, k))})

    def powers(self, quantiles: Array) -> Array:
        """Of the normalised power prior."""
        return np.maximum(special.betaincinv(*self.power_shapes, quantiles), 1e-11)

    def precisions(self, quantiles: Array) -> Array:
        """Of the commensurate prior: a half-normal slab, or else the spike."""
        slab = 1 - self.spike_probability
        drawn = _half_normal(np.minimum(quantiles / max(slab, 1e-300), 1)) * self.slab_scale
        return np.where(quantiles < slab, drawn, self.spike_precision)

    def taus(self, quantiles: Array) -> Array:
        """The MAP prior's SDs between sources."""
        return _half_normal(quantiles) * self.tau_scale


def _half_normal(quantiles: Array) -> Array:
    return np.asarray(np.sqrt(2) * special.erfinv(quantiles))


def _checked(name: str, value: Any) -> Any:
    if name in ("spike_probability", "vague_weight"):
        return _checks.proportion(name, value, ends=True)
    if not name.endswith("_shapes"):
        return _positive(name, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{name}={value!r} cannot be used. Give a beta distribution's two shapes.")
    return tuple(_positive(name, shape) for shape in value)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1e-50 < float(value) < 1e50:
        raise InputError(f"{name}={value!r} cannot be used. Give a positive, finite number.")
    return float(value)
