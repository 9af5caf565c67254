"""`ll_frugal`'s arguments as a sample and a parameter vector."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._errors import InputError
from pycausl_fusion._mirror import arguments
from pycausl_fusion._mirror.margins import sample_of
from pycausl_fusion._mirror.parts import Parts
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._simulation.predictors import coefficients
from pycausl_fusion._simulation.simulator import copula_of


def read(
    pars: Any, dat: pd.DataFrame, formulas: Any, family: Any, link: Any, kwd: str
) -> tuple[Sample, Array]:
    parts, fitted = _parts(pars, formulas, family, link, kwd)
    covariates, _, outcomes = parts.groups
    if len(outcomes) > 1 or not covariates:
        raise InputError("ll_frugal takes one outcome, and one covariate or more.")
    copula: Copula | Mapping[str, Copula]
    if fitted or arguments.is_wide(parts.own(kwd).get("beta")):
        text, copula, betas = parts.joint()
    else:
        ties = parts.pair_ties(outcomes[0])
        if {tie.to for tie in ties} != set(covariates) or len({t.formula for t in ties}) > 1:
            raise InputError(
                "ll_frugal needs one copula formula for all covariates, and a formula for every "
                "variable that confounds the treatment."
            )
        text, copula = ties[0].formula, {tie.to: copula_of(tie) for tie in ties}
        betas = {(tie.to, outcomes[0]): tie.beta for tie in ties}
    names = [*covariates, *outcomes]
    margins = {name: parts.margins[name] for name in names}
    families = {name: parts.family_of(name) for name in names}
    sample = sample_of(dat, margins, families, text, copula, None if fitted else outcomes[0])
    return sample, _values(sample, parts, betas)


def _parts(pars: Any, formulas: Any, family: Any, link: Any, kwd: str) -> tuple[Parts, bool]:
    """The four parts, and whether the formulas were instead laid out as for fit_causl."""
    entries = arguments.as_list(formulas)
    flat = all(isinstance(entry, str) for entry in entries)
    # Four formulas are three margins and a copula only if its beta has a column for each pair.
    copula = arguments.mapping(f"pars[{kwd!r}]", arguments.entry("pars", pars, kwd))
    wide = arguments.is_wide(copula.get("beta"))
    if not flat or len(entries) < 3 or (len(entries) == 4 and not wide):
        return Parts(formulas, family, pars, link, kwd), False

    def regrouped(each: list[Any]) -> list[Any]:
        return [each[: len(entries) - 2], [], each[len(entries) - 2], *each[len(entries) - 1 :]]

    for what, given, size in (("family", family, len(entries)), ("link", link, len(entries) - 1)):
        if not isinstance(given, Mapping | None) and len(arguments.as_list(given)) != size:
            raise InputError(f"{what} must have {size} entries for these formulas.")
    family = None if family is None else regrouped(arguments.as_list(family))
    link = link if isinstance(link, Mapping | None) else regrouped(arguments.as_list(link))
    return Parts(regrouped(entries), family, pars, link, kwd), True


def _values(sample: Sample, parts: Parts, betas: Mapping[tuple[str, str], Any]) -> Array:
    coding, layout = sample.coding, sample.coding.layout
    values = np.zeros(layout.size)

    def put(beta: Any, formula: int, predictors: tuple[int, ...]) -> None:
        terms, written = coding.terms[formula], coding.structure.formulas[formula]
        rows = coefficients(beta, terms, len(predictors), written)
        for k, row in zip(predictors, rows, strict=True):
            values[layout.predictors[k].at] = row

    for i, margin in enumerate(layout.margins):
        what, own = f"pars[{margin.name!r}]", parts.own(margin.name)
        put(arguments.beta(arguments.entry(what, own, "beta")), i, margin.locations)
        if margin.phi is not None:
            phi = arguments.entry(what, own, "phi")
            if not isinstance(phi, Real) or not 0 < float(phi) < np.inf:
                raise InputError(f"{what} has phi={phi!r}. Give a positive number.")
            values[layout.predictors[margin.phi].at] = phi
    for (i, j), k in layout.pairs.items():
        a, b = layout.margins[i].name, layout.margins[j].name
        put(betas[a, b] if (a, b) in betas else betas[b, a], -1, (k,))
    return values
