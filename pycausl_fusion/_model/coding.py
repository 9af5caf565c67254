"""The coding: everything that is learnt on the trial and applied to both sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycausl_fusion._data import columns
from pycausl_fusion._data.columns import ColumnType
from pycausl_fusion._data.event_times import FollowUp
from pycausl_fusion._data.visits import Visits
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.survival import (
    Piecewise,
    could_become,
    cuts_of,
)
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._mends import argument
from pycausl_fusion._model.adjustment import Adjustment
from pycausl_fusion._model.arm_layout import ArmLayout, of_the_mean
from pycausl_fusion._model.arms import Arms
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.parameters import CompetingLayout, ParameterLayout, step_names
from pycausl_fusion._model.structure import Structure, structure

NO_CONTROL = ""  # the control level of data that has only treated rows


@dataclass(frozen=True)
class Coding:
    """Column types, transforms, families and term names. It holds no patient's row."""

    model: FrugalModel
    types: Mapping[str, ColumnType]
    states: model_matrix.States
    families: Mapping[str, Family]
    terms: tuple[tuple[str, ...], ...]  # for each of the model's formulas
    with_treatment: tuple[tuple[bool, ...], ...]  # for each of those terms
    adjustment: Adjustment | None = None
    follow_up: FollowUp | None = None  # with a censored outcome
    modifier_means: tuple[float, ...] = ()  # under by_arm: of the outcome's terms without treatment
    visits: Visits | None = None
    competing: Coding | None = None  # that of the time to a competing event

    @cached_property
    def causes(self) -> tuple[Coding, ...]:
        """With competing events: the codings of each kind's hazard, with the other as censoring."""
        return () if self.competing is None else (replace(self, competing=None), self.competing)

    @property
    def structure(self) -> Structure:
        return structure(self.model)

    @cached_property
    def arms(self) -> Arms:
        return Arms.of(self.types[self.model.treatment].levels)

    @property
    def levels(self) -> tuple[str, ...]:
        """Of an ordinal outcome, from the lowest; otherwise none."""
        kind = self.types[self.structure.response]
        return kind.levels if kind.kind == "ordinal" else ()

    @property
    def has_events(self) -> bool:
        """Whether the outcome is binary, a count or a time to an event."""
        counted = self.families[self.structure.response].discrete and not self.levels
        return counted or self.follow_up is not None

    @cached_property
    def layout(self) -> ParameterLayout:
        if self.causes:
            return CompetingLayout.of_causes([each.layout for each in self.causes], self.arms)
        if self.structure.per_arm:
            return self._layout_by_arm()
        levels = {name: self.types[name].levels for name in self.families}
        return ParameterLayout.of(self.model, self.families, levels, self.terms, self.adjustment)

    def _layout_by_arm(self) -> ParameterLayout:
        (name, given), crossed = *self.families.items(), np.array(self.with_treatment[0])
        if len(self.arms) * np.sum(~crossed) != len(crossed):
            raise InputError(
                f"The terms of {self.model.outcome!r} cannot be given to each arm. Add the main "
                "effects of the factors that it crosses, as in 'Y ~ T + A * B'."
            )
        family, edges = of_the_mean(given), None
        if isinstance(family, Piecewise):
            edges = np.array(
                [0, *cuts_of(family), min(self.horizon or np.inf, family.end or np.inf)]
            )
        varied = len(crossed) > len(self.arms) or bool(
            self.adjustment or self.structure.formulas[0].offsets
        )
        own = ArmLayout(
            family.link,
            crossed * np.array([self._arm_of(term) for term in self.terms[0]]),
            np.array(self.modifier_means),
            edges,
            varied,
            len(self.arms),
            self.visits is not None,
            max(len(self.levels) - 1, 0),
            shares_steps=bool(self.levels) and not self.model.by_arm,
        )
        steps = step_names(family) + [f"(above {level})" for level in self.levels[1:-1]]
        steps += [f"{s}:{arm}" for arm in self._arm_terms for s in steps if not own.shares_steps]
        return ParameterLayout.of_arms(name, family, self.terms[0], steps, own, self.arms)

    @cached_property
    def _arm_terms(self) -> list[str]:
        """What the names of the terms of each arm but the control end with."""
        name, arms = self.model.treatment, self.arms
        return [f"{name}[T.{level}]" for level in arms.labels[1:]] if arms.are_several else [name]

    def _arm_of(self, term: str) -> int:
        return 1 + int(np.argmax([term.endswith(each) for each in self._arm_terms]))

    @property
    def horizon(self) -> float | None:
        if self.follow_up is None:
            return None
        return float(self.model.horizon or self.follow_up.supported)

    @property
    def anchors(self) -> list[float]:
        """The times that the model names, which a row's must not miss by rounding."""
        family = self.families[self.structure.response]
        return [
            float(t) for t in (*cuts_of(family), getattr(family, "end", 0), self.model.horizon) if t
        ]

    def describe(self) -> list[tuple[str, str]]:
        """The model's labelled lines for a summary, with what was learnt on the trial."""
        lines, status = self.structure.describe(self.families), self.structure.status
        if self.visits is not None:
            lines.append(
                ("horizon", f"{self.visits.horizon}, of the visits {', '.join(self.visits.labels)}")
            )
        if self.levels:
            odds = "" if self.model.by_arm else "; the arms' odds are proportional"
            lines.append(("levels", " < ".join(self.levels) + odds))
        if status is None:
            return lines
        kind, rivals = self.types[status], self.structure.competing
        censored = [each for each in kind.levels[: -kind.events] if each not in rivals]
        event = ", ".join(kind.event_levels) + f"; competing: {', '.join(rivals)}" * bool(rivals)
        how = "" if self.model.horizon else " (the last time that every arm's follow-up reaches)"
        lines += [
            ("event", f"{status} = {event}; censored: {', '.join(censored) or 'none'}"),
            ("horizon", f"{self.horizon:.4g}{how}"),
        ]
        if self.follow_up and self.follow_up.visits:
            count = len(self.follow_up.visits)
            lines.append(("ties", f"events heap at {count} times, which are taken to be visits"))
        end = getattr(self.families[self.structure.response], "end", None)
        if end and not (self.model.by_arm and end >= (self.horizon or 0)):
            lines.append(("follow-up", f"any past {end:.4g} is censored there"))
        return lines

    def model_difference(self, theirs: FrugalModel) -> str | None:
        """The first way in which another model is not the one that this coding is of."""
        if (difference := _structure_difference(self.model, theirs)) is not None:
            return difference
        for name, family in structure(theirs).given_families.items():
            replaced = theirs.by_arm and self.follow_up and not isinstance(family, Piecewise)
            if not (replaced or could_become(family, self.families[name])):
                return f"its family for {name!r} is {family}, not {self.families[name]}"
        for what, name in (
            ("treated", theirs.treatment),
            ("event", structure(theirs).event_column),
        ):
            given, used = getattr(theirs, what), (self.types[name].levels or ("0", "1"))[-1]
            if given is not None and columns.label(given) != used:
                return "it has " + argument(what, shown=repr(given)) + f", not {used!r}"
        if theirs.control is not None and columns.label(theirs.control) != self.arms.labels[0]:
            return "it has " + argument("control", shown=repr(theirs.control))
        return None

    def difference(self, other: Coding) -> str | None:
        """The first way in which parameters under `other` would mean something else."""
        if (structure := _structure_difference(self.model, other.model)) is not None:
            return structure
        if self.visits and other.visits and self.visits.horizon != other.visits.horizon:
            return f"its horizon is the visit {other.visits.horizon!r}"
        for name, family in self.families.items():
            if family != other.families[name]:
                return f"its family for {name!r} is {other.families[name]}, not {family}"
        for name, kind in self.types.items():
            their_kind = other.types[name]
            if their_kind != kind and their_kind.levels != (NO_CONTROL, *kind.levels[1:2]):
                return f"it read column {name!r} as {_describe(their_kind)}, not {_describe(kind)}"
        states = {_spelling(term): state for term, state in other.states.items()}
        for term, state in self.states.items():
            if state != states[_spelling(term)]:
                return f"it learnt {term!r} on other data"
        if (
            self.competing
            and other.competing
            and (found := self.competing.difference(other.competing))
        ):
            return found
        ours, theirs = self.adjustment, other.adjustment
        if ours is not None and theirs is not None and not ours.same_as(theirs):
            return "it centred the adjusted terms on other data"
        for mine, their_terms in zip(self.terms, other.terms, strict=True):
            if list(map(_spelling, mine)) != list(map(_spelling, their_terms)):
                return f"its terms are {listed(their_terms)}, not {listed(mine)}"
        return None


def _structure_difference(ours: FrugalModel, theirs: FrugalModel) -> str | None:
    if ours.by_arm != theirs.by_arm:
        return "it has " + argument("by_arm", theirs.by_arm)
    for name in ("patient", "visit", "cluster"):
        if getattr(ours, name) != getattr(theirs, name):
            return "it has " + argument(name, getattr(theirs, name))
    if set(structure(ours).competing) != set(structure(theirs).competing):
        return "it has " + argument("competing", list(structure(theirs).competing))
    if structure(ours).per_arm and ours.horizon != theirs.horizon:  # it is what was fitted
        return "it has " + argument("horizon", shown=str(theirs.horizon))
    shapes = [
        [
            (
                f.response,
                f.surv and [part and _spelling(part.label) for part in vars(f.surv).values()],
                f.intercept,
                [[_spelling(v.label) for v in t] for t in (*f.terms, f.offsets)],
            )
            for f in structure(model).formulas
        ]
        for model in (ours, theirs)
    ]
    if shapes[0] != shapes[1]:
        return f"its formulas are {listed(f.text for f in structure(theirs).formulas)}"
    if ours.treatment != theirs.treatment:
        return f"its treatment is {theirs.treatment!r}"
    if (structure(ours).multivariate, structure(ours).pairs) != (
        structure(theirs).multivariate,
        structure(theirs).pairs,
    ):
        return f"its copula is {theirs.copula_family}, {theirs.dependence}"
    return None


def _spelling(label: str) -> str:
    return label if "'" in label or '"' in label or "`" in label else label.replace(" ", "")


def _describe(kind: ColumnType) -> str:
    return f"levels {listed(kind.levels)}" if kind.levels else "numbers"
