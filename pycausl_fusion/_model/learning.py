"""How a coding is learnt from the trial's columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pycausl_fusion._data import columns, ordinal
from pycausl_fusion._data.columns import Column, ColumnType, Factor
from pycausl_fusion._data.event_times import FollowUp
from pycausl_fusion._data.visits import Visits, in_order
from pycausl_fusion._distributions.copulas.elliptical import MAX_DISCRETE
from pycausl_fusion._distributions.families.categorical import Categorical, Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Binomial, Gaussian
from pycausl_fusion._distributions.families.survival import (
    Piecewise,
    Survival,
    fitted_to,
)
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._mends import argument, model_argument, phrase
from pycausl_fusion._model import event_coding
from pycausl_fusion._model.adjustment import Adjustment, without_treatment
from pycausl_fusion._model.ancestry import ancestors
from pycausl_fusion._model.arm_layout import own_hazards
from pycausl_fusion._model.coding import NO_CONTROL, Coding
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.structure import structure

_MOST_ARMS = 20
_TWO_VALUES = "It must have two values: recode or remove the other rows."
_SEVERAL_ARMS = (
    _TWO_VALUES
    + " To compare several arms with one, name it, as in "
    + model_argument("control")
    + "."
)


def learn(
    model: FrugalModel, data: Mapping[str, pd.Series], source: str, visits: Visits | None = None
) -> Coding:
    """Learn the coding from complete columns."""
    declared = {name for f in structure(model).formulas for v in f.variables for name in v.factors}
    types = {model.treatment: treatment_type(model, data[model.treatment], source)}
    families, rivals = {}, list[ColumnType]()
    outcome, status, adjust = (
        structure(model).response,
        structure(model).status,
        structure(model).adjust,
    )
    for name in structure(model).margins:
        if name == outcome and status:
            families[name] = structure(model).given_families.get(name, Piecewise())
            types[name] = ColumnType("days" if data[name].dtype.kind == "m" else "number")
            types[status], *rivals = event_coding.status_types(
                structure(model), data[status], source
            )
            event_coding.check_unit(structure(model), types[name], "horizon", model.horizon)
        elif visits is not None:
            families[name], types[name] = Gaussian(), ColumnType("number")
        else:
            families[name], types[name] = _response(model, data[name], source)
    for name in (name for name in structure(model).columns if name not in types):
        if name in declared and not pd.api.types.is_numeric_dtype(data[name]):
            types[name] = ColumnType("factor", columns.levels_of(data[name], source))
        elif adjust and name in adjust.columns and columns.is_temporal(data[name]):
            types[name] = ColumnType("days")
        else:
            types[name] = columns.learn_type(data[name], source)
    _check_dependence(model, families)

    values = {name: columns.read(data[name], kind, source) for name, kind in types.items()}
    rows = len(data[model.treatment])
    states: model_matrix.States = {}
    for variable in (v for formula in structure(model).formulas for v in formula.variables):
        if variable.factors == {model.treatment}:  # every level exists even with one arm
            kind = types[model.treatment]
            codes = kind.column(np.arange(len(kind.levels)))
            variable.evaluate({**values, model.treatment: codes}, states, source)
        variable.evaluate(values, states, source)
    some = {name: column[:1] for name, column in values.items()}
    designs = [
        model_matrix.build(f, some, min(rows, 1), states, source) for f in structure(model).formulas
    ]
    coding = Coding(
        model,
        types,
        states,
        families,
        terms=tuple(d.names for d in designs),
        with_treatment=tuple(tuple(model.treatment in used for used in d.uses) for d in designs),
        visits=visits,
    )
    if structure(model).per_arm:
        own = model_matrix.build(structure(model).formulas[0], values, rows, states, source)
        means = without_treatment(own, coding.with_treatment[0]).mean(axis=1)
        coding = replace(coding, modifier_means=tuple(means.tolist()))
    coding = _adjusted(coding, values, rows, source) if adjust else coding
    if not status:
        return coding
    causes = [coding, *(replace(coding, types={**types, status: kind}) for kind in rivals)]
    first, *others = (_censored(each, data, source) for each in causes)
    return replace(first, competing=others[0]) if others else first


def learn_visits(model: FrugalModel, labels: Sequence[str], *, declared: bool) -> Visits:
    """`declared` says that the labels are in an order that the user gave."""
    visits = Visits(tuple(labels), labels[-1])
    if model.horizon is None and not (declared or in_order(labels)[1]):
        raise InputError(
            f"It is not plain which of the visits {listed(labels, 20)} is the last. Name the one "
            "that the effect is at with " + argument("horizon") + "."
        )
    return replace(visits, horizon=visits.named("horizon", model.horizon))


def _adjusted(coding: Coding, values: Mapping[str, Column], rows: int, source: str) -> Coding:
    outcome, formula = coding.structure.formulas
    own, terms = (
        model_matrix.build(f, values, rows, coding.states, source) for f in (outcome, formula)
    )
    ranges = {
        name: (float(x.min()), float(x.max()))
        for name in formula.columns
        if not isinstance(x := values[name], Factor)
    }
    adjustment = Adjustment.of(
        terms, without_treatment(own, coding.with_treatment[0]), ranges, source
    )
    return replace(
        coding,
        terms=(coding.terms[0], tuple(terms.names[j] for j in adjustment.kept)),
        with_treatment=(coding.with_treatment[0], (False,) * len(adjustment.kept)),
        adjustment=adjustment,
    )


def _censored(coding: Coding, data: Mapping[str, pd.Series], source: str) -> Coding:
    name, family = next(iter(coding.families.items()))
    assert isinstance(family, Survival)
    time = event_coding.times(coding.structure, data, coding.types[name], coding.anchors, source)[
        name
    ]
    event, treatment = (
        columns.as_numbers(columns.read(data[column], coding.types[column], source))
        for column in (coding.structure.event_column, coding.model.treatment)
    )
    follow_up = FollowUp.of(time, event, treatment, name, source)
    time, horizon = follow_up.positive(time), float(coding.model.horizon or follow_up.supported)
    if coding.model.by_arm:
        family = own_hazards(family, time, event > 0, treatment, horizon)
    else:
        family = fitted_to(family, time, event > 0, at_visits=bool(follow_up.visits))
    return replace(coding, families={**coding.families, name: family}, follow_up=follow_up)


def _is_zero_one(series: pd.Series) -> bool:
    return all(not isinstance(v, str) and columns.label(v) in ("0", "1") for v in series.unique())


def _named_indicator(series: pd.Series, one: object, name: str, source: str) -> ColumnType:
    labels, wanted = list(map(columns.label, series.unique())), columns.label(one)
    others = sorted(set(labels) - {wanted})
    if len(others) > 1:
        problem = (
            (_SEVERAL_ARMS if name == "treated" else _TWO_VALUES)
            if wanted in labels
            else argument(name, shown=repr(one))
            + f" is not among them.{suggestion(one, labels)} Name one of them."
        )
        raise InputError(f"Column {series.name!r} of the {source} has {listed(labels)}. " + problem)
    return ColumnType("indicator", (others[0] if others else NO_CONTROL, wanted))


def _against_control(model: FrugalModel, series: pd.Series, source: str) -> ColumnType:
    levels, control = columns.levels_of(series, source), columns.label(model.control)
    where = f"The treatment column {series.name!r} of the {source} has {listed(levels)}. "
    if control not in levels:
        raise InputError(
            where
            + argument("control", shown=repr(model.control))
            + f" is not among them.{suggestion(control, levels)} Name one of them."
        )
    others = [level for level in levels if level != control]
    if model.treated is not None:
        if others not in ([], [columns.label(model.treated)]):
            raise InputError(
                where + "Give " + argument("control") + " without " + argument("treated") + "."
            )
        others = [columns.label(model.treated)]
    if len(levels) > _MOST_ARMS:
        raise InputError(where + f"The limit is {_MOST_ARMS} arms: group the doses.")
    return ColumnType("factor" if others[1:] else "indicator", (control, *(others or [NO_CONTROL])))


def treatment_type(model: FrugalModel, series: pd.Series, source: str) -> ColumnType:
    if model.control is not None:
        return _against_control(model, series, source)
    if model.treated is not None:
        return _named_indicator(series, model.treated, "treated", source)
    if _is_zero_one(series):
        return columns.ZERO_ONE
    distinct = series.unique()
    mend = (
        "Name the treated level, as in " + model_argument("treated") + "; it is never guessed."
        if len(distinct) <= 2
        else _SEVERAL_ARMS
    )
    raise InputError(
        f"The treatment column {series.name!r} of the {source} has {listed(distinct)}, not 0 and "
        "1. " + mend
    )


def _response(model: FrugalModel, series: pd.Series, source: str) -> tuple[Family, ColumnType]:
    name = str(series.name)
    is_outcome, family = (
        name == structure(model).response,
        structure(model).given_families.get(name),
    )
    long = len(series) > 10_000
    # Of numbers it matters only whether there are more than two, which the first rows often show.
    distinct = series.iloc[:100].unique() if long and series.dtype.kind in "iuf" else ()
    distinct = distinct if len(distinct) > 2 else series.unique()
    if len(distinct) < 2:
        raise InputError(
            f"Column {name!r} of the {source} is constant: always {listed(distinct)}. "
            "A response must vary; check the data, or take it out of the model."
        )
    if family is None and (len(distinct) == 2 or (is_outcome and model.event is not None)):
        family = Binomial()
    if is_outcome and model.event is not None:
        if not isinstance(family, Binomial):
            raise InputError(
                argument("event")
                + f" is for a binary outcome, but {name!r} is {family}. Remove it."
            )
        return family, _named_indicator(series, model.event, "event", source)
    if is_outcome and isinstance(family, Levelled):
        return family, ordinal.learn(series, source)
    if isinstance(family, Binomial) and len(distinct) == 2:
        if {*map(columns.label, distinct)} == {"0", "1"}:
            return family, ColumnType("number")
        if is_outcome:
            raise InputError(
                f"The outcome {name!r} of the {source} has the two values {listed(distinct)}. "
                "Name the event, as in " + model_argument("event") + ", or give it another family."
            )
        return family, ColumnType("factor", columns.levels_of(series, source))
    if family is None and not is_outcome:
        labelled = isinstance(series.dtype, pd.CategoricalDtype)
        if labelled or columns.learn_type(series, source, response=True).kind == "factor":
            family = Categorical()
    if isinstance(family, Levelled):
        ordered = isinstance(series.dtype, pd.CategoricalDtype)
        if family.name == "ordinal" and not ordered and any(isinstance(v, str) for v in distinct):
            raise InputError(
                f"Column {name!r} of the {source} is ordinal, but text has no order. "
                + phrase(
                    "Make it a pd.Categorical with its categories in order",
                    shell="Number its levels in order",
                    r="Make it a factor with its levels in order",
                )
                + "."
            )
        return family, ColumnType("factor", columns.levels_of(series, source))
    return family or Gaussian(), ColumnType("number")


def _check_dependence(model: FrugalModel, families: Mapping[str, Family]) -> None:
    discrete = [name for name, family in families.items() if family.discrete]
    censored = [name for name, family in families.items() if isinstance(family, Survival)]
    if structure(model).multivariate and len(censored + discrete) > MAX_DISCRETE:
        raise InputError(
            argument("dependence", "joint", quote="'")
            + f" handles up to {MAX_DISCRETE} discrete variables, and this model has "
            f"{len(censored + discrete)}: {listed(censored + discrete)}. List the covariates in "
            + argument("adjust")
            + " instead, which takes any number. "
            + argument("dependence", "pairs")
            + " also runs, but suits only covariates that are independent."
        )
    if structure(model).multivariate:
        return
    # A discrete covariate's cut points must not move with one that is tied after it.
    names = list(families)
    parents = {name: formula.columns for name, formula in structure(model).margins.items()}
    for name in discrete:
        for later in sorted(ancestors([name], parents) & {*names[names.index(name) + 1 :]}):
            raise InputError(
                f"The discrete covariate {name!r} depends on {later!r}, which is listed after "
                "it. Under "
                + argument("dependence", "pairs", quote="'")
                + f", list {later!r} first."
            )
