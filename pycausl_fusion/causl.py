"""The R package causl's functions, with causl's own arguments, on either back end.

A formula is a string, an R vector or unnamed list is a list, and a named list is a dict.
"""

from __future__ import annotations

import copy
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pycausl_fusion import _checks, _progress
from pycausl_fusion._api.simulate import simulate
from pycausl_fusion._backends import choice
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._mirror import arguments, fitting, loglik
from pycausl_fusion._mirror.fitting import CopFit
from pycausl_fusion._mirror.parts import Parts
from pycausl_fusion._mirror.simulator import METHODS, simulator
from pycausl_fusion._simulation.simulator import Simulator

__all__ = [
    "CauslModel",
    "CopFit",
    "causl_model",
    "fit_causl",
    "ll_frugal",
    "rfrugal",
    "rfrugalParam",
]

_SIMULATION_CONTROL = (
    "careful", "quiet", "cop", "quan_tol", "pm_cond", "pm_cor_thresh", "pm_nlevs",
)  # fmt: skip
_FIT_CONTROL = (
    "sandwich", "method", "newton", "cop", "trace", "fnscale", "maxit", "abstol", "reltol", "alpha",
    "beta", "gamma", "REPORT", "warn.1d.NelderMead", "type", "lmm", "factr", "pgtol", "tmax",
    "start",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class CauslModel:
    """A model made by `causl_model`. It keeps those arguments as attributes.

    Attributes:
        vars: The variables that it draws: covariates, treatments, then outcomes.
        simulator: The same model for `pycausl_fusion.simulate`, which can also intervene.
    """

    formulas: Sequence[Any]
    family: Sequence[Any] | None
    pars: Mapping[str, Any] | None
    link: Any
    dat: pd.DataFrame | None
    method: str
    kwd: str
    vars: tuple[str, ...] = field(init=False)
    simulator: Simulator = field(init=False)

    def __post_init__(self) -> None:
        for name in ("formulas", "family", "pars", "link", "dat"):
            object.__setattr__(self, name, copy.deepcopy(getattr(self, name)))
        parts = Parts(self.formulas, self.family, self.pars, self.link, self.kwd)
        supplied = [] if self.dat is None else list(_checks.data_frame("dat", self.dat))
        if both := [name for name in parts.names if name in supplied]:
            raise InputError(f"dat has {listed(both)}, which formulas also draws. Remove one.")
        method = _checks.one_of("method", self.method, METHODS)
        object.__setattr__(self, "vars", tuple(parts.names))
        object.__setattr__(self, "simulator", simulator(parts, method))

    def modify(self, **changes: Any) -> CauslModel:
        """A copy with other arguments. Entries of ``pars`` that are not given stay as they are."""
        known = ("formulas", "family", "pars", "link", "dat", "method", "kwd")
        arguments.only_names("modify", changes, known)
        changed = arguments.mapping("pars", changes.get("pars"))
        return replace(self, **{**changes, "pars": {**(self.pars or {}), **changed}})

    def __repr__(self) -> str:
        return f"Frugal model with variables {', '.join(self.vars)}"


def causl_model(
    formulas: Sequence[Any],
    family: Sequence[Any] | None = None,
    pars: Mapping[str, Any] | None = None,
    link: Any = None,
    dat: pd.DataFrame | None = None,
    method: str = "inversion",
    kwd: str = "cop",
    control: Mapping[str, Any] | None = None,
) -> CauslModel:
    """Define a frugal model to simulate from.

    Args:
        formulas: Four entries, each a formula or a list of them: the covariates, the
            treatments, the outcomes and the copula.
        family: Four entries to match, of codes or names; by default all Gaussian. The codes are
            1 gaussian, 2 t, 3 Gamma, 4 beta, 0 or 5 binomial, 6 lognormal, 10 categorical and
            11 ordinal; for the copula, 1 gaussian, 2 t, 3 Clayton, 4 Gumbel, 5 Frank, 6 Joe and
            11 FGM.
        pars: For each variable, ``beta`` and any ``phi``, ``df`` or ``nlevel``. For the copula,
            one ``beta``, or one for each outcome and covariate.
        link: Three entries to match ``family``, or a dict by variable.
        dat: Columns to simulate the rest around (a plasmode).
        method: ``"inversion"`` for pair copulas; ``"inversion_mv"`` or ``"rejection"`` for one
            multivariate copula.
        kwd: The copula's name in ``pars``.
        control: ``cop`` is another way to give ``kwd``. causl's other entries have no effect.
    """
    kwd = arguments.control(control, _SIMULATION_CONTROL).get("cop", kwd)
    return CauslModel(formulas, family, pars, link, dat, method, kwd)


def rfrugal(
    n: int | None = None,
    causl_model: CauslModel | None = None,
    control: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    backend: str | None = None,
) -> pd.DataFrame:
    """Draw rows from a model. ``attrs`` holds the ``seed``, ``backend`` and ``backend_reason``.

    Args:
        n: The number of rows; leave it out if the model has ``dat``.
        causl_model: From `causl_model`.
        control: causl's entries are accepted, and have no effect.
        seed: In place of ``set.seed``. Without one, each call gives new rows, as in R.
        backend: ``"auto"``, ``"python"`` or ``"r"``.
    """
    if not isinstance(causl_model, CauslModel):
        raise InputError("causl_model must be what causl_model() returns, as in rfrugal(n, model).")
    arguments.control(control, _SIMULATION_CONTROL)
    seed = secrets.randbelow(2**31) if seed is None else seed
    rows = int(n) if isinstance(n, float) and n.is_integer() else n  # R scripts write 1e4
    frame = simulate(causl_model.simulator, rows, given=causl_model.dat, seed=seed, backend=backend)
    for name in causl_model.vars:
        frame[name] = frame.pop(name)
    frame.attrs["seed"] = seed
    return frame


def rfrugalParam(
    n: int | None = None,
    formulas: Sequence[Any] = ("z ~ 1", "x ~ z", "y ~ x", "~ 1"),
    family: Sequence[Any] = (1, 1, 1, 1),
    pars: Mapping[str, Any] | None = None,
    link: Any = None,
    dat: pd.DataFrame | None = None,
    method: str = "inversion",
    control: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    backend: str | None = None,
) -> pd.DataFrame:
    """`causl_model` and `rfrugal` in one call, with their arguments."""
    model = causl_model(formulas, family, pars, link, dat, method, control=control)
    return rfrugal(n, model, seed=seed, backend=backend)


def fit_causl(
    dat: pd.DataFrame,
    formulas: Sequence[Any] = ("y ~ x", "z ~ 1", "~ x"),
    family: Sequence[Any] | None = None,
    link: Any = None,
    cop_pars: float | None = None,
    use_cpp: bool = True,
    control: Mapping[str, Any] | None = None,
    other_pars: Mapping[str, Any] | None = None,
    method: str = "optim",
    *,
    backend: str | None = None,
) -> CopFit:
    """Fit margins and one copula by maximum likelihood.

    Args:
        dat: The rows. Those with a missing value are dropped, with a warning.
        formulas: One for each response, in any order, and last the copula's.
        family: A code or name for each formula, as in `causl_model`; by default all Gaussian.
        link: A link for each response, or a dict by response.
        cop_pars: A t copula's degrees of freedom, by default 4.
        use_cpp: It has no effect.
        control: ``sandwich`` and ``cop``. Entries for ``optim`` have no effect, since the
            maximum is always found to full precision.
        other_pars: A t margin's degrees of freedom, as in ``{"y": {"df": 5}}``; by default 4.
        method: Only ``"optim"``.
        backend: ``"auto"``, ``"python"`` or ``"r"``.
    """
    _checks.one_of("method", method, ("optim",))
    _checks.flag("use_cpp", use_cpp)
    settings = arguments.control(control, _FIT_CONTROL)
    sandwich = _checks.flag("sandwich", settings.get("sandwich", True))
    sample, names = fitting.read(dat, formulas, family, link, cop_pars, other_pars)
    if (kwd := settings.get("cop", "cop")) in names:
        raise InputError(f"A response is named {kwd!r}, as the copula is. Set control['cop'].")
    with _progress.steps("fitting"):
        identified = identify(sample)
        engine, reason = choice.for_fitting(backend, [identified])
        estimate = engine.fit(identified)
    warn(estimate.warnings)
    return fitting.result(estimate, names, kwd, reason, sandwich=sandwich)


def ll_frugal(
    pars: Mapping[str, Any],
    dat: pd.DataFrame,
    formulas: Sequence[Any],
    family: Sequence[Any] | None = None,
    link: Any = None,
    kwd: str = "cop",
    *,
    backend: str | None = None,
) -> pd.Series:
    """Each row's log-likelihood: the covariates' and the outcome's margins, and the copula.

    The treatment model is left out. ``attrs`` holds the ``backend`` and ``backend_reason``.

    Args:
        pars: As in `causl_model`, or a fit's ``pars``. A copula ``beta`` with a column for each
            pair is one multivariate copula; otherwise the ties are pair copulas.
        dat: The rows. Those with a missing value are dropped, with a warning.
        formulas: The four entries of `causl_model`, or the list of `fit_causl`.
        family: Laid out as ``formulas`` is.
        link: Likewise, or a dict by variable.
        kwd: The copula's name in ``pars``.
        backend: ``"auto"``, ``"python"`` or ``"r"``.
    """
    sample, values = loglik.read(pars, dat, formulas, family, link, kwd)
    rows, ran, reason = choice.pointwise(backend, sample, values)
    by_row = pd.Series(rows, index=sample.frame.index, name="loglik")
    by_row.attrs.update(backend=ran, backend_reason=reason)
    return by_row
