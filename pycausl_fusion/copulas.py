"""Copulas that tie the outcome to the covariates. Subclass `Copula` to bring your own."""

from pycausl_fusion._distributions.copulas.archimedean import FGM, Clayton, Frank, Gumbel, Joe
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Gaussian, StudentT

__all__ = ["FGM", "Clayton", "Copula", "Frank", "Gaussian", "Gumbel", "Joe", "StudentT"]
