"""Linear predictors as the expressions of r_scripts/simulate.R, over columns with safe names."""

from __future__ import annotations

import ast
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.r.limits import Declined
from pycausl_fusion._data.columns import Column, Factor
from pycausl_fusion._formula import expression, model_matrix
from pycausl_fusion._formula.expression import Expression
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.predictors import coefficients

Tree: TypeAlias = float | str | list[Any]  # a number, a column, or an operation and its operands

_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "%%",
    ast.FloorDiv: "%/%", ast.USub: "-", ast.UAdd: "+", ast.Not: "!", ast.And: "&", ast.Or: "|",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_FUNCTIONS = ("abs", "exp", "log", "log1p", "log2", "log10", "sqrt")


def total(trees: list[Tree]) -> Tree:
    """A sum, nested by halves so that it stays shallow."""
    if len(trees) < 2:
        return trees[0] if trees else 0.0
    return ["+", total(trees[: len(trees) // 2]), total(trees[len(trees) // 2 :])]


class Scope:
    """What formulas can use: columns that are known now, and variables that R will draw."""

    def __init__(self, request: SimulationInputs) -> None:
        self._known, self._rows = {**request.supplied, **request.do}, request.rows
        self._forced = request.do.keys()
        self._drawn: dict[str, tuple[Tree, tuple[str, ...]]] = {}
        self.data: dict[str, Array] = {}

    def draw(self, name: str, tree: Tree, levels: tuple[str, ...]) -> None:
        self._drawn[name] = tree, levels

    def predictors(self, formula: Formula, beta: Any, count: int = 1) -> list[Tree]:
        samples, parts = {}, {}
        for variable in formula.variables:
            samples[variable], parts[variable] = self._variable(variable)
        names = ["Intercept"] * formula.intercept
        terms: list[list[Tree]] = [[]] * formula.intercept
        for cell in model_matrix.matrix_cells(formula, samples):
            names.append(":".join(name for _, _, name in cell))
            terms.append([parts[variable][index] for variable, index, _ in cell])
        offsets = [parts[variable][0] for variable in formula.offsets]
        return [
            total([*map(_product, row, terms), *offsets])
            for row in coefficients(beta, names, count, formula).tolist()
        ]

    def _variable(self, variable: Expression) -> tuple[Column, list[Tree]]:
        """A value of the variable's kind, and a tree for each of its levels or columns."""
        if variable.learns and not self._forced.isdisjoint(variable.columns):
            raise Declined(f"the term {variable.label!r} is learnt before an intervention")
        if all(name in self._known for name in variable.columns):
            value = model_matrix.variable_values(
                variable, self._known, self._rows, {}, "simulated data"
            )
            if isinstance(value, Factor):
                return value, _indicators(self._supply(value.codes.astype(float) + 1), value.levels)
            return value, [self._supply(column) for column in np.atleast_2d(value)]
        if variable.is_call:
            return np.zeros(1), [self._call(variable.label)]
        tree, levels = self._drawn[variable.label]
        if levels:
            return Factor(np.zeros(1, np.intp), levels), _indicators(tree, levels)
        return np.zeros(1), [tree]

    def _supply(self, values: Array) -> str:
        name = f"x{len(self.data) + 1}"
        self.data[name] = values
        return name

    def _call(self, text: str) -> Tree:
        root, names = expression.syntax(text)

        def walk(node: ast.expr) -> Tree:
            match node:
                case ast.Constant(value=int() | float() as value):
                    return float(value)
                case ast.Name(id=key):
                    kind, trees = self._variable(Expression.column(names[key]))
                    if not isinstance(kind, Factor):
                        return trees[0]
                case ast.UnaryOp(op=op, operand=only):
                    return [_OPERATORS[type(op)], walk(only)]
                case (
                    ast.BinOp(left=a, op=op, right=b)
                    | ast.Compare(left=a, ops=[op], comparators=[b])
                ) if type(op) in _OPERATORS:
                    return [_OPERATORS[type(op)], walk(a), walk(b)]
                case ast.BoolOp(op=op, values=values):
                    return reduce(lambda a, b: [_OPERATORS[type(op)], a, b], map(walk, values))
                case ast.Call(func=ast.Name(id=key), args=[only], keywords=[]):
                    function = names[key].removeprefix("np.")
                    if function in ("I", "offset"):
                        return walk(only)
                    if function in _FUNCTIONS:
                        return [function, walk(only)]
            raise Declined(f"the term {text!r} of a simulated column is not passed to causl")

        return walk(root)


def _product(coefficient: Tree, factors: list[Tree]) -> Tree:
    return reduce(lambda a, b: ["*", a, b], factors, coefficient)


def _indicators(tree: Tree, levels: tuple[str, ...]) -> list[Tree]:
    return [["==", tree, code + 1.0] for code in range(len(levels))]
