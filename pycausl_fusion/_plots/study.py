"""A study's measures against drift, and its ELPD and MSE along eta."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pycausl_fusion import _checks, _threads
from pycausl_fusion._errors import InputError
from pycausl_fusion._plots.style import ACCENT, FUSED, TRIAL, literal, subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (TRIAL, FUSED, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "so^Dv<>PXh*"
_TITLES = {
    "eta": "mean η",
    "mse": "MSE",
    "mse_reduction": "reduction in MSE",
    "width": "interval width",
    "type_1_error": "type I error",
}
_SHARES = ("mse_reduction", "coverage", "power", "type_1_error")
_FAR_WORSE = -3  # one such loss would flatten every other line on a linear axis
_MOST_PANELS = 60


def _grid(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    if rows * columns > _MOST_PANELS:
        raise InputError(
            f"That plot would have {rows * columns} panels, and the limit is {_MOST_PANELS}. "
            "Plot fewer measures or estimands, or study fewer scenarios."
        )
    size = (max(3.3 * columns, 6.0), 0.7 + 2.6 * rows)
    return subplots(rows, columns, size, **options)


def _legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    columns = min(len(labels), int(figure.get_figwidth() // 2))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


@_threads.in_turn()
def measures(summary: pd.DataFrame, names: Sequence[str], estimand: str, level: float) -> Figure:
    """A row of panels for each design. Bars are two Monte Carlo errors each way."""
    _checks.one_of("estimand", estimand, list(summary["estimand"].unique()))
    summary = summary[summary["estimand"] == estimand]
    worked = summary["failed"] < summary["replicates"]
    methods = (summary[worked] if worked.any() else summary)["method"].unique()
    designs = list(summary.groupby("design", sort=False))
    figure, grid = _grid(len(designs), len(names), sharey="col")
    targets = {"coverage": level, "type_1_error": 1 - level, "bias": 0.0, "mse_reduction": 0.0}
    for row, (design, part) in zip(grid, designs, strict=True):
        for axes, name in zip(row, names, strict=True):
            handles = _lines(axes, part, name, methods)
            axes.set_title(_TITLES.get(name, literal(name)))
            if name in targets:
                axes.axhline(targets[name], color="black", linewidth=0.7, linestyle=":")
            if name == "mse_reduction" and summary[name].min() < _FAR_WORSE:
                axes.set_yscale("symlog", linthresh=1)
            if name in _SHARES:
                axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:,.6g}%")
        row[0].set_ylabel(literal(f"{design!s}: {estimand}" if design else estimand))
    _legend(figure, handles, list(map(literal, methods)))
    return figure


def _lines(axes: Axes, part: pd.DataFrame, name: str, methods: Any) -> list[Any]:
    drifts = part.drop_duplicates("scenario")["drift"]
    along = drifts.notna().all() and drifts.is_unique
    handles = []
    for i, (method, colour, marker) in enumerate(zip(methods, cycle(_COLOURS), cycle(_MARKERS))):
        own = part[part["method"] == method]
        own = own.sort_values("drift") if along else own
        x = own["drift"] if along else np.arange(len(own)) + 0.5 * ((i + 0.5) / len(methods) - 0.5)
        style = marker + ("-", "--", ":")[i // len(_COLOURS) % 3] * bool(along)
        handles += axes.plot(x, own[name], style, color=colour, markersize=4, linewidth=1.3)
        reach = 2 * own[f"{name}_mcse"]
        ends = np.clip([own[name] - reach, own[name] + reach], *_range(name))
        axes.vlines(x, *ends, color=colour, linewidth=1, alpha=0.5)
    if along:
        axes.set_xlabel("ω" if part["scenario"].str.contains("omega=").all() else "drift")
    else:
        labels = list(map(literal, own["scenario"]))
        axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return handles


def _range(measure: str) -> tuple[float, float]:
    top = 1.0 if measure in _SHARES or measure.startswith("eta") else np.inf
    return -np.inf if measure in ("bias", "mse_reduction") else 0.0, top


@_threads.in_turn()
def path(table: pd.DataFrame, estimands: Sequence[str] | None) -> Figure:
    """A row of panels for each scenario, as in the paper's Figure 2."""
    known = list(table["estimand"].unique())
    chosen = (
        known if estimands is None else [_checks.one_of("estimand", e, known) for e in estimands]
    )
    scenarios = list(table.groupby("scenario", sort=False))
    figure, grid = _grid(len(scenarios), 1 + len(chosen), sharex=True)
    for row, (scenario, part) in zip(grid, scenarios, strict=True):
        first = part[part["estimand"] == known[0]]
        row[0].plot(first["eta"], -first["elpd"], color=TRIAL)
        row[0].set(title="mean negative ELPD", ylabel=literal(scenario))
        row[0].ticklabel_format(axis="y", useOffset=False)
        for axes, estimand in zip(row[1:], chosen, strict=True):
            own = part[part["estimand"] == estimand]
            eta, mse, spread = own["eta"], own["mse"], own["mse"] - own["squared_bias"]
            handles = [
                axes.fill_between(eta, 0, spread, color=FUSED, alpha=0.55, linewidth=0),
                axes.fill_between(eta, spread, mse, color=ACCENT, alpha=0.75, linewidth=0),
            ]
            axes.set(title=f"MSE of {literal(estimand)}", ylim=(0, None))
        for axes in row:
            line = axes.axvline(first["mean_chosen_eta"].iloc[0], color="black", ls="--", lw=1)
    for axes in grid[-1]:
        axes.set_xlabel("η")
    _legend(figure, [*handles, line], ["variance", "squared bias", "mean chosen η"])
    return figure
