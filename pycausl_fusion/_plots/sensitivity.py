"""The effect along eta and along a shift in the external outcomes, with the tipping points."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from pycausl_fusion import _threads
from pycausl_fusion._plots.style import ACCENT, FUSED, TRIAL, literal, panels
from pycausl_fusion._sensitivity.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@_threads.in_turn()
def plot(found: Findings) -> Figure:
    shifted = found.obstacle is None
    figure, axes = panels(1 + shifted, 9.5 if shifted else 6.0, 4.0, sharey=True)
    _panel(axes[0], found, "eta", "Along η")
    axes[0].set(
        xlabel=literal(textwrap.fill(f"η, {found.power}", 52)),
        ylabel=literal(textwrap.fill(found.axis, 40)),
    )
    if shifted:
        chosen = found.eta_rule == "chosen"
        _panel(
            axes[1], found, "shift", f"Along the shift, η {'chosen again' if chosen else 'held'}"
        )
        axes[1].set_xlabel(literal(textwrap.fill(f"shift added to {found.shifted}", 52)))
    lowest, highest = found.table["lower"].min(), found.table["upper"].max()
    if found.scale != "difference" and 0 < 10 * lowest < highest < 1e100:
        axes[0].set_yscale("log")
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].yaxis.set_minor_formatter("")
    entries = {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower right", ncols=3, frameon=False)
    return figure


def _panel(axes: Axes, found: Findings, along: str, title: str) -> None:
    rows, nearest = found.rows(along), found.nearest(along)
    band = f"{found.level * 100:g}% interval"
    axes.fill_between(
        rows[along], rows["lower"], rows["upper"], color=FUSED, alpha=0.15, lw=0, label=band
    )
    axes.plot(rows[along], rows["estimate"], ".-", color=FUSED, markersize=4)
    axes.axhline(found.null, color="black", linewidth=0.7)
    place = found.eta if along == "eta" else 0.0
    axes.vlines(place, *found.reported[1:], color=ACCENT, linewidth=2)
    axes.plot(place, found.reported[0], "o", color=ACCENT, label="as reported")
    for tip in (tip for tip in found.tips if tip.along == along):
        axes.axvline(tip.value, color=TRIAL, linestyle="--", linewidth=1, label="tipping point")
    verdict = "no tipping point" if nearest is None else f"tips at {nearest.value:.3g}"
    axes.set_title(f"{title}: {verdict}")
