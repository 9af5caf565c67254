"""The other half of r_scripts/fuse.R. The two exchange .rds files, so R needs no package."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._api.fit import Fit, estimate_of
from pycausl_fusion._api.fuse import fuse
from pycausl_fusion._cli import output, sources
from pycausl_fusion._errors import FusionError, InputError, warn
from pycausl_fusion._files.reading import harmonise
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.r import data_frames, session
from pycausl_fusion._files.reading.r.objects import RObject, load
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.prior import NormalPrior

COMMAND = "from-r"
_VECTORS = ("covariates", "grid", "by")
_WHOLE = ("draws", "seed", "chains", "imputations")
_REWORDINGS = (
    (r"FrugalModel\(", "fuse("),
    (r"families=\{('[^']*'): \.\.\.\}", r"families = c(\1 = ...)"),
    (r"pd\.to_numeric", "as.numeric()"),
    (r"pd\.Categorical with its categories", "factor with its levels"),
    (r"make it a categorical\.", "make it a factor."),
    (r"pd\.qcut", "cut()"),
    (r"a number or NaN\.", "a number or NA."),
)


def serve(folder: str) -> int:
    """Answer request.rds with reply.rds."""
    import rdata

    request = load(Path(folder, "request.rds").read_bytes(), DataFile("The request from R"))
    with output.caught() as doubts:
        try:
            reply = _answer(dict(request.items()))
        except FusionError as error:
            message = str(error)
            for python, r in _REWORDINGS:
                message = re.sub(python, r, message)
            reply = {"error": message, "is_input": isinstance(error, InputError)}
    reply["warnings"] = np.array(doubts, dtype=str)
    rdata.write_rds(Path(folder, "reply.rds"), reply, compression=None)
    return 0


def _arguments(group: RObject) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, item in group.items():
        values = item.values()
        if name in _WHOLE:  # R's numbers are doubles
            values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
        keys = (
            item.attribute("names").values()
            if name in ("families", "copula_family", "prior")
            else []
        )
        if keys:
            found[name] = dict(zip(keys, values, strict=True))
        else:
            found[name] = values[0] if len(values) == 1 and name not in _VECTORS else values
    return found


def _sources(request: dict[str, RObject], model: FrugalModel) -> tuple[list[Any], list[Any]]:
    """The trial's data frames, and the external ones or the saved fits that their paths name."""
    externals = [
        item if data_frames.is_table(item) else _saved_fit(item.values()[0])
        for _, item in request["external"].items()
    ]
    fit = next((each for each in externals if isinstance(each, Fit)), None)
    reader = session.Reader(model, fit and harmonise.of_coding(estimate_of(fit).coding))
    trials = [reader.frame(item, "The trial") for _, item in request["trial"].items()]
    frames = [e if isinstance(e, Fit) else reader.frame(e, "The external data") for e in externals]
    warn(reader.notes)
    return trials, frames


def _saved_fit(path: str) -> Fit:
    if (fit := sources.saved_fit(path)) is None:
        raise InputError(f"{path} is not a saved fit. Read data into a data frame first.")
    return fit


def _answer(request: dict[str, RObject]) -> dict[str, Any]:
    model, options, effect, files = (
        _arguments(request[name]) for name in ("model", "options", "effect", "files")
    )
    if "prior" in options:
        options["prior"] = NormalPrior(**options["prior"])
    inputs = [item.values()[0] for _, item in request["external"].items() if item.is_atomic]
    sources.check_outputs(files, inputs)
    frugal = FrugalModel(**model)
    result = fuse(frugal, *_sources(request, frugal), **options)
    reply = {
        "eta": result.eta,
        "etas": np.array(result.etas),
        "effect": _table(result.effect(**effect)),
        "trial_only": _table(result.effect(**effect, eta=0)),
        "path": _table(result.path),
        "table": _table(result.table(effect["level"])),
        "conflict": _table(result.conflict()),
        "backend": result.backend,
        "summary": str(result),
    }
    if "save" in files:
        result.save(files["save"])
    if "report" in files:
        result.report(files["report"], **effect)
    return reply


def _table(table: pd.DataFrame) -> dict[str, Any]:
    """Names apart from columns, since a group may have the name of a column."""
    keys = table.index.to_frame() if any(table.index.names) else pd.DataFrame()
    named = [*keys.items(), *table.items()]
    return {
        "names": np.array([name for name, _ in named], dtype=str),
        "columns": [_vector(series) for _, series in named],
    }


def _vector(series: pd.Series) -> Any:
    kind = series.dtype.kind
    return series.to_numpy(dtype=bool if kind == "b" else float if kind in "iuf" else str)
