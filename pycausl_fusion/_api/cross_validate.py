"""`cross_validate`: the two back ends, side by side on one analysis."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion._errors import warn
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.frugal_model import FrugalModel, checked_model
from pycausl_fusion._validation.agreement import agreement


def cross_validate(
    model: FrugalModel,
    trial: pd.DataFrame,
    external: pd.DataFrame,
    *,
    grid: list[float] | None = None,
    share: str = "all",
    missing: str = "error",
    draws: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """Run one analysis on both back ends, and measure how far apart they are.

    It needs R, rpy2, loo and causl, and a model that causl can fit; otherwise it raises.

    Args:
        model: The model of both sources.
        trial: The trial's rows.
        external: The external rows.
        grid: The values of eta to search, as in `fuse`.
        share: What the sources have in common, as in `fuse`.
        missing: ``"error"`` or ``"drop"``.
        draws: The number of posterior draws at each eta.
        seed: For the posterior draws and the simulators.

    Returns:
        A row for each quantity, with the largest ``difference``, its ``tolerance``, the ``unit``
        of both, and whether it is ``ok``. ``attrs["notes"]`` says what could not be compared.
    """
    checked_model(model)
    options = Options.among(locals())
    table, warnings = agreement(model, trial, external, options)
    warn(warnings)
    return table
