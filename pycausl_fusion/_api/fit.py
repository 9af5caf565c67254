"""`fit`, and the `Fit` that it returns."""

from __future__ import annotations

import os

import pandas as pd

from pycausl_fusion._backends import choice
from pycausl_fusion._checks import one_of
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._files.saving import save_fit
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import FrugalModel, checked_model
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample
from pycausl_fusion._report import sections, summary


class Fit:
    """A maximum likelihood fit of one source, made by `fit`. It holds no patient rows."""

    def __init__(self, estimate: Estimate, reason: str) -> None:
        self._estimate, self._reason = estimate, reason

    @property
    def model(self) -> FrugalModel:
        """The model that was fitted."""
        return self._estimate.coding.model

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return self._estimate.loglik

    @property
    def converged(self) -> bool:
        """False if no finite maximum was found, as under separation."""
        return self._estimate.converged

    @property
    def rows(self) -> int:
        """The number of rows that were fitted."""
        return self._estimate.rows

    @property
    def dropped(self) -> int:
        """The number of rows that ``missing="drop"`` left out."""
        return self._estimate.dropped

    @property
    def backend(self) -> str:
        """``"python"`` or ``"r"``: the one that ran."""
        return self._estimate.backend

    @property
    def backend_reason(self) -> str:
        """Why that back end ran."""
        return self._reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the fit."""
        return self._estimate.doubts

    def table(self) -> pd.DataFrame:
        """``estimate``, ``se`` and ``sandwich_se`` by (block, term); NaN if not identified."""
        return self._estimate.table()

    def covariance(self, *, sandwich: bool = False) -> pd.DataFrame:
        """The inverse observed information, or the sandwich, of the identified parameters."""
        estimate = self._estimate
        index = estimate.coding.layout.index()[estimate.free]
        matrix = estimate.sandwich if sandwich else estimate.covariance
        return pd.DataFrame(matrix, index=index, columns=index, copy=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `load` reads. The file holds no patient rows."""
        save_fit(self._estimate, self._reason, path)

    def __repr__(self) -> str:
        return sections.as_text(summary.of_fit(self._estimate, self._reason))

    def _repr_html_(self) -> str:
        return sections.as_html(summary.of_fit(self._estimate, self._reason))


def fit(
    model: FrugalModel,
    data: pd.DataFrame,
    backend: str | None = None,
    *,
    coding: Fit | pd.DataFrame | None = None,
    missing: str = "error",
) -> Fit:
    """Fit a frugal model to one source by maximum likelihood.

    Args:
        model: The model.
        data: The rows. They are never changed.
        backend: ``"auto"``, ``"python"`` or ``"r"``. The default is the environment variable
            ``PYCAUSL_FUSION_BACKEND``, or else ``"auto"``.
        coding: When ``data`` is external: the trial's fit, or the trial itself, whose factor
            levels and transforms are to be used. `fuse` takes such a fit in place of the rows.
        missing: ``"error"``, or ``"drop"`` to drop and count rows with a missing value.
    """
    checked_model(model)
    choice.requested(backend)
    drop = one_of("missing", missing, ("error", "drop")) == "drop"
    if coding is None:
        sample = Sample.of(model, data, "data", drop=drop)
    else:
        sample = Sample.of(model, data, EXTERNAL, drop=drop, coding=_coding(model, coding, drop))
    identified = identify(sample)
    engine, reason = choice.for_fitting(backend, [identified])
    found = Fit(engine.fit(identified), reason)
    warn(found.warnings)
    return found


def _coding(model: FrugalModel, trial: Fit | pd.DataFrame, drop: bool) -> Coding:
    if not isinstance(trial, Fit):
        return Sample.of(model, trial, TRIAL, drop=drop).coding
    coding = trial._estimate.coding
    if (difference := coding.model_difference(model)) is not None:
        raise InputError(
            f"The model is not the one that coding= was fitted with: {difference}. "
            "Use that fit's own, as in fit(trial_fit.model, external, coding=trial_fit)."
        )
    return coding


def estimate_of(fit: Fit) -> Estimate:
    return fit._estimate
