"""`fuse`: the whole analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._api.fit import Fit, estimate_of
from pycausl_fusion._api.result import Result
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import run
from pycausl_fusion._model.frugal_model import FrugalModel, checked_model
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._posterior.source import about, naming
from pycausl_fusion._prepare.imputation.imputation import complete

OneSource: TypeAlias = pd.DataFrame | Fit | Sequence[pd.DataFrame | Fit]


def fuse(
    model: FrugalModel,
    trial: pd.DataFrame | Sequence[pd.DataFrame],
    external: OneSource | Mapping[str, OneSource],
    eta: float | Mapping[str, float] | pd.Series | None = None,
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
    variance: str | None = None,
    weights: str | None = None,
    max_bias: float | None = None,
    max_type_1_error: float | None = None,
) -> Result:
    """Add external data to a trial through a power likelihood.

    Args:
        model: The model of every source.
        trial: The trial's rows, or a list of sets that were imputed elsewhere.
        external: The external rows, with both arms or one; a `Fit` of them; or a list of either
            for imputed sets. Several sources come in a mapping by name, of any of these.
        eta: The power on the external likelihood. ``None`` chooses it by ELPD on the trial.
            With several sources it is one power for all, or a mapping by the same names.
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
        variance: ``"model"`` takes the posterior's spread from the model, and ``"robust"`` from
            the sandwich. The default is ``"robust"`` with ``adjust`` or ``weights``, and
            otherwise ``"model"``.
        weights: A column of the external rows that weights them, as from `prepare.weigh`. Of
            several sources, those that have the column are weighted.
        max_bias: The largest bias in the external outcomes that the interval must allow for, on
            the scale of the outcome's link.
        max_type_1_error: A cap on the two-sided type I error of the 95% interval, at any bias.
    """
    checked_model(model)
    externals = _sources(external)
    fixed = _fixed(eta, externals)
    options = Options(
        eta=eta if fixed is None else max(fixed.values()),  # type: ignore[arg-type]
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
        variance=variance,
        weights=weights,
        max_bias=max_bias,
        max_type_1_error=max_type_1_error,
    )
    trials = _sets(trial, TRIAL)
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    if options.missing == "impute":
        trials, externals, notes, doubts = _completed(model, trials, externals, options)
    result = Result(run(model, trials, externals, options, progress, notes, doubts, fixed))
    warn(result.warnings)
    return result


def _sources(external: Any) -> dict[str | None, list[Any]]:
    """Each source's imputed sets, or that source alone, by name."""
    named = isinstance(external, Mapping)
    if named and not (external and all(isinstance(n, str) and n.strip() for n in external)):
        raise InputError(
            f"A mapping of external sources needs text for each name, and has "
            f'{listed(external) or "none"}. Give, for instance, {{"registry": rows}}.'
        )
    found = {}
    for name, given in external.items() if named else [(None, external)]:
        with naming(name):
            sets = _sets(given, EXTERNAL)
        found[name] = [estimate_of(each) if isinstance(each, Fit) else each for each in sets]
    return found


def _fixed(eta: Any, sources: Mapping[str | None, Any]) -> dict[str, float] | None:
    if not isinstance(eta, Mapping | pd.Series):
        return None
    if None in sources:
        raise InputError(
            "eta is given by name, but the external data is one source with no name. Give one "
            "number, or give the sources in a mapping by the same names."
        )
    if set(eta.keys()) != set(sources):
        raise InputError(
            f"eta names {listed(eta.keys()) or 'nothing'}, but the sources are {listed(sources)}. "
            "Give each source a power, under its own name."
        )
    return {str(n): _checks.proportion(f"eta[{n!r}]", v, ends=True) for n, v in eta.items()}


def _completed(
    model: FrugalModel,
    trials: list[Any],
    externals: Mapping[str | None, list[Any]],
    options: Options,
) -> tuple[list[Any], dict[str | None, list[Any]], list[str], list[str]]:
    """Each source is imputed on its own, just as if it were the only one."""
    if None in externals:
        trials, sets, notes, doubts = complete(model, trials, externals[None], options)
        return trials, {None: sets}, notes, doubts
    if (given := max(map(len, [trials, *externals.values()]))) > 1:
        options = replace(options, imputations=given)
    done, _, notes, doubts = complete(model, trials, [], options)
    found, nothing = {}, complete(model, [], [], options)[2]
    for name, sets in externals.items():
        with naming(name):
            _, found[name], more, worries = complete(model, trials, sets, options)
        notes += about(name, (note for note in more if note not in [*notes, *nothing]))
        doubts += about(name, (doubt for doubt in worries if doubt not in doubts))
    return done, found, [note for note in notes if note not in nothing] or nothing, doubts


def _sets(given: Any, source: str) -> list[Any]:
    sets = list(given) if isinstance(given, list | tuple) else [given]
    if not sets:
        raise InputError(f"The {source} is an empty list. Give a data frame, or its imputed sets.")
    return sets
