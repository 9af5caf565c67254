"""A check as a data frame."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion._goodness_of_fit.advice import advice
from pycausl_fusion._goodness_of_fit.check import Check

HEADER = ["kind", "test", "size", "limit", "p_value", "ok", "advice"]


def table(check: Check) -> pd.DataFrame:
    rows, mends = [], []
    for part in check.parts:
        worst, ok = check.worst(part), check.ok(part)
        mends.append("" if ok else advice(check, part))
        rows.append([part.kind, worst.what, worst.size, worst.limit, worst.p_value, ok])
    index = pd.Index([part.name for part in check.parts], name="part")
    return pd.DataFrame(rows, index, HEADER[:-1]).assign(advice=pd.Series(mends, index, object))
