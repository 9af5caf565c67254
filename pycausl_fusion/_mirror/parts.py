"""causl's four-part specification: covariates, treatments, outcomes and copula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._mirror import arguments
from pycausl_fusion._mirror.arguments import as_list, entry
from pycausl_fusion._simulation.simulator import Tie


@dataclass(frozen=True, eq=False)
class Parts:
    formulas: Any
    family: Any
    pars: Any
    link: Any
    kwd: str

    def __post_init__(self) -> None:
        for what, given in (("formulas", self.formulas), ("family", self.families)):
            if not arguments.is_list(given) or len(given) != 4:
                raise InputError(
                    f"{what} must be a list of four entries: for the covariates, the treatments, "
                    "the outcomes and the copula."
                )
        for name in (name for name in self.names if self.names.count(name) > 1):
            raise InputError(f"Variable {name!r} is the response of two formulas. Keep one.")
        if not self.groups[2]:
            raise InputError("The third entry of formulas has no outcome. Give one.")
        if self.kwd in self.names:
            raise InputError(f"A variable is named {self.kwd!r}, as the copula is. Change kwd.")

    @property
    def families(self) -> Any:
        return [1, 1, 1, 1] if self.family is None else self.family

    @cached_property
    def _margins(self) -> list[list[Formula]]:
        return [list(map(arguments.margin_formula, as_list(part))) for part in self.formulas[:3]]

    @cached_property
    def groups(self) -> list[list[str]]:
        return [[str(formula.response) for formula in part] for part in self._margins]

    @cached_property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group]

    @cached_property
    def margins(self) -> dict[str, Formula]:
        return {str(formula.response): formula for part in self._margins for formula in part}

    def own(self, name: str) -> Mapping[str, Any]:
        return arguments.mapping(f"pars[{name!r}]", entry("pars", self.pars, name))

    def family_of(self, name: str) -> Family:
        code = arguments.by_variable("family", self.families, self.groups)[name]
        link = arguments.links(self.link, self.groups).get(name)
        return arguments.family(code, link, self.own(name))

    @cached_property
    def order(self) -> list[str]:
        """causl's order of drawing: each variable as late as the formulas allow."""
        needs = {name: set(formula.columns) for name, formula in self.margins.items()}
        for outcome in self.groups[2] if isinstance(self.formulas[3], Mapping) else ():
            needs[outcome].update(str(to) for to, _ in self._written(outcome))
        waiting, order = self.names, list[str]()
        while waiting:
            last = [name for name in waiting if not any(name in needs[w] for w in waiting)]
            if not last:
                raise InputError(
                    f"Among the variables {listed(waiting)}, some depend on each other in a "
                    "circle. Let each formula use only earlier ones."
                )
            waiting, order = [name for name in waiting if name not in last], last + order
        return order

    def _for_outcome(self, what: str, given: Any, outcome: str) -> list[Any]:
        """A copula entry is by outcome if it is a dict, nested, or as long as the outcomes."""
        outcomes = self.groups[2]
        if isinstance(given, Mapping):
            entries = as_list(entry(what, given, outcome))
        else:
            entries = as_list(given)
            if len(entries) == len(outcomes):
                entries = as_list(entries[outcomes.index(outcome)])
        if not entries:
            raise InputError(f"The copula's entry of {what} is empty. Give at least one.")
        return entries

    def _written(self, outcome: str) -> list[tuple[str | None, str]]:
        texts = self._for_outcome("formulas", self.formulas[3], outcome)
        return list(map(arguments.copula_formula, texts))

    def _targets(self, outcome: str) -> list[str]:
        """What causl ties an outcome to when the formulas do not say, in its order."""
        covariates, treatments, outcomes = self.groups
        modifiers = {name for each in outcomes for name in self.margins[each].columns}
        used = dict.fromkeys(name for each in treatments for name in self.margins[each].columns)
        supplied = [name for name in used if name not in modifiers and name not in self.names]
        first = [self.names.index(name) for name in self.order[: len(covariates)]]
        ranked = [covariates[sorted(first).index(place)] for place in first]
        return [*supplied, *ranked, *outcomes[: outcomes.index(outcome)]]

    def pair_ties(self, outcome: str) -> list[Tie]:
        """The ties of method="inversion"."""
        written = self._written(outcome)
        if len(written) == 1:
            formulas = dict.fromkeys(self._targets(outcome), written[0][1])
        else:
            names = [to for to, _ in written]
            names = names if all(names) else list(self._targets(outcome))
            if len(set(names)) != len(written):
                raise InputError(
                    f"The copula of {outcome!r} has {len(written)} formulas for {listed(names)}. "
                    "Give one for all, or one for each with its variable on the left."
                )
            formulas = {str(to): text for to, (_, text) in zip(names, written, strict=True)}
        codes = self._for_outcome("family", self.families[3], outcome)
        settings = self._tie_pars(outcome, list(formulas))
        ties = []
        for i, (to, text) in enumerate(formulas.items()):
            own = arguments.mapping(f"The copula's pars for {to!r}", settings[to])
            copula = arguments.copula(codes[i % len(codes)], own.get("df", own.get("par2")))
            if "tau" in own and "beta" not in own:
                ties.append(Tie(to, [_from_tau(copula, own["tau"])], text, copula))
            else:
                beta = entry(f"The copula's pars for {to!r}", own, "beta")
                ties.append(Tie(to, arguments.beta(beta), text, copula))
        return ties

    def _tie_pars(self, outcome: str, targets: Sequence[str]) -> Mapping[str, Any]:
        shared = self.own(self.kwd)
        if outcome in shared or not {"beta", "tau"} & set(shared):
            what = f"pars[{self.kwd!r}][{outcome!r}]"
            each = arguments.mapping(what, entry(f"pars[{self.kwd!r}]", shared, outcome))
            arguments.only_names(what, each, targets)
            return {to: entry(what, each, to) for to in targets}
        if arguments.is_wide(shared.get("beta")):
            warn(
                [
                    f"pars[{self.kwd!r}]['beta'] has several columns. As in causl, "
                    "method='inversion' gives every tie the last. For a column a pair, use "
                    "method='rejection'; or give each tie its own beta."
                ],
                stacklevel=7,
            )
            shared = {**shared, "beta": np.asarray(shared["beta"])[:, -1]}
        return dict.fromkeys(targets, shared)

    def joint(self) -> tuple[str, Copula, dict[tuple[str, str], Any]]:
        """One copula of all covariates and outcomes: its formula, family, and each pair's beta."""
        outcome, shared = self.groups[2][0], self.own(self.kwd)
        written = self._written(outcome)
        df = shared.get("df", shared.get("par2"))
        codes = self._for_outcome("family", self.families[3], outcome)
        copulas = {arguments.copula(code, df) for code in codes}
        if len(written) > 1 or len(copulas) > 1:
            raise InputError(
                "A multivariate copula takes one formula and one family. Use method='inversion' "
                "for one of each for every pair."
            )
        pairs = arguments.pairs_of([*self.groups[0], *self.groups[2]])
        if not pairs:
            raise InputError("A multivariate copula needs a covariate. Use method='inversion'.")
        beta = entry(f"pars[{self.kwd!r}]", shared, "beta")
        columns = arguments.pair_columns(beta, pairs, self.kwd)
        return written[0][1], copulas.pop(), dict(zip(pairs, columns, strict=True))


def _from_tau(copula: Copula, tau: Any) -> float:
    """The linear predictor that gives Kendall's tau."""
    if copula.name not in ("gaussian", "t", "clayton", "gumbel"):
        raise InputError(f"tau is not supported for the {copula.name} copula. Give beta.")
    lowest = -1 if copula.name in ("gaussian", "t") else 0
    if not isinstance(tau, int | float) or not lowest < tau < 1:
        raise InputError(f"tau={tau!r} cannot be used. Give a number between {lowest} and 1.")
    if lowest:
        return float(2 * np.arctanh(np.sin(np.pi * tau / 2)))
    return float(special.logit(tau) + (np.log(2) if copula.name == "clayton" else 0))
