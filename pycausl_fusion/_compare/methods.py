"""Each method's estimates, with a note on how far they can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._compare import shrinkage
from pycausl_fusion._compare.source_estimates import SourceEstimates, Target
from pycausl_fusion._compare.trial import FEW_EVENTS
from pycausl_fusion._compare.wald import CannotApply, Wald
from pycausl_fusion._errors import InputError, listed, suggestion

UNADJUSTED, TRIAL_FIT, POWER = "trial unadjusted", "trial frugal fit", "power likelihood"
_NO_INTERVAL = "No valid interval: the weight is estimated, and the bias is unknown."
_FEWEST_STRATA = 3


class Answer(NamedTuple):
    values: Array  # groups × (estimate, sd, lower, upper)
    notes: list[str]  # for each group
    eta: float = np.nan


def _plain(values: Array, note: str, eta: float) -> Answer:
    return Answer(values, [note] * len(values), eta)


def _wald(
    evidence: SourceEstimates, target: Target, found: Wald, doubts: Iterable[str] = ()
) -> Answer:
    values, notes = found.values(target.scale, target.level), []
    shared = list(dict.fromkeys(doubts))
    for row, sparse in zip(values, evidence.trials[0].sparse(target.codes[0]), strict=True):
        if np.isnan(row[0]):
            scale = "" if target.scale == "difference" else ", or a mean that has no ratio"
            notes.append(f"Cannot apply: an arm has too few rows{scale}.")
        elif np.isnan(row[2]):
            notes.append("No valid interval: an arm has one row, or the outcome does not vary.")
        else:
            few = f"An arm has under {FEW_EVENTS} events or non-events, so the interval is rough."
            notes.append(" ".join([*shared, *([few] if sparse else [])]))
    return Answer(values, notes)


def _unadjusted(evidence: SourceEstimates, target: Target) -> Answer:
    return _wald(evidence, target, evidence.unadjusted(target))


def _aipw(evidence: SourceEstimates, target: Target) -> Answer:
    found = evidence.aipw(target)
    return _wald(evidence, target, found, (d for t in evidence.trials for d in t.aipw_doubts))


def _cautions(evidence: SourceEstimates) -> str:
    return " See the result's warnings." if evidence.fusion.doubts else ""


def _trial_fit(evidence: SourceEstimates, target: Target) -> Answer:
    prior = "" if evidence.fusion.options.prior is None else ", with the prior"
    values = target.effects.values(evidence.fusion.posteriors(0.0))
    return _plain(values, f"eta = 0{prior}.{_cautions(evidence)}", 0.0)


def _power(evidence: SourceEstimates, target: Target) -> Answer:
    fusion = evidence.fusion
    mean = " on average" if len(set(fusion.etas)) > 1 else ""
    how = "fixed" if fusion.options.eta is not None else "chosen from the data"
    note = f"eta = {fusion.eta:.3g}{mean}, {how}.{_cautions(evidence)}"
    return _plain(target.effects.values(fusion.posteriors()), note, fusion.eta)


def _pooling(evidence: SourceEstimates, target: Target) -> Answer:
    posteriors, kind = evidence.pooled
    other = "" if kind == evidence.fusion.options.posterior else f", by the {kind} posterior"
    doubts = [doubt for posterior in posteriors for doubt in posterior.doubts]
    note = f"eta = 1{other}. The interval holds only if the external data is unbiased."
    return _plain(target.effects.values(posteriors), " ".join([note, *doubts[:1]]), 1.0)


def _test_then_pool(evidence: SourceEstimates, target: Target) -> Answer:
    p = evidence.fusion.conflict.p_value
    if np.isnan(p):
        raise CannotApply("the test of agreement could not be computed.")
    pool = p >= evidence.alpha
    values, _, eta = (_pooling if pool else _trial_fit)(evidence, target)
    shown = "< 0.001" if p < 0.001 else f"= {p:.2g}"
    verdict = "Pooled" if pool else "Not pooled"
    return _plain(values, f"{verdict}: p {shown}. The interval ignores the test.", eta)


def _points(estimates: Array, scale: str, notes: list[str]) -> Answer:
    values = np.full((len(estimates), 4), np.nan)
    values[:, 0] = estimates if scale == "difference" else np.exp(estimates)
    return Answer(values, notes)


def _oberst(evidence: SourceEstimates, target: Target) -> Answer:
    external, trial = target.external_fit, target.trial_fit
    gap = external.estimate - trial.estimate
    weights = shrinkage.oberst(gap, trial.variance, external.variance)
    notes = [
        "Cannot apply: a source cannot estimate this effect alone."
        if np.isnan(weight)
        else f"External weight {weight:.2f}. {_NO_INTERVAL}"
        for weight in weights
    ]
    return _points(trial.estimate + weights * gap, target.scale, notes)


def _shrunk(
    rule: Callable[[Array, Array], Array], evidence: SourceEstimates, target: Target
) -> Answer:
    strata = evidence.strata
    if strata is None or strata.size < _FEWEST_STRATA:
        raise CannotApply(f"it needs {_FEWEST_STRATA} strata or more. Give them with strata=.")
    if target.scale != "difference":
        raise CannotApply('it is defined for scale="difference".')
    external, trial = strata.external_fit, evidence.unadjusted(strata)
    gap = external.estimate - trial.estimate
    for unusable, reason in (
        (~(trial.variance > 0), "the trial has too few rows, or a constant outcome,"),
        (np.isnan(gap), "the external data cannot estimate the effect"),
    ):
        if unusable.any():
            raise CannotApply(f"{reason} in stratum {listed(strata.effects.index[unusable], 3)}.")
    weights = rule(gap, trial.variance)
    counts = np.zeros((target.size, strata.size))
    np.add.at(counts, (np.concatenate(target.codes), np.concatenate(strata.codes)), 1)
    if np.any(np.count_nonzero(counts, axis=0) > 1):
        raise CannotApply("each stratum must lie within one group of by.")
    shares = counts / counts.sum(axis=1, keepdims=True)
    notes = [f"External weight {weight:.2f}. {_NO_INTERVAL}" for weight in shares @ weights]
    return _points(shares @ (trial.estimate + weights * gap), target.scale, notes)


_METHODS: dict[str, Callable[[SourceEstimates, Target], Answer]] = {
    UNADJUSTED: _unadjusted,
    "trial AIPW": _aipw,
    TRIAL_FIT: _trial_fit,
    POWER: _power,
    "naive pooling": _pooling,
    "test-then-pool": _test_then_pool,
    "Oberst": _oberst,
    "Green-Strawderman 1": partial(_shrunk, shrinkage.green_strawderman_1),
    "Green-Strawderman 2": partial(_shrunk, shrinkage.green_strawderman_2),
    "Rosenman 1": partial(_shrunk, shrinkage.rosenman_1),
    "Rosenman 2": partial(_shrunk, shrinkage.rosenman_2),
}
ALL = tuple(_METHODS)
FIRST_RELEASE = ALL[:11]
USUAL = tuple(name for name, method in _METHODS.items() if not isinstance(method, partial))
TRIAL_ONLY = ALL[:3]


def named(methods: object) -> tuple[str, ...]:
    """The methods' own spellings. Case, spaces, hyphens and underscores do not matter."""
    given = [methods] if isinstance(methods, str) else methods
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"methods must be 'all' or a list from {listed(ALL, 20)}.")
    known = {_folded(name): (name,) for name in ALL} | {"all": ALL}
    for name in (name for name in given if _folded(name) not in known):
        raise InputError(
            f"{name!r} is not a method.{suggestion(name, ALL)} Use {listed(ALL, 20)}, or 'all'."
        )
    return tuple(dict.fromkeys(name for each in given for name in known[_folded(each)]))


def _folded(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def answer(method: str, evidence: SourceEstimates, target: Target) -> Answer:
    try:
        return _METHODS[method](evidence, target)
    except CannotApply as reason:
        return _plain(np.full((target.size, 4), np.nan), f"Cannot apply: {reason}", np.nan)
