"""Rows with the same likelihood as a published summary, for a design to resample."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion._errors import InputError
from pycausl_fusion._mends import argument
from pycausl_fusion._model.arms import TWO_ARMS
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.structure import structure
from pycausl_fusion._posterior.summary_likelihood import Summary

_FAMILIES = {"count": "binomial", "mean": "gaussian"}
_MOST_ROWS = 10**6


def published_rows(model: FrugalModel, summary: Summary) -> pd.DataFrame:
    parts, given = structure(model), summary.given
    family, wanted = parts.given_families.get(parts.response), _FAMILIES.get(summary.kind)
    plain = len(parts.columns) == 2 and model.treated is None and model.event is None
    if not (plain and wanted and (family is None or family.name == wanted)):
        raise InputError(
            f"A design cannot simulate patients from {summary!r} under this model. A summary "
            "serves if it is a binary outcome's n and events, or a Gaussian one's n, mean and "
            "sd, and the model has only the outcome and the treatment, with no "
            + argument("treated")
            + " or "
            + argument("event")
            + ". Otherwise give rows, simulated if need be."
        )
    count = int(given["n"])
    if not given.get("events", 0) <= count <= _MOST_ROWS:
        raise InputError(
            f"{summary!r} cannot be used. Give n of at least the events and at most {_MOST_ROWS:,}."
        )
    if summary.kind == "count":
        outcome = (np.arange(count) < given["events"]).astype(int)
    else:
        scores = special.ndtri((np.arange(count) + 0.5) / count)
        outcome = given["mean"] + given["sd"] * scores / scores.std(ddof=1)
    return pd.DataFrame({parts.response: outcome, model.treatment: TWO_ARMS.code(summary.arm)})
