"""The settings of one fusion, checked before any data is read."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.choice import requested
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.normal import NormalPosteriors
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._risk.procedure import Procedure

SHARES = ("all", "causal", "effect")
CRITERIA = ("loo", "waic", "analytic")
POSTERIORS = ("normal", "laplace", "mcmc")
MISSING = ("error", "drop", "impute")
VARIANCES = ("model", "robust")
DEFAULT_GRID = tuple(step / 20 for step in range(21))
# A bound on the bias often leaves only a small eta worth having.
_SMALL_ETAS = (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.075)
_BOUNDED_GRID = tuple(sorted({*DEFAULT_GRID, *_SMALL_ETAS}))
FEWEST_DRAWS = 50


@dataclass(frozen=True)
class Options:
    """As the arguments of `fuse`."""

    eta: float | None = None
    grid: tuple[float, ...] | None = None
    share: str = "all"
    criterion: str = "loo"
    posterior: str = "normal"
    prior: NormalPrior | None = None
    missing: str = "error"
    draws: int = 2000
    seed: int = 0
    backend: str | None = None
    chains: int = 4
    imputations: int = 5
    variance: str | None = None
    weights: str | None = None
    max_bias: float | None = None
    max_type_1_error: float | None = None

    def __post_init__(self) -> None:
        _checks.one_of("share", self.share, SHARES)
        _checks.one_of("criterion", self.criterion, CRITERIA)
        _checks.one_of("posterior", self.posterior, POSTERIORS)
        _checks.one_of("missing", self.missing, MISSING)
        if self.variance is not None:
            _checks.one_of("variance", self.variance, VARIANCES)
        if not isinstance(self.weights, str | None):
            raise InputError(
                f"weights must be the name of a column of the external rows, not "
                f"{type(self.weights).__name__}. Add the column, and give its name."
            )
        if not isinstance(self.prior, NormalPrior | None):
            raise InputError(
                f"prior={self.prior!r} cannot be used. Give NormalPrior(sd=...), or None for flat."
            )
        chains = _checks.whole_number("chains", self.chains, 2, 32)
        fewest = max(FEWEST_DRAWS, 10 * chains if self.posterior == "mcmc" else 0)
        checked = {
            "eta": None if self.eta is None else _checks.proportion("eta", self.eta, ends=True),
            "grid": None if self.grid is None else _grid(self.grid),
            "draws": _checks.whole_number("draws", self.draws, fewest, _checks.MAX_DRAWS),
            "seed": _checks.whole_number("seed", self.seed, 0),
            "backend": requested(self.backend),
            "chains": chains,
            "imputations": _checks.whole_number("imputations", self.imputations, 2, 200),
            "max_bias": None if self.max_bias is None else _bias(self.max_bias),
            "max_type_1_error": None
            if self.max_type_1_error is None
            else _checks.proportion("max_type_1_error", self.max_type_1_error, ends=False),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def etas(self) -> tuple[float, ...]:
        """The values on the path."""
        if self.eta is None:
            return self.grid or (DEFAULT_GRID if self.max_bias is None else _BOUNDED_GRID)
        return tuple(sorted({self.eta, *(self.grid or ())}))

    def procedure(
        self, normal: NormalPosteriors, arm_means: ArmMeans, powers: Array | None = None
    ) -> Procedure:
        """What these settings do with those fits. `powers` are those that were used."""
        if powers is None and self.eta is not None:
            powers = np.full(len(normal.sources), self.eta)
        fixed, bounds = self.eta is not None, (self.max_bias, self.max_type_1_error)
        exact = self.posterior != "normal"
        return Procedure(normal, arm_means, self.etas, powers, fixed, *bounds, exact)

    def is_robust(self, model: FrugalModel) -> bool:
        if self.variance is None:
            return bool(model.adjust) or self.weights is not None
        return self.variance == "robust"

    def check_size(self, parameters: int) -> None:
        if self.draws <= parameters:
            raise InputError(
                f"draws={self.draws} is too few for {parameters} parameters. "
                f"Give {2 * parameters} or more."
            )
        each = self.draws if self.posterior == "mcmc" else parameters
        if len(self.etas) * parameters * each > _checks.MAX_CELLS:
            raise InputError(
                f"{len(self.etas):,} values of eta with {parameters:,} parameters would keep more "
                f"than the limit of {_checks.MAX_CELLS:,} numbers. Use a shorter grid, a smaller "
                "model, or fewer MCMC draws."
            )


def _bias(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e100:
        raise InputError(
            f"max_bias={value!r} cannot be used. Give a finite number, 0 or more, on the scale of "
            "the outcome's link."
        )
    return float(value)


def _grid(values: object) -> tuple[float, ...]:
    etas = _checks.grid_values(values)
    if not etas:
        raise InputError(
            f"grid must be a list of 1 to {_checks.MAX_GRID:,} values of eta, such as [0, 0.5, 1]."
        )
    return tuple(sorted({_checks.proportion("grid: eta", value, ends=True) for value in etas}))
