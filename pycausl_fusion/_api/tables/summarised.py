"""A data frame that prints with a summary in words."""

from __future__ import annotations

import pandas as pd

from pycausl_fusion._report import sections


class Summarised(pd.DataFrame):
    def _summary(self) -> list[sections.Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{pd.DataFrame(self)!r}\n\n{sections.as_text(self._summary())}"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return sections.as_html(self._summary()) + (table or "")
