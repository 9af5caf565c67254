"""The table that `Result.risk` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pycausl_fusion._plots import risk as risk_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Risk(pd.DataFrame):
    """A data frame with a row for each bias in the external outcomes.

    The columns are ``bias``, the mean ``eta``, ``mse_ratio`` (the mean squared error over the
    trial's own), ``coverage`` and ``type_1_error``. With named sources, ``source`` says which is
    biased. A selection or a copy is a plain data frame.
    """

    @property
    def verdict(self) -> str:
        """The worst case over either arm or both, in words."""
        return str(self.attrs["verdict"])

    def plot(self) -> Figure:  # type: ignore[override]
        """A matplotlib figure of eta, the MSE and coverage along the bias."""
        return risk_plot.plot(self)
