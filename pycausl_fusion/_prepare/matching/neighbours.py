"""Greedy matching without replacement: each row in turn takes the nearest free row of a pool."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pycausl_fusion import _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._prepare.frames import Rows

_BATCH = 128  # rows searched for at once, and neighbours kept for each
_FAR = 1e12


class _Pool(Protocol):
    def nearest(self, row: int) -> int: ...

    def remove(self, partner: int) -> None: ...


def greedy(
    seekers: Array, pool: Array, k: int, caliper: float, lots: Array, report: Callable[[], None]
) -> Rows:
    """Seekers × k places in the pool, or -1. Both are rows × coordinates.

    Every seeker gets a first match before any gets a second. `lots` are uniform numbers that
    break ties in the pool, whose own order may follow the date or the outcome.
    """
    matches = np.full((len(seekers), k), -1, dtype=np.intp)
    free: _Pool = (_Line if pool.shape[1] == 1 else _Space)(seekers, pool, lots)
    left, waiting = len(pool), list(range(len(seekers)))
    for turn in range(k):
        for row in waiting:
            if not left:
                return matches
            partner = free.nearest(row)
            report()
            if np.linalg.norm(seekers[row] - pool[partner]) <= caliper:
                free.remove(partner)
                matches[row, turn], left = partner, left - 1
        waiting = [row for row in waiting if matches[row, turn] >= 0]
    return matches


class _Line:
    """A sorted pool, with links that jump over the rows already taken."""

    def __init__(self, seekers: Array, pool: Array, lots: Array) -> None:
        self._seekers = seekers[:, 0]
        self._order = np.lexsort([lots, pool[:, 0]])
        self._place = np.argsort(self._order)
        self._sorted = pool[self._order, 0]
        self._starts = np.searchsorted(self._sorted, self._seekers).tolist()
        self._down: dict[int, int] = {}
        self._up: dict[int, int] = {}

    def nearest(self, row: int) -> int:
        start = self._starts[row]
        sides = _follow(self._down, start - 1), _follow(self._up, start)
        inside = [place for place in sides if 0 <= place < len(self._sorted)]
        best = min(inside, key=lambda place: abs(self._sorted[place] - self._seekers[row]))
        return int(self._order[best])

    def remove(self, partner: int) -> None:
        place = int(self._place[partner])
        self._down[place], self._up[place] = place - 1, place + 1


def _follow(links: dict[int, int], place: int) -> int:
    passed = []
    while place in links:
        passed.append(place)
        place = links[place]
    links.update(dict.fromkeys(passed, place))
    return place


class _Space:
    """Short lists of neighbours, searched again when one runs out.

    The search is by brute force: trees are slower past a few columns, and among many ties.
    """

    def __init__(self, seekers: Array, pool: Array, lots: Array) -> None:
        # One more coordinate holds the tie-breaker, and later sends taken rows far away.
        self._seekers = np.column_stack([seekers, np.zeros(len(seekers))])
        self._pool = np.column_stack([pool, np.sqrt(1e-8 * lots)])
        self._lists: dict[int, Rows] = {}

    def nearest(self, row: int) -> int:
        if not len(self._free(row)):
            self._search(row)
        return int(self._free(row)[0])

    def remove(self, partner: int) -> None:
        self._pool[partner, -1] = _FAR

    def _free(self, row: int) -> Rows:
        listed = self._lists.get(row, np.zeros(0, dtype=np.intp))
        return listed[self._pool[listed, -1] < _FAR]

    def _search(self, first: int) -> None:
        from sklearn.neighbors import NearestNeighbors

        rows = range(first, min(first + _BATCH, len(self._seekers)))
        finder = NearestNeighbors(n_neighbors=min(_BATCH, len(self._pool)), algorithm="brute")
        # scikit-learn limits BLAS, then puts back what it saw: perhaps another call's limit.
        with _threads.in_turn(), _threads.one_blas_thread(openmp=False):
            nearest = finder.fit(self._pool).kneighbors(self._seekers[rows], return_distance=False)
        self._lists.update(zip(rows, nearest, strict=True))
