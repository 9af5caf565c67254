"""Fits and likelihoods by causl."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.r import limits, session
from pycausl_fusion._backends.r.causl_model import CauslModel
from pycausl_fusion._fitting.diagnostics import diagnose
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._fitting.mle import jackknife
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import Sample

_SAME = 1e-6  # in a row's log-likelihood


def pointwise(sample: Sample, values: Array) -> Array:
    """Each row's log-likelihood by causl's own function, at parameters on the natural scale."""
    limits.check_likelihood(sample.coding)
    problem = CauslModel.plain(sample)
    reply = session.call("frugal_loglik", model=problem.model, par=values @ problem.mix)
    return np.broadcast_to(reply.value, sample.size).astype(float)


def fit(identified: Identification) -> Estimate:
    limits.check_fit(identified.sample.coding)
    problem = CauslModel.scaled(identified)
    return estimate(identified, problem, *session.call("fit_frugal", model=problem.model))


def estimate(
    identified: Identification,
    problem: CauslModel,
    fitted: Mapping[str, Any],
    warned: Sequence[str],
) -> Estimate:
    """R's answer on our scale, with every reason to doubt it."""
    sample, free = identified.sample, identified.free
    likelihood, layout = Likelihood(sample), sample.coding.layout
    values = problem.shift + problem.mix @ fitted["par"]
    loglik = fitted["loglik"] + problem.jacobian
    # A step in log phi has no units.
    step = np.where(layout.is_phi[:, None], problem.mix != 0, problem.mix) @ fitted["step"]
    subject = f"causl's fit to the {sample.source}"
    failures = diagnose(likelihood, step, bool(fitted["converged"][0]), subject)
    back = np.linalg.inv(problem.mix[free])
    return Estimate.of(
        identified,
        values[free],
        back.T @ fitted["information"] @ back,
        back.T @ fitted["meat"] @ back,
        loglik=float(loglik.sum()),
        converged=not failures,
        backend="r",
        warnings=[*(failures or inexact(sample, values, loglik)), *warned],
        jackknife=None if failures else jackknife(likelihood, layout.working(values), free),
    )


def inexact(sample: Sample, values: Array, loglik: Array) -> list[str]:
    """A warning if causl's log-likelihoods are not the model's."""
    exact = Likelihood(sample).pointwise(sample.coding.layout.working(values))
    rows = int(np.sum(~np.isclose(loglik, exact, rtol=0, atol=_SAME)))
    if not rows:
        return []
    return [
        f"causl's likelihood is not exact in {rows:,} row(s) of the {sample.source}: it cuts off "
        "the far tails, from about 5.5 standard deviations. Look for outliers, or use "
        + argument("backend", "python")
        + "."
    ]
