"""Add real-world data to a randomised trial through a power likelihood."""

from pycausl_fusion import causl, copulas, datasets, families, prepare, scenarios
from pycausl_fusion._api.cross_validate import cross_validate
from pycausl_fusion._api.design import design
from pycausl_fusion._api.doctor import doctor
from pycausl_fusion._api.elpd import loo, waic
from pycausl_fusion._api.fit import Fit, fit
from pycausl_fusion._api.fuse import fuse
from pycausl_fusion._api.load import load
from pycausl_fusion._api.published import Published
from pycausl_fusion._api.read import read
from pycausl_fusion._api.result import Result
from pycausl_fusion._api.simulate import simulate
from pycausl_fusion._api.study import Study, study
from pycausl_fusion._api.tables.check import ModelCheck
from pycausl_fusion._api.tables.comparison import Comparison
from pycausl_fusion._api.tables.design import Design
from pycausl_fusion._api.tables.risk import Risk
from pycausl_fusion._api.tables.sensitivity import Sensitivity
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._errors import FusionError, FusionWarning, InputError
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._simulation.simulator import Simulator, Tie, Variable
from pycausl_fusion._validation.setup import Diagnosis
from pycausl_fusion._version import __version__

__all__ = [
    "Comparison",
    "Design",
    "Diagnosis",
    "Elpd",
    "Fit",
    "FrugalModel",
    "FusionError",
    "FusionWarning",
    "InputError",
    "ModelCheck",
    "NormalPrior",
    "Published",
    "Result",
    "Risk",
    "Sensitivity",
    "Simulator",
    "Study",
    "Tie",
    "Variable",
    "__version__",
    "causl",
    "copulas",
    "cross_validate",
    "datasets",
    "design",
    "doctor",
    "families",
    "fit",
    "fuse",
    "load",
    "loo",
    "prepare",
    "read",
    "scenarios",
    "simulate",
    "study",
    "waic",
]
