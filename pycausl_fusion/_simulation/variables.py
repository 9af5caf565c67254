"""One simulated column, and the copulas that tie it to others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pycausl_fusion._checks import MAX_LEVELS, whole_number
from pycausl_fusion._data.columns import label
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.survival import Piecewise, checked_time
from pycausl_fusion._distributions.registry import as_copula, as_family, as_survival_family
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.formula import Formula, parse


@dataclass(frozen=True)
class Tie:
    """A copula between a variable and an earlier one.

    Args:
        to: The earlier variable.
        beta: The coefficients of ``formula``, on the copula's link scale.
        formula: What the copula's parameter depends on.
        family: A name or a ``Copula``.
    """

    to: str
    beta: Any = field(hash=False)
    formula: str = "~ 1"
    family: str | Copula = "gaussian"

    def __post_init__(self) -> None:
        if not isinstance(self.to, str):
            raise InputError(f"A Tie is to one column, not {self.to!r}. Give a Tie for each.")
        _ = self._formula, self._copula

    @cached_property
    def _formula(self) -> Formula:
        return parse(self.formula, "formula", response=False)

    @cached_property
    def _copula(self) -> Copula:
        return as_copula(self.family, "family")


@dataclass(frozen=True)
class Variable:
    """One simulated column: its margin given the formula's terms, and its ties.

    Args:
        formula: Such as ``"Z ~ C"``. ``"Surv(time, status) ~ T"`` makes two columns: a time to an
            event or to censoring, and 1 for an event or else 0.
        family: A name or a ``Family``.
        beta: The coefficients: a list in the order of R's model matrix, or a mapping from each
            term. With ``levels``, one such for each level after the first.
        phi: The family's second parameter, if it has one. For ``Piecewise``, the log hazard ratio
            of each later interval to the first.
        ties: Copulas with earlier variables. They leave this margin as it is stated.
        hidden: Whether to leave the column out of the data, as for an unmeasured confounder.
        levels: For a categorical or ordinal family: the levels' names, or their number.
        censoring: With ``Surv``, when follow-up ends: a fixed time, a column of times, or a list
            of these, of which the earliest counts.
    """

    formula: str
    family: str | Family = "gaussian"
    beta: Any = field(default=None, hash=False)
    phi: Any = None
    ties: Sequence[Tie] = ()
    hidden: bool = False
    levels: int | Sequence[str] | None = None
    censoring: Any = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ties", all_of(self.ties, Tie, "ties"))
        name, family = self._name, self._family
        object.__setattr__(self, "censoring", self._checked_censoring())
        if isinstance(family, Piecewise) and self.beta is not None:
            object.__setattr__(self, "phi", self._checked_steps(family))
        elif family.has_phi and self.beta is not None:
            if not isinstance(self.phi, Real) or not 0 < float(self.phi) < np.inf:
                raise InputError(f"Variable {name!r} has phi={self.phi!r}. Give a positive number.")
        elif self.phi is not None:
            reason = "no beta" if family.has_phi else f"the {family.name} family, which has none"
            raise InputError(f"Variable {name!r} has phi={self.phi!r} but {reason}. Remove phi.")
        if isinstance(family, Levelled) != (self.levels is not None):
            raise InputError(
                f"Variable {name!r}: a categorical or ordinal family needs levels=, and no other "
                "family takes it."
            )
        if isinstance(self.levels, Iterable) and not isinstance(self.levels, str):
            object.__setattr__(self, "levels", tuple(map(label, self.levels)))
        elif self.levels is not None:
            object.__setattr__(self, "levels", whole_number("levels", self.levels, 2, MAX_LEVELS))
        if self.levels is not None and len(set(self._levels)) != len(self._levels):
            raise InputError(f"Variable {name!r} names a level twice. Give each once.")
        others = [tie.to for tie in self.ties]
        if len(set(others)) < len(others):
            raise InputError(
                f"Variable {name!r} is tied twice to one of {listed(others)}. Keep one."
            )

    def _checked_censoring(self) -> tuple[str | float | None, ...]:
        given = () if self.censoring is None else self.censoring
        ends = given if isinstance(given, list | tuple) else [given]
        if ends and self._formula.status is None:
            raise InputError(
                f"Variable {self._name!r} has censoring but no status. Write its formula as "
                f"'Surv({self._name}, status) ~ ...'."
            )
        if any(end in (self._name, self._formula.status) for end in ends):
            raise InputError(f"Variable {self._name!r} cannot censor itself. Name another column.")
        return tuple(
            end if isinstance(end, str) else checked_time("censoring", end or 0) for end in ends
        )

    def _checked_steps(self, family: Piecewise) -> tuple[float, ...]:
        steps = () if self.phi is None else tuple(np.ravel(self.phi).tolist())
        finite = all(isinstance(step, Real) and np.isfinite(float(step)) for step in steps)
        if family.cuts is None or len(steps) != len(family.cuts) or not finite:
            raise InputError(
                f"Variable {self._name!r} has {family} and phi={self.phi!r}. Give the cuts, and a "
                "log hazard ratio for each, as in families.Piecewise(cuts=[1, 2]) with "
                "phi=[0.3, 0.5]."
            )
        return steps

    @cached_property
    def _formula(self) -> Formula:
        return parse(self.formula, "formula", response=True)

    @property
    def _name(self) -> str:
        return str(self._formula.response)

    @cached_property
    def _family(self) -> Family:
        return (as_survival_family if self._formula.status else as_family)(self.family)

    @property
    def _censors(self) -> list[str]:
        return [end for end in self.censoring if isinstance(end, str)]

    @property
    def _levels(self) -> tuple[str, ...]:
        if self.levels is None:
            return ()
        count = self.levels if isinstance(self.levels, int) else len(self.levels)
        whole_number("levels", count, 2, MAX_LEVELS)
        names = range(1, count + 1) if isinstance(self.levels, int) else self.levels
        return tuple(map(str, names))

    @property
    def _needs(self) -> tuple[str, ...]:
        """The columns that must exist before this one."""
        tied = [name for tie in self.ties for name in (tie.to, *tie._formula.columns)]
        return tuple(dict.fromkeys([*self._formula.columns, *tied]))


def all_of(given: object, kind: type, what: str) -> tuple[Any, ...]:
    items = [given] if isinstance(given, kind) else given
    if isinstance(items, Mapping) or not (
        isinstance(items, Sequence) and all(isinstance(item, kind) for item in items)
    ):
        raise InputError(f"{what} must be a list of {kind.__name__} objects.")
    return tuple(items)
