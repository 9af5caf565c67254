"""Which back end runs, and why.

Only running causl shows whether it succeeds, so the fits and the draws are made while choosing.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.interface import Backend
from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._backends.r import fitting, limits, probe
from pycausl_fusion._backends.r.backend import RBackend
from pycausl_fusion._backends.r.limits import Declined
from pycausl_fusion._backends.r.simulation import CauslCall
from pycausl_fusion._checks import one_of
from pycausl_fusion._errors import FusionError, InputError, warn
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._mends import Message, argument
from pycausl_fusion._model.sample import TRIAL, Sample
from pycausl_fusion._simulation.inputs import SimulationInputs

VARIABLE = "PYCAUSL_FUSION_BACKEND"
_PYTHON = argument("backend", "python")
_NAMES = ("auto", "python", "r")
_T = TypeVar("_T")


class Choice(NamedTuple):
    backend: Backend
    reason: str


class _Unavailable(Exception):
    pass


def requested(name: str | None) -> str:
    """The argument, or else the environment's default."""
    if name is not None:
        return one_of("backend", name, _NAMES)
    return one_of(VARIABLE, os.environ.get(VARIABLE, "").strip().lower() or "auto", _NAMES)


def for_simulation(name: str | None, request: SimulationInputs) -> Choice:
    def in_r(auto: bool) -> Backend:
        _require()
        plan = CauslCall.of(request)
        _require("causl", seconds=plan.seconds if auto else 0.0)
        columns, warned = plan.run()
        if auto and warned:
            raise Declined(warned[0])
        warn(warned, stacklevel=6)
        return RBackend(drawn=(request, columns))

    return _choice(name, in_r)


def for_fitting(name: str | None, identifications: Sequence[Identification]) -> Choice:
    """The back end that fits these samples and scores their likelihoods."""

    def in_r(auto: bool) -> Backend:
        limits.check_fit(identifications[0].sample.coding)
        if any(identified.sample.weights for identified in identifications):
            raise Declined("causl does not weight rows")
        scored = any(identified.sample.source == TRIAL for identified in identifications)
        seconds = sum(map(limits.seconds, identifications)) if auto else 0.0
        _require("causl", *["loo"] * scored, seconds=seconds)
        backend = RBackend()
        for identified in identifications:
            fit = fitting.fit(identified)
            if auto and (warnings := fit.warnings[len(identified.warnings) :]):
                raise Declined(warnings[0].split(": ")[0].split(", so ")[0])
            backend.fits.append((identified, fit))
        return backend

    return _choice(name, in_r)


def for_scoring(name: str | None) -> Choice:
    def in_r(auto: bool) -> Backend:
        _require("loo")
        return RBackend()

    return _choice(name, in_r)


def pointwise(name: str | None, sample: Sample, values: Array) -> tuple[Array, str, str]:
    """Each row's log-likelihood at natural parameters, the back end that gave it, and why."""

    def in_r(auto: bool) -> Array:
        limits.check_likelihood(sample.coding)
        _require("causl")
        loglik = fitting.pointwise(sample, values)
        warnings = fitting.inexact(sample, values, loglik)
        if auto and warnings:
            raise Declined(warnings[0].split(": ")[0])
        warn(warnings, stacklevel=6)
        return loglik

    loglik, reason = _attempt(name, in_r)
    if loglik is not None:
        return loglik, "r", reason
    return Likelihood(sample).pointwise(sample.coding.layout.working(values)), "python", reason


def _choice(name: str | None, in_r: Callable[[bool], Backend]) -> Choice:
    backend, reason = _attempt(name, in_r)
    return Choice(backend or PythonBackend(), reason)


def _attempt(name: str | None, in_r: Callable[[bool], _T]) -> tuple[_T | None, str]:
    """R's answer, or None where Python is to run, and the reason."""
    wanted = requested(name)
    asked = "as requested" if name is not None else f"as {VARIABLE} requests"
    if wanted == "python":
        return None, asked
    if wanted == "auto":
        try:
            return in_r(True), "R is usable and can handle this"
        except (_Unavailable, Declined, FusionError) as obstacle:
            return None, str(obstacle)
    try:
        return in_r(False), asked
    except Declined as obstacle:
        raise InputError(
            Message("The R back end cannot be used for this: ", obstacle, ". Use ", _PYTHON, ".")
        ) from None
    except _Unavailable as obstacle:
        raise FusionError(
            f"The R back end is not available: {obstacle}. pycausl_fusion.doctor() says how to "
            "mend that; " + _PYTHON + " needs no R."
        ) from None


def _require(*packages: str, seconds: float = 0.0) -> None:
    """R is started only when a package is named and the job is small enough."""
    problem = probe.absence()
    if problem is None and seconds > limits.PATIENCE:
        problem = "R would be slow for a problem of this size"
    if problem := problem or probe.problem(packages):
        raise _Unavailable(problem)
