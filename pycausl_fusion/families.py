"""Margins for the outcome and the covariates. Subclass `Family` to bring your own."""

from pycausl_fusion._distributions.families.categorical import Categorical, Ordinal
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import (
    Beta,
    Binomial,
    Gamma,
    Gaussian,
    LogNormal,
    NegativeBinomial,
    Poisson,
    StudentT,
)
from pycausl_fusion._distributions.families.survival import (
    Exponential,
    LogLogistic,
    Piecewise,
    Weibull,
)

__all__ = [
    "Beta",
    "Binomial",
    "Categorical",
    "Exponential",
    "Family",
    "Gamma",
    "Gaussian",
    "LogLogistic",
    "LogNormal",
    "NegativeBinomial",
    "Ordinal",
    "Piecewise",
    "Poisson",
    "StudentT",
    "Weibull",
]
