"""Choosing several sources' powers together, one source at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pycausl_fusion._autodiff import Array

Criterion = Callable[[Array], float]  # each source's eta -> the ELPD, or -∞
_Places = tuple[int, ...]  # each source's place in the grid
_MOST_SWEEPS = 12
_GAIN = 1e-9  # less than this is rounding


def best_powers(
    grid: Sequence[float], order: Sequence[int], rough: Criterion, exact: Criterion
) -> Array:
    """Powers on the grid that no one source's step can better.

    Starting from the least borrowing, each source in `order` takes its best value by the `rough`
    criterion until none moves. The `exact` one, which may be slow, then tries only single steps.
    """
    values = np.array(grid)

    def climb(places: _Places, criterion: Criterion, reach: int) -> _Places:
        @cache
        def height(at: _Places) -> float:
            return criterion(values[list(at)])

        def best_move(at: _Places, source: int) -> _Places:
            here, best = at[source], at
            for place in range(max(here - reach, 0), min(here + reach + 1, len(values))):
                moved = (*at[:source], place, *at[source + 1 :])
                if height(moved) > height(best) + _GAIN:
                    best = moved
            return best

        for _ in range(_MOST_SWEEPS):
            before = places
            for source in order:
                while (moved := best_move(places, source)) != places:
                    places = moved
            if places == before:
                break
        return places

    return np.asarray(values[list(climb(climb((0,) * len(order), rough, len(values)), exact, 1))])
