"""The arms of a trial. Only this file knows that there are two, control and treated.

Code that has a coding asks `coding.arms`. Whatever has an entry for each arm is in the order of
their codes, and a `Contrast` picks the two entries that an effect compares.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array

CONTROL, TREATED = "control", "treated"
BOTH = "both"  # as the arm that a bias is in
ROWS_IN_WORDS = {CONTROL: "controls", TREATED: "treated rows", BOTH: "rows of both arms"}


class Contrast(NamedTuple):
    """The codes of the two arms that an effect compares."""

    control: int
    treated: int

    def pick(self, each: Sequence[Any] | NDArray[Any]) -> tuple[Any, Any]:
        """The control's and the treated arm's, from an entry for each arm."""
        return each[self.control], each[self.treated]

    def difference(self, each: Sequence[Any] | NDArray[Any]) -> Any:
        return each[self.treated] - each[self.control]


@dataclass(frozen=True)
class Arms:
    names: tuple[str, ...]  # an arm's code is its place here, and its value in a `Sample`
    contrast: Contrast  # of the treatment effect

    def __len__(self) -> int:
        return len(self.names)

    @property
    def codes(self) -> range:
        return range(len(self.names))

    def code(self, name: str) -> int:
        return self.names.index(_checks.one_of("arm", name, self.names))

    def indicator(self, code: Any) -> Array:
        """1 for that arm and 0 for the others; a row for each, given several codes."""
        return np.asarray(np.eye(len(self))[code])

    def totals(self, treatment: Array, values: Array | None = None) -> Array:
        """The sum of the values in each arm, or the number of its rows."""
        return np.bincount(treatment.astype(np.intp), values, len(self)).astype(float)

    @property
    def shifts(self) -> Mapping[str, tuple[int, ...]]:
        """For each choice of `arm=`: which arms a bias in it moves."""
        alone = {self.names[a]: tuple(int(a == b) for b in self.codes) for a in self.codes[::-1]}
        return {**alone, BOTH: (1,) * len(self)}

    def shifted(self, choice: str) -> tuple[int, ...]:
        return self.shifts[_checks.one_of("arm", choice, self.shifts)]


TWO_ARMS = Arms((CONTROL, TREATED), Contrast(0, 1))
