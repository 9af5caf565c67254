"""The prior on the trial's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.prior_mends import DEFAULT_SD
from pycausl_fusion._mends import phrase
from pycausl_fusion._model.parameters import ParameterLayout


@dataclass(frozen=True)
class NormalPrior:
    """Independent normal priors on every regression coefficient, the copula's included.

    The prior stays flat on log ``phi``, and on parameters that belong to the external data
    alone. It is in the coefficients' own units, and is not raised to the power eta.

    Args:
        sd: The standard deviation.
        mean: The mean.
    """

    sd: float = DEFAULT_SD
    mean: float = 0.0

    def __post_init__(self) -> None:
        for name, least, need in (("sd", 1e-100, "a positive"), ("mean", -1e100, "a finite")):
            value = getattr(self, name)
            if not isinstance(value, Real) or not least < float(value) < 1e100:
                raise InputError(_spelt(name, value) + f" cannot be used. Give {need} number.")
            object.__setattr__(self, name, float(value))

    def __str__(self) -> str:
        return f"normal(mean {self.mean:g}, sd {self.sd:g})"


def _spelt(name: str, value: object) -> str:
    given = f"{name}={value!r}"
    return phrase(f"NormalPrior({given})", shell=f"--prior-{name} {value!r}", r=f"c({given})")


def moments(prior: NormalPrior | None, layout: ParameterLayout) -> tuple[float, Array]:
    """The prior's mean, and each parameter's precision, which is 0 where it is flat."""
    if prior is None:
        return 0.0, np.zeros(layout.size)
    return prior.mean, np.where(layout.is_phi | layout.is_error, 0.0, prior.sd**-2)
