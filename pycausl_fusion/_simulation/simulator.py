"""What is simulated: variables, and the copulas that tie them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pycausl_fusion._checks import MAX_LEVELS, one_of, whole_number
from pycausl_fusion._data.columns import label
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.survival import Piecewise, checked_time
from pycausl_fusion._distributions.registry import as_copula, as_family, as_survival_family
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.formula import Formula, parse
from pycausl_fusion._model.ancestry import ancestors
from pycausl_fusion._model.frugal_model import FrugalModel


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
        object.__setattr__(self, "ties", _all_of(self.ties, Tie, "ties"))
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


@dataclass(frozen=True)
class Simulator:
    """A frugal model with all its parameters, treatments and hidden variables included.

    Args:
        variables: In any order that their formulas and ties allow.
        dependence: ``"pairs"`` and ``"joint"`` are as in `FrugalModel`. ``"latent"`` is
            ``"pairs"`` as causl's ``rfrugal`` draws it: a tie to a discrete variable acts on
            the uniform behind that variable, not on its value.
    """

    variables: Sequence[Variable]
    dependence: str = "pairs"

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", _all_of(self.variables, Variable, "variables"))
        one_of("dependence", self.dependence, ("pairs", "joint", "latent"))
        names = [variable._name for variable in self.variables]
        if not names:
            raise InputError("variables is empty. Give at least one Variable.")
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"Column {name!r} is the response of two variables. Keep one.")
        statuses = [v._formula.status for v in self.variables if v._formula.status]
        used = [*names, *statuses, *(n for v in self.variables for n in (*v._needs, *v._censors))]
        for name in (name for name in statuses if used.count(name) > 1):
            raise InputError(
                f"Column {name!r} is the status of a Surv, which is made last, so no other "
                "variable can make it or use it. Rename it, or use the time."
            )
        copulas = {tie._copula for variable in self.variables for tie in variable.ties}
        elliptical = len(copulas) < 2 and all(isinstance(c, Elliptical) for c in copulas)
        if self.dependence == "joint" and not elliptical:
            raise InputError(
                "dependence='joint' needs the same gaussian or t copula in every tie. "
                "Use dependence='pairs' for the others."
            )
        for variable in self._order:
            self._check_margin(variable)

    def _check_margin(self, variable: Variable) -> None:
        """Refuse ties that would make a variable's margin differ from the one that it states."""
        parents = {v._name: v._needs for v in self.variables}
        discrete = {v._name for v in self.variables if v._family.discrete}
        name, held = variable._name, variable._formula.columns
        targets = [tie.to for tie in variable.ties]
        for place, tie in enumerate(variable.ties):
            later = targets if self.dependence == "joint" else targets[place:]
            for other in (other for other in later if other in tie._formula.columns):
                raise InputError(
                    f"In {name!r}, the formula of the tie to {tie.to!r} uses the tied {other!r}, "
                    f"which would change the margin of {name!r}. Take it out of that formula."
                )
            if self.dependence == "pairs" and tie.to in discrete:
                behind = ancestors([tie.to], parents, held)
                for other in (other for other in later[1:] if other in behind):
                    raise InputError(
                        f"In {name!r}, the discrete {tie.to!r} depends on {other!r}, which is tied "
                        f"after it. Put the tie to {other!r} first."
                    )

    @cached_property
    def _order(self) -> tuple[Variable, ...]:
        """As given, except that a variable waits for those that it needs."""
        waiting, order = {variable._name: variable for variable in self.variables}, []
        while waiting:
            ready = [name for name, v in waiting.items() if waiting.keys().isdisjoint(v._needs)]
            if not ready:
                raise InputError(
                    f"Among the variables {listed(waiting)}, some depend on each other in a "
                    "circle. Let each formula and tie use only earlier ones."
                )
            order.append(waiting.pop(ready[0]))
        return tuple(order)

    @classmethod
    def from_model(
        cls,
        model: FrugalModel,
        parameters: Any,
        variables: Sequence[Variable] = (),
        *,
        censoring: Any = (),
    ) -> Simulator:
        """The simulator of a model that `fit` can estimate.

        Args:
            model: Its families default to gaussian, since there is no data to learn them from.
            parameters: Each value by (block, term), such as ``fit.table()["estimate"]``. A
                copula block with only an ``"Intercept"`` is constant.
            variables: The treatment and the effect modifiers, unless they are to be supplied.
                One named as a response replaces that margin, as a categorical covariate needs.
            censoring: For a ``Surv`` outcome, as in `Variable`.
        """
        from pycausl_fusion._simulation.from_model import simulator_of  # it builds this class

        return simulator_of(model, parameters, _all_of(variables, Variable, "variables"), censoring)


def name_of(variable: Variable) -> str:
    return variable._name


def formula_of(part: Variable | Tie) -> Formula:
    return part._formula


def family_of(variable: Variable) -> Family:
    return variable._family


def levels_in(variable: Variable) -> tuple[str, ...]:
    return variable._levels


def copula_of(tie: Tie) -> Copula:
    return tie._copula


def drawing_order(simulator: Simulator) -> tuple[Variable, ...]:
    return simulator._order


def _all_of(given: object, kind: type, what: str) -> tuple[Any, ...]:
    items = [given] if isinstance(given, kind) else given
    if isinstance(items, Mapping) or not (
        isinstance(items, Sequence) and all(isinstance(item, kind) for item in items)
    ):
        raise InputError(f"{what} must be a list of {kind.__name__} objects.")
    return tuple(items)
