"""A criterion written as text, on columns of any type.

Formulas compute with numbers. So each comparison of labels or dates is answered here first, and
stands in the criterion as a column of zeros and ones.
"""

from __future__ import annotations

import ast
import copy
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Column, Factor, as_numbers, label
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._formula.expression import QUOTED, Expression, syntax
from pycausl_fusion._mends import Message, parts_of
from pycausl_fusion._prepare import dates, frames
from pycausl_fusion._prepare.frames import DATA, Observed

_RELATIONS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_TO_R = {"and": "&", "or": "|", "not": "!", "@": "%in%"}
_WORD = re.compile(rf"{QUOTED}|@|\b(?:and|or|not|_\w+)\b")
_AS_DATE = re.compile(rf"as\.Date\(\s*(['\"][\d-]+['\"])\s*\)|{QUOTED}")
_FEW_LEVELS = 20  # a longer list of declared levels is seldom all that could occur


class Criterion(ast.NodeTransformer):
    """`judged` marks the rows that have all the text's columns, and `answer` is for those."""

    def __init__(self, frame: pd.DataFrame, text: str) -> None:
        self._frame, self._text = frame, text
        text = _AS_DATE.sub(lambda match: match[1] or match[0], text)
        self._tree, names = syntax(text)
        self._names = dict(names)
        used = Expression.parse(text).columns
        seen = {name: frames.observe(name, {DATA: frame}, compared=True)[0] for name in used}
        self.judged = np.all([each.present for each in seen.values()], axis=0)
        self.warnings: list[str] = []
        self._columns = {
            name: replace(each, values=frames.take(each.values, self.judged[each.present]))
            for name, each in seen.items()
        }

    def answer(self) -> Any:
        values = self._evaluate(self.visit(copy.deepcopy(self._tree)))
        return np.array(values.levels)[values.codes] if isinstance(values, Factor) else values

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        answers = self._compare(_RELATIONS[type(node.ops[0])], node.left, node.comparators)
        return node if answers is None else self._new(answers)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.MatMult):
            answers = self._compare(operator.eq, node.left, self._arguments(node.right, "c"))
            return node if answers is None else self._new(answers)
        units = self._column(node.left).unit, self._column(node.right).unit
        if not any(units) or not isinstance(node.op, ast.Add | ast.Sub):
            return node
        subtracts = isinstance(node.op, ast.Sub)
        left, right = self._days([node.left, node.right], dates.DATE if subtracts else None)
        places = [
            unit == dates.DATE or isinstance(_constant(side), str)
            for unit, side in zip(units, (node.left, node.right), strict=True)
        ]
        if places[1] and places[0] != subtracts:
            return node
        # Between two dates lies a plain number of days. Rounding keeps a whole number whole.
        if all(places):
            return self._new(np.round(left - right, 9))
        like = self._column(node.right if places[1] or not units[0] else node.left)
        return self._new(left - right if subtracts else left + right, like)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        for name, pick in (("pmin", np.minimum), ("pmax", np.maximum)):
            sides = self._arguments(node, name)
            if len(sides) == 2 and any(self._column(side).unit for side in sides):
                like = self._alike(sides)
                return self._new(pick(*self._days(sides, like.unit)), like)
        return node

    def _arguments(self, node: ast.expr, function: str) -> list[ast.expr]:
        if isinstance(node, ast.Call) and self._name(node.func) == function:
            return node.args
        return node.elts if isinstance(node, ast.List) else [node]

    def _name(self, node: ast.expr) -> str:
        return self._names[node.id] if isinstance(node, ast.Name) else ""

    def _column(self, node: ast.expr) -> Observed:
        """The column that the node names. Anything else is taken to give numbers."""
        return self._columns.get(self._name(node)) or Observed(self.judged, np.zeros(0))

    def _new(self, values: Any, like: Observed | None = None) -> ast.Name:
        key = f"_part{len(self._names)}"
        self._names[key] = name = f"[part {len(self._names)}]"
        like = like or Observed(self.judged, values)
        self._columns[name] = replace(like, values=np.asarray(values, dtype=float))
        return ast.Name(key)

    def _evaluate(self, node: ast.expr) -> Column:
        def spelt(word: re.Match[str]) -> str:
            name = self._names.get(word[0])
            return _TO_R.get(word[0], word[0]) if name is None else f"`{name}`"

        expression = Expression.parse(_WORD.sub(spelt, ast.unparse(node)))
        if any(self._columns[name].unit for name in expression.columns):
            raise self._refusal(
                "computes with a date or a duration. Those can only be compared, added, "
                "subtracted, or given to pmin and pmax"
            )
        values = {name: self._columns[name].values for name in expression.columns}
        try:
            return expression.evaluate(values, {}, DATA)
        except InputError as error:
            for name in (n for n, x in values.items() if isinstance(x, Factor)):
                frames.observe(name, {DATA: self._frame})  # names any stray text among numbers
            ours, theirs = repr(expression.label), repr(self._text)
            parts = (p.replace(ours, theirs) if isinstance(p, str) else p for p in parts_of(error))
            raise InputError(Message(*parts)) from None

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"The criterion {self._text!r} {reason}.")

    def _compare(self, relation: Any, left: ast.expr, rights: Sequence[ast.expr]) -> Any:
        """Whether `left` has the relation to any of `rights`; None if all are plain numbers."""
        sides = [left, *rights]
        if any(self._column(side).unit for side in sides):
            ours, *theirs = self._days(sides, self._alike(sides).unit)
            return np.any([relation(np.round(ours - x, 9), 0) for x in theirs], axis=0)
        labelled = [self._name(side) for side in sides if self._is_labelled(side)]
        constants = [value for side in sides if (value := _constant(side)) is not None]
        if not labelled or len(labelled) + len(constants) < len(sides):
            return None
        factors = [
            self._labels(self._name(side))
            if value is None
            else Factor(np.zeros(1, np.intp), (label(value),))
            for side in sides
            for value in [_constant(side)]
        ]
        if any(not isinstance(value, str) for value in constants):
            frames.observe(labelled[0], {DATA: self._frame})  # refuses numbers held as text
        ordered = relation not in (operator.eq, operator.ne)
        places = self._order(labelled, factors, constants) if ordered else None
        if places is None:
            self._check_labels(labelled[0], constants)
            known = dict.fromkeys(level for factor in factors for level in factor.levels)
            places = {level: place for place, level in enumerate(known)}
        ours, *theirs = (np.array([places[v] for v in f.levels])[f.codes] for f in factors)
        return np.isin(ours, np.ravel(theirs)) if theirs[1:] else relation(ours, theirs[0])

    def _is_labelled(self, node: ast.expr) -> bool:
        """Labels, or whole numbers too long for floating point, which can only be codes."""
        values = self._column(node).values
        if isinstance(values, Factor):
            return True
        whole = self._name(node) in self._frame and self._frame[self._name(node)].dtype.kind in "iu"
        return whole and bool(np.any(np.abs(values) >= 2**53))

    def _labels(self, name: str) -> Factor:
        values = self._columns[name].values
        if isinstance(values, Factor):
            return values
        return frames.labels(self._frame[name][self.judged], DATA)

    def _declared(self, name: str) -> tuple[str, ...] | None:
        kind = self._frame[name].dtype
        if not isinstance(kind, pd.CategoricalDtype):
            return None
        return frames.labels(kind.categories.to_series(), DATA).levels

    def _order(
        self, names: Sequence[str], factors: Sequence[Factor], constants: Sequence[Any]
    ) -> dict[str, Any]:
        """Each label's place: in an ordered factor, as a number, or else in the alphabet."""
        levels = {level for factor in factors for level in factor.levels}
        declared = {self._declared(name) for name in names} - {None}
        ordered = any(getattr(self._frame[name].dtype, "ordered", False) for name in names)
        order = next(iter(declared), None) or ()
        if ordered and len(declared) == 1 and levels <= set(order):
            return {level: place for place, level in enumerate(order)}
        quoted = any(isinstance(value, str) for value in constants)
        numbers = pd.to_numeric(pd.Series(sorted(levels), sorted(levels)), errors="coerce")
        rising = pd.to_numeric(pd.Series(order), errors="coerce").is_monotonic_increasing
        if not quoted and numbers.notna().all() and (rising or not ordered):
            return {str(level): number for level, number in numbers.items()}
        if not declared and (quoted or not constants):
            for name in names:
                dates.refuse_spelt(self._frame[name], self._labels(name).levels, DATA)
            return {level: place for place, level in enumerate(sorted(levels))}
        if ordered and len(declared) == 1:
            raise self._refusal(
                f"has {listed(sorted(levels - set(order)))}, which is not among the levels "
                f"{listed(order)} of {names[0]!r}. Use one of them"
            )
        raise self._refusal(
            f"needs one order for the labels of {listed(names)}. Declare it with "
            "pd.Categorical(..., categories=[...], ordered=True), or list labels with %in%"
        )

    def _check_labels(self, name: str, constants: Sequence[Any]) -> None:
        """A label that nobody has may be a rare code, or a slip."""
        declared, values = self._declared(name), self._columns[name].values
        if not isinstance(values, Factor):
            return
        levels = declared or values.levels
        absent = [text for text in map(label, constants) if text not in levels]
        folded = {level.strip().casefold() for level in levels}
        closed = declared and len(levels) <= _FEW_LEVELS and len(absent) == len(constants)
        for text in (text for text in absent if closed or text.strip().casefold() in folded):
            raise self._refusal(
                f"has {text!r}, which is not among the levels {listed(levels)} of {name!r}."
                f"{suggestion(text, levels)} Mend it, or declare it as a category"
            )
        if absent:
            self.warnings.append(
                f"No row has {listed(absent)} in column {name!r}, whose labels are "
                f"{listed(levels)}. Check the spelling in the criterion {self._text!r}."
            )

    def _alike(self, sides: Sequence[ast.expr]) -> Observed:
        """One of these columns of dates or of durations, if the rest are of its kind or text."""
        timed = [self._column(side) for side in sides if not isinstance(_constant(side), str)]
        if len({each.unit for each in timed}) > 1:
            raise self._refusal(
                "compares a date or a duration with something else. Write it in quotes, as in "
                "'2017-01-31' or '30 days'"
            )
        return timed[0]

    def _days(self, sides: Sequence[ast.expr], unit: str | None) -> list[Array]:
        """Each side in days, with text read as of this `unit`."""
        zones = [each.zone for each in map(self._column, sides) if each.unit == dates.DATE]
        if len({zone is None for zone in zones}) > 1:
            raise self._refusal("mixes dates with and without a time zone. Give all a time zone")
        days = []
        for side in sides:
            if isinstance(text := _constant(side), str):
                if unit is None:
                    raise self._refusal(f"adds {text!r}. Add a plain number of days")
                days.append(np.array(dates.day(text, unit, zones[0] if zones else None)))
            elif self._column(side).unit:
                days.append(as_numbers(self._column(side).values))
            else:
                nothing = self._new(np.zeros(self.judged.sum()))
                days.append(as_numbers(self._evaluate(ast.BinOp(side, ast.Add(), nothing))))
        return days


def _constant(node: ast.expr) -> Any:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = _constant(node.operand)
        return -value if isinstance(value, int | float) else None
    return node.value if isinstance(node, ast.Constant) else None
