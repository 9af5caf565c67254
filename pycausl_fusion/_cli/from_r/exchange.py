"""One request from R, and its reply."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._cli import advice, output
from pycausl_fusion._data.columns import as_stored
from pycausl_fusion._errors import FusionError, InputError
from pycausl_fusion._mends import Message
from pycausl_fusion._version import __version__

COMMAND = "from-r"


def serve(folder: str) -> int:
    """Answer request.rds with reply.rds."""
    import rdata

    from pycausl_fusion._cli.from_r.answers import answer
    from pycausl_fusion._cli.from_r.request import Request

    request = Request(Path(folder, "request.rds").read_bytes())
    with output.caught() as warnings:
        try:
            reply = answer(request)
        except FusionError as error:
            reply = {"error": str(error), "is_input": isinstance(error, InputError)}
    reply["warnings"] = np.array([advice.in_r(warning) for warning in warnings], dtype=str)
    parts = {k: _part(v) for k, v in reply.items() if v is not None} | {"version": __version__}
    rdata.write_rds(Path(folder, "reply.rds"), parts, compression=None)
    return 0


def _part(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _table(value)
    return advice.in_r(value) if isinstance(value, Message) else value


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
    if kind in "iuf":
        return as_stored(series)
    if kind == "b":
        return series.to_numpy(dtype=bool)
    return np.array([_part(cell) for cell in series.to_numpy(dtype=object)], dtype=str)
