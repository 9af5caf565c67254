"""Table 1 of Lin, Tarp and Evans (arXiv:2304.02339), and a study in the same layout."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pycausl_fusion._compare.methods import POWER, TRIAL_FIT

FIGURE_2_OMEGAS = (0.0, 0.5, 1.0)
_ESTIMANDS = ("ATE", "C=1", "C=0")
_CELLS = [
    ("ATE", "eta"),
    *((estimand, measure) for estimand in _ESTIMANDS for measure in ("coverage", "power")),
    *((estimand, "mse_reduction") for estimand in _ESTIMANDS),
]
_PERCENT = {
    0.0: (80, 95, 85, 95, 78, 96, 31, 54, 49, 63),
    0.1: (78, 98, 87, 97, 80, 95, 36, 58, 53, 63),
    0.2: (79, 94, 89, 94, 80, 95, 41, 49, 45, 57),
    0.3: (69, 94, 91, 93, 85, 94, 41, 43, 38, 49),
    0.4: (47, 91, 89, 95, 80, 94, 40, 26, 28, 39),
    0.5: (27, 92, 83, 94, 76, 95, 32, 14, 16, 34),
    0.7: (13, 94, 73, 94, 65, 94, 27, 10, 10, 15),
    0.8: (10, 93, 78, 96, 67, 94, 29, 5, 17, 6),
    1.0: (8, 93, 72, 95, 61, 94, 26, 1, 8, 9),
}
_NO_FUSION = (94, 57, 94, 52, 94, 18)


def table1(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell of Table 1: `value` and `mcse` from the summary, and the `paper`'s.

    The trial is the same at every omega, so its own fit is given once, with no omega.
    """
    by_key = summary.set_index(["method", "drift", "estimand"]).to_dict("index")
    omegas, blank = summary["drift"].unique(), [np.nan] * len(_CELLS)
    lines = [(POWER, omega, _CELLS, _PERCENT.get(omega, blank)) for omega in omegas]
    rows = []
    for method, omega, cells, published in [
        *lines,
        (TRIAL_FIT, omegas[0], _CELLS[1:7], _NO_FUSION),
    ]:
        for (estimand, measure), percent in zip(cells, published, strict=True):
            ours = by_key.get((method, omega, estimand), {})
            numbers = [ours.get(name, np.nan) for name in (measure, f"{measure}_mcse", "failed")]
            shown = omega if method == POWER else np.nan
            rows.append((method, shown, estimand, measure, *numbers, percent / 100))
    columns = ["method", "omega", "estimand", "measure", "value", "mcse", "failed", "paper"]
    return pd.DataFrame(rows, columns=columns)
