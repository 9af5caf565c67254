"""The other half of r_scripts/fuse.R. The two exchange .rds files, so R needs no package."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pycausl_fusion._api.fuse import fuse
from pycausl_fusion._cli import output, sources
from pycausl_fusion._errors import FusionError, InputError
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.prior import NormalPrior

if TYPE_CHECKING:
    from pycausl_fusion._files.reading.r.data_frames import Value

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

    from pycausl_fusion._files.reading.r.data_frames import parse

    request = parse(Path(folder, "request.rds").read_bytes(), DataFile("The request from R"))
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


def _arguments(group: Value) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, item in group.items():
        values = item.values()
        if name in _WHOLE:  # R's numbers are doubles
            values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
        keys = item.strings("names") if name in ("families", "copula_family", "prior") else []
        if keys:
            found[name] = dict(zip(keys, values, strict=True))
        else:
            found[name] = values[0] if len(values) == 1 and name not in _VECTORS else values
    return found


def _sets(given: Value, source: str) -> list[Any]:
    """Data frames exactly as they are, with rows counted from 1; or the paths of saved fits."""
    sets: list[Any] = []
    for _, item in given.items():
        if item.is_table:
            frame = item.frame(DataFile(f"The {source}", codes=True))
            sets.append(frame.set_axis(frame.index + 1))
        elif (fit := sources.saved_fit(path := item.values()[0])) is not None:
            sets.append(fit)
        else:
            raise InputError(f"{path} is not a saved fit. Read data into a data frame first.")
    return sets


def _answer(request: dict[str, Value]) -> dict[str, Any]:
    model, options, effect, files = (
        _arguments(request[name]) for name in ("model", "options", "effect", "files")
    )
    if "prior" in options:
        options["prior"] = NormalPrior(**options["prior"])
    inputs = [item.values()[0] for _, item in request["external"].items() if not item.is_table]
    sources.check_outputs(files, inputs)
    trials, externals = (
        _sets(request["trial"], "trial"),
        _sets(request["external"], "external data"),
    )
    result = fuse(FrugalModel(**model), trials, externals, **options)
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
