"""The ELPD and the effect along eta."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._elpd.estimate import NAMES
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.structure import structure
from pycausl_fusion._plots.style import ACCENT, FUSED, TRIAL, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(fusion: PooledAnalysis, scale: str = "difference", level: float = 0.95) -> Figure:
    effects = Effects(fusion.analyses, scale, None, level)
    path = fusion.along(effects)
    figure, (left, right) = panels(2, 9.5, 3.8, sharex=True)
    left.plot(path["eta"], path["elpd"], "o-", color=FUSED, markersize=3.5)
    left.set(title=f"Fit to the trial ({NAMES[fusion.options.criterion]})", ylabel="ELPD")
    left.ticklabel_format(axis="y", useOffset=False)

    right.fill_between(path["eta"], path["lower"], path["upper"], color=FUSED, alpha=0.15, lw=0)
    right.plot(path["eta"], path["estimate"], color=FUSED)
    chosen = "chosen" if fusion.options.eta is None else "fixed"
    mean = "mean " if len(set(fusion.etas)) > 1 else ""
    marks = (
        (0.0, 0.0, TRIAL, "s", "trial only"),
        (None, fusion.eta, ACCENT, "o", f"fused, {mean}{chosen} η = {fusion.eta:.3g}"),
    )
    for eta, place, colour, marker, label in marks:
        estimate, _, lower, upper = effects.values(fusion.posteriors(eta))[0]
        right.vlines(place, lower, upper, color=colour, linewidth=2)
        right.plot(place, estimate, marker, color=colour, label=label)
    right.axhline(float(scale != "difference"), color="black", linewidth=0.7)
    right.set(
        title=f"Average treatment effect, {level * 100:g}% interval",
        ylabel=f"{scale.replace('_', ' ')} in {literal(structure(fusion.model).response)}",
    )
    left.axvline(fusion.eta, color=ACCENT, linestyle="--", linewidth=1)
    for axes in (left, right):
        axes.set_xlabel("η, the power on the external likelihood")
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return figure
