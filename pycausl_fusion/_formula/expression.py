"""One variable of a formula, such as `age` or `I(age^2)`, interpreted without `eval`."""

from __future__ import annotations

import ast
import inspect
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from pycausl_fusion._data.columns import Column, Factor, label
from pycausl_fusion._errors import InputError, listed, suggestion
from pycausl_fusion._formula.transforms import FACTOR_FUNCTIONS, FUNCTIONS, State

QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
NAME = r"(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*"
_SYMBOLS = r"&&?|\|\|?|!(?!=)|%%|%/%|%in%|[#@^]"
_TOKEN = re.compile(rf"{QUOTED}|\d+\.?\d*(?:[eE][-+]?\d+)?|{NAME}|{_SYMBOLS}")
_FROM_R = {
    "^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "%%": "%",
    "%/%": "//", "%in%": "@", "TRUE": "True", "FALSE": "False", "True": "True",
    "False": "False", "#": "?", "@": "?",
}  # fmt: skip
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.true_divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide, ast.USub: np.negative,
    ast.UAdd: np.positive, ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip


@dataclass(frozen=True)
class _Scope:
    columns: Mapping[str, Column]
    states: Iterator[dict[str, Any]]
    label: str
    source: str


_Node = Callable[[_Scope], Any]


@dataclass(frozen=True)
class Expression:
    """A parsed variable. `factors` are the columns that it explicitly declares to be factors."""

    label: str
    columns: tuple[str, ...]
    factors: frozenset[str] = frozenset()
    is_call: bool = False

    @classmethod
    def column(cls, name: str) -> Expression:
        return cls(name, (name,))

    @classmethod
    def parse(cls, text: str) -> Expression:
        compiler = _compiled(text)
        return cls(text, tuple(compiler.columns), frozenset(compiler.factors), is_call=True)

    @property
    def learns(self) -> bool:
        """Does it learn anything, such as a centre or levels, from the data?"""
        return self.is_call and _compiled(self.label).stateful > 0

    def evaluate(
        self, columns: Mapping[str, Column], states: dict[str, list[dict[str, Any]]], source: str
    ) -> Column:
        """Its values. Transforms that `states` does not hold yet are learnt and added."""
        if not self.is_call:
            return columns[self.label]
        compiler = _compiled(self.label)
        if compiler.stateful and self.label not in states:
            states[self.label] = [{} for _ in range(compiler.stateful)]
        scope = _Scope(columns, iter(states.get(self.label, ())), self.label, source)
        try:
            with np.errstate(all="ignore"):
                values = compiler.root(scope)
                return values if isinstance(values, Factor) else np.asarray(values, dtype=float)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"Term {self.label!r} cannot be computed on the {source}: {error}. "
                "Mend the term, or the column that it uses."
            ) from error


@lru_cache(maxsize=4096)
def _compiled(text: str) -> _Compiler:
    # Cached here, not held by the Expression, so that models stay picklable.
    return _Compiler(text)


def syntax(text: str) -> tuple[ast.expr, Mapping[str, str]]:
    """A valid term's syntax tree, and the column or function behind each name in it.

    `%in%` appears as `ast.MatMult`.
    """
    compiler = _compiled(text)
    return compiler.tree, compiler._names


def _number(value: Any) -> Any:
    if isinstance(value, Factor | str):
        raise TypeError("it needs numbers but was given text or a factor")
    return value


def _is_column(value: Any) -> bool:
    return isinstance(value, Factor) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _apply(operator: Callable[..., Any], *values: Any) -> Any:
    if operator in (np.equal, np.not_equal):
        for factor, other in itertools.permutations(values):
            if isinstance(factor, Factor) and np.isscalar(other):
                if label(other) not in factor.levels:
                    raise ValueError(f"{other!r} is not among the levels {listed(factor.levels)}")
                values = (factor.codes, factor.levels.index(label(other)))
                break
    numbers = [np.asarray(_number(value), dtype=float) for value in values]
    # A comparison would otherwise turn an undefined value, such as log(-1), into False.
    return np.where(reduce(np.logical_or, map(np.isnan, numbers)), np.nan, operator(*numbers))


def _among(value: Any, choices: Any) -> Any:
    each = choices if isinstance(choices, list) else [choices]
    return reduce(np.maximum, [_apply(np.equal, value, choice) for choice in each])


class _Regroup(ast.NodeTransformer):
    """R binds %%, %/% and %in% more tightly than * and /, which Python does not."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        bare = node.left.col_offset == node.col_offset  # no brackets round the left side
        self.generic_visit(node)
        tight, left = isinstance(node.op, ast.Mod | ast.FloorDiv | ast.MatMult), node.left
        if tight and bare and isinstance(left, ast.BinOp) and type(left.op) in (ast.Mult, ast.Div):
            return ast.BinOp(left.left, left.op, ast.BinOp(left.right, node.op, node.right))
        return node


class _Compiler:
    """Turns R-style text into nested closures, refusing all but arithmetic and known calls."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: dict[str, None] = {}
        self.factors: set[str] = set()
        self.stateful = 0
        self._names: dict[str, str] = {}
        try:
            tree = ast.parse(_TOKEN.sub(self._translate, text).strip(), mode="eval")
            self.tree: ast.expr = _Regroup().visit(tree.body)
            self.root = self._compile(self.tree)
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise self._refusal("is not a valid expression") from None
        if not self.columns:
            raise self._refusal("uses no column")

    def _translate(self, match: re.Match[str]) -> str:
        token = match[0]
        if token in _FROM_R or token[0] in "\"'" or token[0].isdigit():
            return _FROM_R.get(token, token)
        key = f"_{len(self._names)}"
        self._names[key] = token.strip("`")
        return key

    def _refusal(self, reason: str, mend: str = "") -> InputError:
        return InputError(
            f"The term {self.text!r} {reason}.{mend} A formula may use columns, arithmetic, "
            f"comparisons and these functions: {', '.join(FUNCTIONS)}. "
            "Compute anything else as a new column."
        )

    def _compile(self, node: ast.expr) -> _Node:
        match node:
            case ast.Constant(value=bool() | str() as value):
                return lambda _: value
            case ast.Constant(value=int() | float() as value):
                number = float(value)
                return lambda _: number
            case ast.Name(id=key) if key in self._names:
                name = self._names[key]
                self.columns[name] = None
                return lambda scope: scope.columns[name]
            case ast.List(elts=items):
                nodes = [self._compile(item) for item in items]
                return lambda scope: FUNCTIONS["c"](*(each(scope) for each in nodes))
            case ast.UnaryOp(op=op, operand=only):
                return self._operation(op, [only])
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                member, choices = self._compile(left), self._compile(right)
                return lambda scope: _among(member(scope), choices(scope))
            case ast.BinOp(left=left, op=op, right=right):
                return self._operation(op, [left, right])
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self._operation(op, [left, right])
            case ast.BoolOp(op=op, values=[first, *rest]):
                return self._operation(op, [first, ast.BoolOp(op, rest) if rest[1:] else rest[0]])
            case ast.Call(func=ast.Name(id=key)) if key in self._names:
                return self._call(self._names[key].removeprefix("np."), node)
        raise self._refusal("is not allowed")

    def _operation(self, op: ast.AST, operands: list[ast.expr]) -> _Node:
        if type(op) not in _OPERATORS:
            raise self._refusal("has an operator that is not allowed")
        operator, nodes = _OPERATORS[type(op)], [self._compile(each) for each in operands]
        return lambda scope: _apply(operator, *(each(scope) for each in nodes))

    def _call(self, name: str, node: ast.Call) -> _Node:
        if name not in FUNCTIONS:
            raise self._refusal(
                f"calls {name!r}, which is not allowed", suggestion(name, FUNCTIONS)
            )
        function = FUNCTIONS[name]
        args = [self._compile(arg) for arg in node.args]
        keywords = {self._names.get(k.arg or "", ""): self._compile(k.value) for k in node.keywords}
        signature = inspect.signature(function)
        stateful = "state" in signature.parameters
        try:
            signature.bind(*args, **keywords, **({"state": None} if stateful else {}))
        except TypeError as error:
            raise self._refusal(f"gives {name} the wrong arguments ({error})") from None
        self.stateful += stateful
        takes_factor = name in FACTOR_FUNCTIONS
        if takes_factor and node.args and isinstance(node.args[0], ast.Name):
            self.factors.add(self._names[node.args[0].id])

        def run(scope: _Scope) -> Any:
            values = [arg(scope) for arg in args]
            if not takes_factor and name not in ("I", "c"):
                values = [_number(value) for value in values]
            if (stateful or name == "offset") and not all(map(_is_column, values[:1])):
                raise TypeError(f"{name} needs one number for each row")
            options = {key: value(scope) for key, value in keywords.items()}
            if stateful:
                options["state"] = State(next(scope.states), scope.label, scope.source)
            return function(*values, **options)

        return run
