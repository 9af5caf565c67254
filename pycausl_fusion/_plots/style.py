"""What every figure shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FUSED, TRIAL, ACCENT = "#0072B2", "#555555", "#D55E00"  # told apart with any colour vision


def subplots(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A pyplot figure, and its axes as rows × columns. `size` is in inches."""
    from matplotlib import pyplot

    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def panels(columns: int, width: float, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure with one row of axes."""
    figure, grid = subplots(1, columns, (width, height), **options)
    return figure, list(grid[0])


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def brief(label: str, most: int = 40) -> str:
    """A long label would leave a figure no room for its axes."""
    return label if len(label) <= most else f"{label[: most - 18]}...{label[-15:]}"
