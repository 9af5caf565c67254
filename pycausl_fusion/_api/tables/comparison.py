"""The table that `Result.compare` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pycausl_fusion._compare.table import HEADER
from pycausl_fusion._mends import plain
from pycausl_fusion._plots import forest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(pd.DataFrame):
    """A data frame with a row for each method, whose ``plot`` is a forest plot.

    The columns are ``estimate``, ``sd``, ``lower``, ``upper``, ``relative_width`` and ``note``.
    Where a number is NaN, the note says why.
    """

    @property
    def _constructor(self) -> type[Comparison]:
        return Comparison

    def plot(self) -> Figure:  # type: ignore[override]
        """A matplotlib figure of these rows' estimates and intervals."""
        return forest.plot(self)

    def __repr__(self) -> str:
        # pandas would cut the notes short, so they go below the numbers.
        if list(self.columns) != HEADER or not 0 < len(self) <= 60:
            return repr(pd.DataFrame(self))
        notes = [
            f"{', '.join(map(str, key)) if isinstance(key, tuple) else key}: {plain(note)}"
            for key, note in self["note"].items()
            if note
        ]
        numbers = self[HEADER[:-1]].to_string(float_format="{:.4g}".format)
        return "\n".join([numbers, *([""] if notes else []), *notes])

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_colwidth", None):
            return pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
