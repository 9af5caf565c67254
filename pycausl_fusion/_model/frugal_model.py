"""`FrugalModel`: what the user declares, checked before any data is seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import combinations

from pycausl_fusion._checks import MAX_COVARIATES, one_of
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.registry import as_copula, as_family
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._formula.formula import Formula, parse


@dataclass(frozen=True)
class FrugalModel:
    """A causal margin for the outcome, margins for the covariates, and a copula between them.

    Args:
        outcome: The outcome under do(treatment), given the effect modifiers and marginal over
            the covariates, such as ``"Y ~ C * T"``.
        treatment: The treatment's column: 0/1, boolean, or two levels with ``treated``.
        covariates: A formula for each covariate that is averaged over, such as ``["Z ~ C"]``.
            With none, the model is a plain GLM.
        copula: The formula that each copula parameter follows.
        families: A name or a ``Family`` for any response. The default is binomial for two
            values, categorical for a covariate of more labels, and otherwise gaussian.
        copula_family: A name or a ``Copula``. With ``dependence="pairs"`` it may be a mapping
            from each covariate to its own.
        dependence: ``"joint"`` is one multivariate copula with a parameter for each pair.
            ``"pairs"`` ties the outcome to one covariate after another.
        treated: The treatment's value in the treated arm. Needed unless that is 1 or True.
        event: A binary outcome's value for an event. Needed unless that is 1 or True.
    """

    outcome: str
    treatment: str
    covariates: Sequence[str] = ()
    copula: str = "~ 1"
    families: Mapping[str, str | Family] = field(default_factory=dict, hash=False)
    copula_family: str | Copula | Mapping[str, str | Copula] = field(default="gaussian", hash=False)
    dependence: str = "joint"
    treated: str | float | None = None
    event: str | float | None = None

    def __post_init__(self) -> None:
        covariates = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        if not isinstance(covariates or (), Sequence) or len(covariates or ()) > MAX_COVARIATES:
            raise InputError(
                f"covariates must be a list of at most {MAX_COVARIATES} formulas, "
                "such as ['Z ~ C']."
            )
        if not isinstance(self.families or {}, Mapping):
            raise InputError("families must map columns to families, as in {'Y': 'gaussian'}.")
        object.__setattr__(self, "covariates", tuple(covariates or ()))
        object.__setattr__(self, "families", dict(self.families or {}))
        if isinstance(self.copula_family, Mapping):
            object.__setattr__(self, "copula_family", dict(self.copula_family))
        one_of("dependence", self.dependence, ("joint", "pairs"))
        self._check_roles()
        self._check_families()

    @cached_property
    def _margins(self) -> dict[str, Formula]:
        """Each response's formula, the outcome first."""
        formulas = [parse(self.outcome, "outcome", response=True)]
        formulas += [parse(text, "covariates", response=True) for text in self.covariates]
        margins = {str(formula.response): formula for formula in formulas}
        if len(margins) < len(formulas):
            names = [formula.response for formula in formulas]
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Column {twice!r} is the response of two formulas. Keep one.")
        return margins

    @property
    def _response(self) -> str:
        return next(iter(self._margins))

    @cached_property
    def _copula(self) -> Formula:
        return parse(self.copula, "copula", response=False)

    @cached_property
    def _formulas(self) -> tuple[Formula, ...]:
        """One for each margin, then the copula's if there is one."""
        return (*self._margins.values(), *([self._copula] if self.covariates else []))

    @cached_property
    def _columns(self) -> tuple[str, ...]:
        used = [name for formula in self._formulas for name in formula.columns]
        return tuple(dict.fromkeys([*self._margins, self.treatment, *used]))

    @cached_property
    def _given_families(self) -> dict[str, Family]:
        return {name: as_family(v, f"families[{name!r}]") for name, v in self.families.items()}

    @property
    def _multivariate(self) -> bool:
        """With one covariate, "joint" and "pairs" are the same model."""
        return self.dependence == "joint" and len(self.covariates) > 1

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], Copula]:
        """The copula of each pair of margins that has a parameter."""
        names, chosen = list(self._margins), self.copula_family
        if not self._multivariate:
            each = chosen if isinstance(chosen, Mapping) else dict.fromkeys(names, chosen)
            return {(0, j): as_copula(each[name]) for j, name in enumerate(names) if j}
        copula = None if isinstance(chosen, Mapping) else as_copula(chosen)
        if not isinstance(copula, Elliptical):
            raise InputError(
                f"With several covariates, dependence='joint' needs one gaussian or t copula, "
                f"not {chosen}. Use dependence='pairs' for the others."
            )
        # Where one covariate is regressed on another, a correlation would say it twice.
        return {
            (i, j): copula
            for (i, a), (j, b) in combinations(enumerate(names), 2)
            if a not in self._margins[b].columns and b not in self._margins[a].columns
        }

    def _check_roles(self) -> None:
        margins, name = self._margins, self._response
        used = margins[name].columns
        if not isinstance(self.treatment, str) or self.treatment not in used:
            raise InputError(
                f"The treatment {self.treatment!r} is not on the right of the outcome formula "
                f"{self.outcome!r}.{suggestion(self.treatment, used)} Add it there."
            )
        if self.treatment in margins:
            raise InputError(
                f"The treatment {self.treatment!r} has a formula of its own. Remove it: the "
                "treatment model factors out of the likelihood and is not fitted."
            )
        for formula in (margins[name], self._copula):
            for both in (column for column in formula.columns if column in margins):
                raise InputError(
                    f"Column {both!r} is a response, and also on the right of {formula.text!r}. "
                    "A column is either an effect modifier or averaged over: remove it from "
                    "that formula or from the responses."
                )
        for formula in (f for f in margins.values() if name in f.columns):
            raise InputError(
                f"The outcome {name!r} is on the right of {formula.text!r}. Remove it."
            )
        try:
            TopologicalSorter({key: f.columns for key, f in margins.items()}).prepare()
        except CycleError as error:
            raise InputError(
                f"The covariates {listed(error.args[1][1:])} depend on each other in a circle. "
                "Let each depend only on earlier ones."
            ) from None

    def _check_families(self) -> None:
        for name in (name for name in self.families if name not in self._margins):
            raise InputError(
                f"families names {name!r}, which is not a response."
                f"{suggestion(name, self._margins)} The responses are {listed(self._margins)}."
            )
        if isinstance(self._given_families.get(self._response), Levelled):
            raise InputError(
                f"The outcome {self._response!r} has no mean under a categorical or ordinal "
                "family. Make it binary, or give it a numeric family."
            )
        covariates = list(self._margins)[1:]
        if not isinstance(self.copula_family, Mapping):
            as_copula(self.copula_family)
        elif set(self.copula_family) != set(covariates):
            raise InputError(
                f"copula_family must name exactly the covariates {listed(covariates)}."
            )
        _ = self._pairs

    def __str__(self) -> str:
        return "\n".join(["Frugal model", *(f"  {k:<10} {v}" for k, v in self._describe({}))])

    def _describe(self, families: Mapping[str, Family]) -> list[tuple[str, str]]:
        """Labelled lines for a summary."""
        known = {**self._given_families, **families}
        lines = [
            ("covariate" if i else "outcome", f"{f.text}  [{known.get(name, 'family from data')}]")
            for i, (name, f) in enumerate(self._margins.items())
        ]
        if self.covariates:
            kinds = ", ".join(dict.fromkeys(map(str, self._pairs.values())))
            lines.append(("copula", f"{self._copula.text}  [{kinds}; {self.dependence}]"))
        treated = "" if self.treated is None else f"  [treated: {self.treated}]"
        return [*lines, ("treatment", self.treatment + treated)]


def checked_model(model: object) -> FrugalModel:
    if not isinstance(model, FrugalModel):
        raise InputError(
            f"The first argument must be a FrugalModel, not {type(model).__name__}. "
            "Build one with FrugalModel(outcome='Y ~ T', treatment='T')."
        )
    return model
