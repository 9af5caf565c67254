"""`fuse`: the whole analysis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from pycausl_fusion._api.fit import Fit
from pycausl_fusion._api.result import Result
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import run
from pycausl_fusion._model.frugal_model import FrugalModel, checked_model
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._prepare.imputation.imputation import complete


def fuse(
    model: FrugalModel,
    trial: pd.DataFrame | Sequence[pd.DataFrame],
    external: pd.DataFrame | Fit | Sequence[pd.DataFrame | Fit],
    eta: float | None = None,
    grid: Iterable[float] | None = None,
    share: str = "all",
    criterion: str = "loo",
    posterior: str = "normal",
    prior: NormalPrior | None = None,
    missing: str = "error",
    draws: int = 2000,
    seed: int = 0,
    backend: str | None = None,
    *,
    chains: int = 4,
    imputations: int = 5,
    progress: bool | None = None,
) -> Result:
    """Add external data to a trial through a power likelihood.

    Args:
        model: The model of both sources.
        trial: The trial's rows, or a list of sets that were imputed elsewhere.
        external: The external rows, with both arms or one; a `Fit` of them; or a list of either
            for imputed sets.
        eta: The power on the external likelihood. ``None`` chooses it by ELPD on the trial.
        grid: The values to search, by default 0, 0.05, ..., 1. Beside a fixed ``eta``, they
            only extend the path.
        share: What the sources have in common: ``"all"`` parameters, the ``"causal"`` margin
            of the outcome, or only the ``"effect"``, which is the terms with the treatment.
        criterion: ``"loo"``, ``"waic"`` or ``"analytic"``, which needs no draws.
        posterior: ``"normal"`` combines the two fits; ``"laplace"`` finds the exact mode and
            curvature; ``"mcmc"`` samples the exact posterior.
        prior: ``None`` for flat, or a `NormalPrior`.
        missing: ``"error"``; ``"drop"`` to drop and count incomplete rows; or ``"impute"``.
        draws: The number of posterior draws at each eta, over all chains.
        seed: The same seed gives the same result.
        backend: ``"auto"``, ``"python"`` or ``"r"``. The default is the environment variable
            ``PYCAUSL_FUSION_BACKEND``, or else ``"auto"``.
        chains: The number of MCMC chains.
        imputations: The number of sets that ``missing="impute"`` makes.
        progress: Whether MCMC shows a bar. By default it does on a terminal or in a notebook.
    """
    checked_model(model)
    options = Options(
        eta=eta,
        grid=grid,  # type: ignore[arg-type]
        share=share,
        criterion=criterion,
        posterior=posterior,
        prior=prior,
        missing=missing,
        draws=draws,
        seed=seed,
        backend=backend,
        chains=chains,
        imputations=imputations,
    )
    trials = _sets(trial, TRIAL)
    externals = [s._estimate if isinstance(s, Fit) else s for s in _sets(external, EXTERNAL)]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    if options.missing == "impute":
        trials, externals, notes, doubts = complete(model, trials, externals, options)
    result = Result(run(model, trials, externals, options, progress, notes, doubts))
    warn(result.warnings)
    return result


def _sets(given: Any, source: str) -> list[Any]:
    sets = list(given) if isinstance(given, list | tuple) else [given]
    if not sets:
        raise InputError(f"The {source} is an empty list. Give a data frame, or its imputed sets.")
    return sets
