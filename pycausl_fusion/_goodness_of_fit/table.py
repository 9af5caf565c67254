"""A check as a data frame."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion._goodness_of_fit.advice import advice
from pycausl_fusion._goodness_of_fit.check import Check

HEADER = ["kind", "test", "size", "limit", "p_value", "ok", "advice"]


def table(check: Check) -> pd.DataFrame:
    rows = []
    for part in check.parts:
        worst, ok = check.worst(part), check.ok(part)
        mend = "" if ok else advice(check, part)
        rows.append([part.kind, worst.what, worst.size, worst.limit, worst.p_value, ok, mend])
    return pd.DataFrame(rows, pd.Index([part.name for part in check.parts], name="part"), HEADER)
