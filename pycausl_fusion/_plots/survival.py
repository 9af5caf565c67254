"""Fitted survival curves over the Kaplan-Meier curves of each source and arm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.event_times import unpack
from pycausl_fusion._effects.kaplan_meier import KaplanMeier
from pycausl_fusion._effects.standardisation import survival_curves
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._goodness_of_fit.residuals import Residuals, thinned
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._plots.style import ACCENT, FUSED, literal, subplots

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ARMS = {"control": FUSED, "treated": ACCENT}
_TIMES, _AVERAGED_ROWS, _ACROSS = 80, 2000, 2


def each_source(fusion: PooledAnalysis) -> list[tuple[str, Sample | None, Estimate]]:
    """The name, rows and fit of the trial and of each external source, in the first set."""
    first = fusion.first
    outside = [(source.name or "external", source.rows, source.fit) for source in first.sources]
    return [("trial", first.trial, first.trial_fit), *outside]


def plot(fusion: PooledAnalysis) -> Figure:
    first = fusion.first
    if first.trial.coding.structure.status is None:
        raise InputError(
            "Only a time-to-event outcome has survival curves. Write one as "
            "'Surv(time, status) ~ T', or see trial_fit.check().plot() for this model's fit."
        )
    sources = [(name, Residuals(rows, fit)) for name, rows, fit in each_source(fusion) if rows]
    columns = min(len(sources), _ACROSS)
    rows = -(-len(sources) // columns)
    figure, grid = subplots(
        rows, columns, (max(4.75 * columns, 6.5), 4.3 * rows + 0.4), sharey=True
    )
    times = np.linspace(0, unpack(first.trial.outcome)[0].max(), _TIMES)[1:]
    fused = np.mean(
        [
            survival_curves(analysis.trial, posterior.centre, times)
            for analysis, posterior in zip(fusion.analyses, fusion.posteriors(), strict=True)
        ],
        axis=0,
    )
    for axes, (name, residuals) in zip(grid.flat, sources, strict=False):
        draw(axes, residuals)
        axes.set_title(literal(name))
        for curve, colour, present in zip(fused, ARMS.values(), residuals.fit.arms, strict=True):
            if present:
                axes.plot([0, *times], [1, *curve], color=colour, linewidth=2)
    for axes in grid.flat[len(sources) :]:
        axes.set_visible(False)
    handles = keys({"fused, in the trial's population": {"linewidth": 2}})
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def draw(axes: Axes, residuals: Residuals) -> None:
    """One source. Its own fit is averaged over each arm's rows, so that confounding cancels."""
    from matplotlib.ticker import MaxNLocator

    coding, chunk = residuals.fit.coding, residuals.chunk
    time, event = unpack(chunk.responses[0])
    ticks = np.asarray(MaxNLocator(5).tick_values(0, time.max()))
    ticks, times = ticks[ticks <= time.max()], np.linspace(0, time.max(), _TIMES)[1:]
    some = Residuals(thinned(residuals.sample, _AVERAGED_ROWS), residuals.fit)
    fitted = _survival(some, times)
    for arm, (name, colour) in enumerate(ARMS.items()):
        rows, weights = chunk.treatment == arm, some.weights * (some.chunk.treatment == arm)
        if not rows.any():
            continue
        curve, last = (
            KaplanMeier.of(time[rows], event[rows], residuals.weights[rows]),
            time[rows].max(),
        )
        steps = np.array([0, *curve.times[:: len(curve.times) // 1000 + 1], last])
        axes.step(
            steps, curve.survival_at(steps), where="post", color=colour, linewidth=1, alpha=0.7
        )
        if weights.any():
            axes.plot(
                [0, *times],
                [1, *(fitted @ weights / weights.sum())],
                "--",
                color=colour,
                linewidth=1.2,
            )
        counts = [f"{np.count_nonzero(time[rows] >= tick):,}" for tick in ticks]
        _row(
            axes,
            2 - arm if all(residuals.fit.arms) else 1,
            name,
            dict(zip(ticks, counts, strict=True)),
            colour,
        )
    _row(axes, 0, "at risk", {}, "black")
    axes.axvline(coding.horizon or 0.0, color="black", linestyle=":", linewidth=0.8)
    axes.set(xticks=ticks, xlabel=literal(coding.structure.response), ylabel="survival")


def _survival(residuals: Residuals, times: Array) -> Array:
    """Times × rows."""
    with np.errstate(all="ignore"):
        scores = [residuals.outcome_at(np.full(len(residuals.chunk), t)).low for t in times]
    return special.ndtr(-np.array(scores))


def _row(axes: Axes, line: int, label: str, counts: Mapping[float, str], colour: str) -> None:
    """A line of the table of numbers at risk, below the axis."""
    cells = [(label, 0.0, "axes fraction", -14, "right")]
    cells += [(text, tick, "data", 0, "center") for tick, text in counts.items()]
    for text, x, along, shift, side in cells:
        axes.annotate(
            text,
            (x, 0),
            (shift, -44 - 12 * line),
            xycoords=(along, "axes fraction"),
            textcoords="offset points",
            ha=side,
            color=colour,
            fontsize=8.5,
            annotation_clip=False,
        )


def keys(more: Mapping[str, Mapping[str, Any]]) -> list[Artist]:
    """The legend's entries."""
    from matplotlib.lines import Line2D

    lines: dict[str, Mapping[str, Any]] = {
        "Kaplan-Meier": {"linewidth": 1, "alpha": 0.7},
        "the source's own fit": {"linestyle": "--", "linewidth": 1.2},
        **more,
        "horizon": {"linestyle": ":", "linewidth": 0.8},
    }
    return [Line2D([], [], color="black", label=name, **style) for name, style in lines.items()]
