"""Signs that a small change in the data would choose another eta, with another effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import listed

_MATERIAL = 0.5  # posterior SDs between two effects
_CLOSE = 2.0  # a rival peak is within this much ELPD of the top
_DIP = 0.02  # and the curve falls at least this far below it on the way
_DECISIVE = 1.0  # the ELPD by which one row must favour the chosen eta
_BLOCK = 2048  # rows


def fragile(etas: Array, pointwise: Sequence[Array], moves: Array, rows: pd.Index) -> Iterator[str]:
    """`pointwise` is the ELPD, etas × rows. `moves` is the ATE at each eta, in posterior SDs."""
    curve = np.array([each.sum() for each in pointwise])
    best = int(np.argmax(curve))
    moves = np.abs(moves - moves[best])

    def rival(at: int) -> str:
        return f"eta = {etas[at]:g}, where the ATE is {moves[at]:.1f} SD from its reported value"

    for at in np.argsort(-curve).tolist():
        if curve[at] <= curve[best] - _CLOSE or not moves[at] > _MATERIAL:
            continue
        between = curve[min(at, best) : max(at, best) + 1]
        if curve[at] >= curve[max(at - 1, 0) : at + 2].max() and between.min() < curve[at] - _DIP:
            parting = np.argsort(-np.abs(pointwise[best] - pointwise[at]), kind="stable")[:3]
            yield (
                f"Eta is fragile: the ELPD has a second peak, only {curve[best] - curve[at]:.2f} "
                f"lower, at {rival(at)}. The trial's rows that most tell them apart are "
                f"{listed(rows[parting])}. Check those rows, and report both effects."
            )
            break

    without, sway = np.zeros(len(rows), dtype=np.intp), np.zeros(len(rows))
    for start in range(0, len(rows), _BLOCK):
        part = slice(start, start + _BLOCK)
        block = np.array([each[part] for each in pointwise])
        without[part] = chosen = (curve[:, None] - block).argmax(axis=0)
        sway[part] = block[best] - block[chosen, np.arange(len(chosen))]
    deciding = np.flatnonzero((moves[without] > _MATERIAL) & (sway > _DECISIVE))
    if len(deciding):
        deciding = deciding[np.argsort(-sway[deciding], kind="stable")]
        others = f" So does each of {listed(rows[deciding[1:]], 4)}." if len(deciding) > 1 else ""
        yield (
            f"Eta is fragile: row {listed(rows[deciding[:1]])} of the trial decides it.{others} "
            f"Without that row's score the search chooses {rival(without[deciding[0]])}. Check "
            "the row. If it is right, report the effect at both etas."
        )
