"""Link functions between a margin's location `mu` and its linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Values


class Link(NamedTuple):
    forward: Callable[[Values], Values]
    inverse: Callable[[Values], Values]
    has_units: bool = False  # does the predictor change with the variable's units?


LINKS = {
    "identity": Link(lambda mu: mu, lambda x: x, has_units=True),
    "inverse": Link(lambda mu: 1 / mu, lambda x: 1 / x, has_units=True),
    "exp": Link(np.exp, np.log, has_units=True),
    "log": Link(np.log, np.exp),
    "logit": Link(special.logit, special.expit),
    "probit": Link(special.ndtri, special.ndtr),
}
