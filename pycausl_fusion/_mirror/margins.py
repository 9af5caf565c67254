"""causl's margins and copula as a `FrugalModel`, for fits and likelihoods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._model.structure import Structure

_ARM = "(no treatment)"


class _Untreated(FrugalModel):
    """causl singles out no treatment, so a column that no formula uses stands in for one."""

    @cached_property
    def _structure(self) -> Structure:
        return _UntreatedStructure(self)


class _UntreatedStructure(Structure):
    def check_roles(self) -> None:
        model = self.model
        FrugalModel(f"{model.outcome} + `{_ARM}`", _ARM, model.covariates, model.copula)


def sample_of(
    dat: pd.DataFrame,
    formulas: Mapping[str, Formula],
    families: Mapping[str, Family],
    copula_formula: str,
    copula: Copula | Mapping[str, Copula],
    outcome: str | None = None,
) -> Sample:
    """A mapping of copulas ties `outcome` to each covariate in its order."""
    _checks.data_frame("data", dat)
    outcome = outcome or _unrelated(formulas)
    paired = isinstance(copula, Mapping)
    others = list(copula) if isinstance(copula, Mapping) else [n for n in formulas if n != outcome]
    model = _Untreated(
        formulas[outcome].text,
        _ARM,
        [formulas[name].text for name in others],
        copula_formula,
        families,
        copula,
        "pairs" if paired else "joint",
    )
    arms: dict[str, Any] = {_ARM: 0}
    sample = Sample.of(model, dat.assign(**arms), "data", drop=True)
    if sample.dropped:
        warn([f"{sample.dropped:,} row(s) with a missing value were dropped."], stacklevel=5)
    arm = np.zeros(len(dat))
    arm[0 if sample.kept is None else np.argmax(sample.kept)] = 1
    return replace(sample, given=sample.given.assign(**{_ARM: arm}))


def _unrelated(formulas: Mapping[str, Formula]) -> str:
    """A response that is in a copula pair with every other, which is what an outcome is."""
    used = {name for formula in formulas.values() for name in formula.columns}
    for name, formula in formulas.items():
        if name not in used and formulas.keys().isdisjoint(formula.columns):
            return name
    raise InputError(
        "Every response is on the right of a formula, or has another on its own right, so none "
        "can be the outcome. Take the covariates out of the outcome's formula."
    )
