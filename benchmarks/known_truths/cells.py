"""Cells, and a list of them that covers every possible pair of levels.

The list is kept in cells.txt and only ever grows, so a new option leaves the old cells as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations
from math import prod
from pathlib import Path

from .options import IMPOSSIBLE, LEVELS, OPTION_OF, SLOWER

LIST = Path(__file__).with_name("cells.txt")
Levels = frozenset[str]
_OVERHEAD = 20  # what any cell costs, in fusions of the quickest kind
_RULES = {why: [frozenset(group.split()) for group in rule] for why, rule in IMPOSSIBLE.items()}


@dataclass(frozen=True)
class Cell:
    """One level of each option. `cell.outcome` gives a level, and `cell.has("adjust")` tests it."""

    levels: Levels

    @classmethod
    def named(cls, name: str) -> Cell:
        return cls(frozenset(levels[0] for levels in LEVELS.values())).but(*name.split("-"))

    def but(self, *levels: str) -> Cell:
        replaced = {OPTION_OF[level] for level in levels}
        return Cell(
            frozenset(each for each in self.levels if OPTION_OF[each] not in replaced) | {*levels}
        )

    def has(self, *levels: str) -> bool:
        """Whether it has any of them."""
        return any(getattr(self, OPTION_OF[level]) == level for level in levels)

    def __getattr__(self, option: str) -> str:
        if option not in LEVELS:
            raise AttributeError(option)
        return next(level for level in LEVELS[option] if level in self.levels)

    @property
    def name(self) -> str:
        shown = [o for o in LEVELS if o in ("outcome", "source") or not self.has(LEVELS[o][0])]
        return "-".join(getattr(self, option) for option in shown)


def listed() -> list[Cell]:
    lines = [line.partition("#")[0].strip() for line in LIST.read_text("utf-8").splitlines()]
    return [Cell.named(line) for line in lines if line]


def why_impossible(levels: Levels) -> str | None:
    return next(
        (why for why, rule in _RULES.items() if all(group & levels for group in rule)), None
    )


@cache
def possible(levels: Levels) -> bool:
    """Whether some cell has all of these levels."""
    if why_impossible(levels):
        return False
    unset = next((each for each in LEVELS.values() if levels.isdisjoint(each)), None)
    return unset is None or any(possible(levels | {level}) for level in unset)


def pairs(levels: Levels) -> set[Levels]:
    """The pairs that a cell stands for.

    Data that the model does not fit could hide a fault in two options behind its own, so such a
    cell stands only for the pairs that include its shape.
    """
    misfit = levels & set(LEVELS["shape"][1:])
    return {frozenset(pair) for pair in combinations(levels, 2) if misfit <= set(pair)}


def uncovered(cells: Iterable[Cell]) -> list[Levels]:
    covered = set().union(*(pairs(cell.levels) for cell in cells))
    every = [frozenset(p) for p in combinations(OPTION_OF, 2) if len({*map(OPTION_OF.get, p)}) == 2]
    return [pair for pair in every if pair not in covered and possible(pair)]


def further(cells: list[Cell]) -> Iterator[Cell]:
    """Cells for the pairs that these lack, chosen greedily by new pairs for the time they take."""
    wanted = uncovered(cells)
    while wanted:
        worth = partial(_worth, set(wanted))
        best = max((_grown(pair, worth) for pair in wanted), key=worth)
        yield Cell(best)
        covered = pairs(best)
        wanted = [pair for pair in wanted if pair not in covered]


def _worth(lacking: set[Levels], levels: Levels) -> float:
    return len(pairs(levels) & lacking) / (_OVERHEAD + prod(SLOWER.get(x, 1) for x in levels))


def _grown(levels: Levels, worth: Callable[[Levels], float]) -> Levels:
    """Set the other options in turn. A tie goes to the earlier level."""
    if levels.isdisjoint(LEVELS["shape"]):
        levels |= {LEVELS["shape"][0]}
    for choices in LEVELS.values():
        if levels.isdisjoint(choices):
            levels = max((levels | {x} for x in choices if possible(levels | {x})), key=worth)
    return levels
