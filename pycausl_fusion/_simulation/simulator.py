"""What is simulated: variables that can be drawn together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pycausl_fusion._checks import one_of
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._mends import argument
from pycausl_fusion._model.ancestry import ancestors
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.structure import structure
from pycausl_fusion._simulation.from_model import variables_of
from pycausl_fusion._simulation.variables import Tie, Variable, all_of

__all__ = ["Simulator", "Tie", "Variable"]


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
        object.__setattr__(self, "variables", all_of(self.variables, Variable, "variables"))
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
                argument("dependence", "joint", quote="'")
                + " needs the same gaussian or t copula in every tie. Use "
                + argument("dependence", "pairs", quote="'")
                + " for the others."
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
        given = all_of(variables, Variable, "variables")
        made = variables_of(model, parameters, given, censoring)
        return Simulator(made, "joint" if structure(model).multivariate else "pairs")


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
