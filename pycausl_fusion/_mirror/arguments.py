"""causl's formula lists, family codes, links and parameter lists."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._distributions.copulas import elliptical
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families import numeric
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.registry import as_copula, as_family
from pycausl_fusion._errors import InputError, listed, suggestion, warn
from pycausl_fusion._formula.formula import Formula, parse

INTERCEPT = "(intercept)"
_FAMILIES = {
    0: "binomial", 1: "gaussian", 2: "t", 3: "gamma", 4: "beta", 5: "binomial", 6: "lognormal",
    10: "categorical", 11: "ordinal",
}  # fmt: skip
_COPULAS = {1: "gaussian", 2: "t", 3: "clayton", 4: "gumbel", 5: "frank", 6: "joe", 11: "fgm"}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_list(value: Any) -> list[Any]:
    """As in R, one value is a list of one."""
    return [] if value is None else list(value) if is_list(value) else [value]


def margin_formula(text: object) -> Formula:
    return parse(text, "formulas", response=True)


def copula_formula(text: Any) -> tuple[str | None, str]:
    """The name on the left, if any, and the formula without it."""
    named = isinstance(text, str) and not text.lstrip().startswith("~")
    formula = parse(text, "formulas", response=named)
    return formula.response, text[text.index("~") :].strip()


def _named(value: Any, codes: Mapping[int, str], what: str) -> Any:
    code = float(value) if isinstance(value, str) and value.isdecimal() else value
    if not isinstance(code, Real) or isinstance(code, bool):
        return value
    if code not in codes:
        known = ", ".join(f"{key} ({name})" for key, name in codes.items())
        raise InputError(f"family has the {what} code {listed([value])}. Use one of {known}.")
    return codes[int(float(code))]


def family(value: Any, link: str | None, pars: Mapping[str, Any]) -> Family:
    chosen = as_family(_named(value, _FAMILIES, "family"))
    chosen = chosen if link is None else replace(chosen, link=link)
    df = pars.get("df", pars.get("par2"))
    if isinstance(chosen, numeric.StudentT) and df is not None:
        return replace(chosen, df=df)
    return chosen


def copula(value: Any, df: float | None) -> Copula:
    chosen = as_copula(_named(value, _COPULAS, "copula"), "family")
    if isinstance(chosen, elliptical.StudentT) and df is not None:
        return replace(chosen, df=df)
    return chosen


def by_variable(what: str, given: Any, groups: Sequence[Sequence[str]]) -> dict[str, Any]:
    """One entry for each variable, from one for each group. A single value serves a group."""
    entries = as_list(given)
    if len(entries) < len(groups):
        raise InputError(
            f"{what} has {len(entries)} entries for {len(groups)} entries of formulas. Give one "
            "for each."
        )
    by_name: dict[str, Any] = {}
    for names, entry in zip(groups, entries, strict=False):
        values = as_list(entry) * (len(names) if len(as_list(entry)) == 1 else 1)
        if len(values) != len(names):
            raise InputError(
                f"{what} has {entry!r} for the variable(s) {listed(names)}. Give one value for "
                "each, or one for all."
            )
        by_name.update(zip(names, values, strict=True))
    return by_name


def links(link: Any, groups: Sequence[Sequence[str]]) -> Mapping[str, str]:
    if not isinstance(link, Mapping):
        return {} if link is None else by_variable("link", link, groups)
    only_names("link", link, [name for names in groups for name in names])
    return link


def only_names(what: str, given: Collection[str], known: Collection[str]) -> None:
    for name in (name for name in given if name not in known):
        raise InputError(
            f"{what} names {name!r}, which is not used.{suggestion(name, known)} "
            f"Name only {listed(known, 20)}."
        )


def mapping(what: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(
            f"{what} must be a dict, as R's named list is, not {type(value).__name__}."
        )
    return value or {}


def entry(what: str, pars: object, name: str) -> Any:
    known = mapping(what, pars)
    if name not in known:
        raise InputError(f"{what} has no entry {name!r}.{suggestion(name, known)} Add one.")
    return known[name]


def beta(value: Any) -> Any:
    """As `Variable` takes it. A matrix has a row for each term, as in R."""
    if isinstance(value, pd.DataFrame):
        each = [beta(column) for _, column in value.items()]
        return each[0] if len(each) == 1 else each
    if isinstance(value, pd.Series | Mapping):
        named: dict[Any, str] = {INTERCEPT: "Intercept", "(Intercept)": "Intercept"}
        return {named.get(term, term): number for term, number in value.items()}
    numbers = _numbers(value)
    return (numbers.T if numbers.ndim == 2 and min(numbers.shape) > 1 else numbers.ravel()).tolist()


def is_wide(value: Any) -> bool:
    """Is a copula's beta a matrix with a column for each of several pairs?"""
    rows = value.to_numpy() if isinstance(value, pd.DataFrame) else value
    return any(is_list(row) and len(row) > 1 for row in as_list(rows))


def pair_columns(value: Any, pairs: Sequence[tuple[str, str]], kwd: str) -> list[Any]:
    """Each pair's coefficients, from a matrix of terms × pairs."""
    if isinstance(value, pd.DataFrame):
        spelt = [(f"{kwd}_{a}_{b}", f"{kwd}_{b}_{a}") for a, b in pairs]
        return [beta(entry(kwd, dict(value.items()), b if b in value else a)) for a, b in spelt]
    if len(pairs) == 1:
        return [beta(value)]
    numbers = _numbers(value)
    if numbers.size % len(pairs) or (numbers.ndim == 2 and numbers.shape[1] != len(pairs)):
        raise InputError(
            f"pars[{kwd!r}]['beta'] needs a column for each of the {len(pairs)} pairs "
            f"{listed(pairs)}, and a row for each term."
        )
    return list(numbers.T.reshape(len(pairs), -1).tolist())


def pairs_of(names: Sequence[str]) -> list[tuple[str, str]]:
    """In the order in which causl fills a correlation matrix: 1-2, 1-3, 2-3, 1-4, ..."""
    return [(first, second) for j, second in enumerate(names) for first in names[:j]]


def _numbers(value: Any) -> np.ndarray[Any, Any]:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"beta={value!r} cannot be used. Give numbers.") from None


def control(given: object, known: Collection[str]) -> Mapping[str, Any]:
    settings = mapping("control", given)
    if unknown := [name for name in settings if name not in known]:
        warn([f"control has {listed(unknown)}, which causl does not know either."], stacklevel=4)
    return settings
