"""Exact row-by-row derivatives of NumPy expressions, by reverse accumulation.

Every step of the likelihood acts on each row alone, so its Jacobian is diagonal and the chain
rule is a product of arrays. The same expression then gives values on plain arrays and scores
on `Traced` ones.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from scipy import special

Array: TypeAlias = NDArray[np.float64]
Values: TypeAlias = Any  # a float, an array or a Traced; all three broadcast together
Partial: TypeAlias = Callable[..., Values]  # (result, *arguments) -> derivative
Parents: TypeAlias = list[tuple[int, Values]]  # places on the tape, and the derivative in each

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class Traced(NDArrayOperatorsMixin):
    """An array that records how it was computed.

    The tape keeps only derivatives, so each value is freed as soon as the expression drops it.
    """

    __slots__ = ("place", "tape", "value")

    def __init__(self, value: Values, tape: list[Parents], parents: Parents) -> None:
        self.value, self.tape, self.place = value, tape, len(tape)
        tape.append(parents)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Values, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs:
            return NotImplemented
        if ufunc in _STEPS:
            return ufunc(*map(plain, args))
        rule = _RULES.get(ufunc)
        return NotImplemented if rule is None else _record(ufunc, rule, args)

    # The mixin would reach the same rules by way of NumPy's dispatch, which takes longer.

    def __add__(self, other: Values) -> Any:
        if type(other) is not Traced:
            return Traced(self.value + other, self.tape, [(self.place, _ONE)])
        parents = [(self.place, _ONE), (other.place, _ONE)]
        return Traced(self.value + other.value, self.tape, parents)

    def __sub__(self, other: Values) -> Any:
        if type(other) is not Traced:
            return Traced(self.value - other, self.tape, [(self.place, _ONE)])
        parents = [(self.place, _ONE), (other.place, -1.0)]
        return Traced(self.value - other.value, self.tape, parents)

    def __mul__(self, other: Values) -> Any:
        if type(other) is not Traced:
            return Traced(self.value * other, self.tape, [(self.place, other)])
        parents = [(self.place, other.value), (other.place, self.value)]
        return Traced(self.value * other.value, self.tape, parents)

    __radd__, __rmul__ = __add__, __mul__

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise TypeError("converting a traced array would lose its derivative")

    def __bool__(self) -> bool:
        raise TypeError("a traced array has no truth value")


def plain(x: Values) -> Values:
    """The numbers of `x`, cut off from the trace."""
    return x.value if type(x) is Traced else x


def _record(
    function: Callable[..., Values], rule: Sequence[Partial], args: Sequence[Values]
) -> Values:
    values = [arg.value if type(arg) is Traced else arg for arg in args]
    result = function(*values)
    tape, parents = None, []
    for arg, partial in zip(args, rule, strict=True):
        if type(arg) is Traced:
            tape = arg.tape
            parents.append((arg.place, partial(result, *values)))
    return result if tape is None else Traced(result, tape, parents)


def primitive(function: Callable[..., Iterator[Values]]) -> Callable[..., Values]:
    """From a generator of a value, and then of its derivative in each argument in turn.

    The derivatives can so reuse the value's work, and on plain arrays they are never reached.
    """

    @functools.wraps(function)
    def traced(*args: Values) -> Values:
        outputs = function(*[arg.value if type(arg) is Traced else arg for arg in args])
        result, tape, parents, reached = next(outputs), None, [], -1
        for position, arg in enumerate(args):
            if type(arg) is Traced:
                while reached < position:
                    partial, reached = next(outputs), reached + 1
                tape = arg.tape
                parents.append((arg.place, partial))
        return result if tape is None else Traced(result, tape, parents)

    return traced


def gradient(
    function: Callable[[Sequence[Values]], Values],
    inputs: Sequence[Values],
    which: slice = slice(None),
) -> tuple[Array, list[Array]]:
    """The value of an elementwise function, and its derivative in each of `inputs[which]`."""
    tape: list[Parents] = []
    arguments = list(inputs)
    arguments[which] = leaves = [Traced(value, tape, []) for value in inputs[which]]
    result = function(arguments)
    count, value = len(leaves), plain(result)
    adjoints: list[Values] = [None] * len(tape)
    if type(result) is Traced:
        adjoints[result.place] = _ONE
    while len(tape) > count:
        parents, adjoint = tape.pop(), adjoints.pop()
        for place, partial in () if adjoint is None else parents:
            if partial is _ONE:
                share = adjoint
            elif adjoint is _ONE and getattr(partial, "dtype", None) is _ONE.dtype:
                share = partial
            else:
                share = adjoint * partial
            adjoints[place] = share if adjoints[place] is None else adjoints[place] + share
    shape = value.shape
    return value, [
        np.zeros(shape) if each is None else each if each.shape == shape else np.full(shape, each)
        for each in adjoints
    ]


def _difference(function: Callable[..., Values], position: int, relative: float) -> Partial:
    def partial(_: Values, *args: Values) -> Values:
        x = args[position]
        step = relative * np.where(x == 0, 1.0, np.abs(x))
        up, down = (
            function(*args[:position], moved, *args[position + 1 :])
            for moved in (x + step, x - step)
        )
        return (up - down) / (2 * step)

    return partial


def call(method: Callable[..., Values], *args: Values) -> Values:
    """Call a family's or a copula's method, by central differences if it cannot be traced."""
    try:
        return method(*args)
    except (TypeError, AttributeError):
        if not any(type(arg) is Traced for arg in args):
            raise
    return _record(method, [_difference(method, i, 1e-5) for i in range(len(args))], args)


@primitive
def where(condition: Values, yes: Values, no: Values) -> Iterator[Values]:
    """`np.where`. Both branches must have finite derivatives."""
    yield np.where(condition, yes, no)
    yield from (0.0, condition)
    yield ~np.asarray(condition)


@primitive
def clip(x: Values, low: float, high: float) -> Iterator[Values]:
    """The limits are never traced."""
    yield (clipped := np.minimum(np.maximum(x, low), high))
    yield clipped == x


def _log_normal_density(z: Values) -> Values:
    return -0.5 * z * z - LOG_ROOT_2PI


def _mills(z: Values) -> Values:
    """Φ(z) / φ(z)."""
    return np.sqrt(np.pi / 2) * special.erfcx(-z / np.sqrt(2))


def _gamma_density(_: Values, a: Values, x: Values) -> Values:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def _beta_density(_: Values, a: Values, b: Values, x: Values) -> Values:
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))


def log_t_density(df: Values, x: Values) -> Values:
    constant = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df)
    return constant - (df + 1) / 2 * np.log1p(x * x / df)


def _exprel_slope(result: Values, x: Values) -> Values:
    small = np.abs(x) < 1e-3
    series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30))
    return np.where(small, series, (np.exp(x) - result) / np.where(small, 1.0, x))


_ONE = np.float64(1)
_STEPS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.sign}
# The incomplete gamma and beta functions have no closed-form derivative in their shapes.
_SHAPE_STEP = 3e-5
_RULES: dict[Any, tuple[Partial, ...]] = {
    np.add: (lambda *_: _ONE, lambda *_: _ONE),
    np.subtract: (lambda *_: _ONE, lambda *_: -1.0),
    np.multiply: (lambda _, a, b: b, lambda _, a, b: a),
    np.true_divide: (lambda _, a, b: 1 / b, lambda r, a, b: -r / b),
    np.power: (lambda _, a, b: b * a ** (b - 1), lambda r, a, b: special.xlogy(r, a)),
    np.negative: (lambda *_: -1.0,),
    np.absolute: (lambda _, x: np.sign(x),),
    np.square: (lambda _, x: 2 * x,),
    np.sqrt: (lambda r, _: 0.5 / r,),
    np.exp: (lambda r, _: r,),
    np.expm1: (lambda _, x: np.exp(x),),
    np.log: (lambda _, x: 1 / x,),
    np.log1p: (lambda _, x: 1 / (1 + x),),
    np.sin: (lambda _, x: np.cos(x),),
    np.cos: (lambda _, x: -np.sin(x),),
    np.arctan: (lambda _, x: 1 / (1 + x * x),),
    np.tanh: (lambda r, _: 1 - r * r,),
    np.logaddexp: (lambda r, a, b: np.exp(a - r), lambda r, a, b: np.exp(b - r)),
    np.maximum: (lambda _, a, b: a >= b, lambda _, a, b: a < b),
    np.minimum: (lambda _, a, b: a <= b, lambda _, a, b: a > b),
    special.expit: (lambda r, x: r * special.expit(-x),),
    special.log_expit: (lambda _, x: special.expit(-x),),
    special.exprel: (_exprel_slope,),
    special.ndtr: (lambda _, z: np.exp(_log_normal_density(z)),),
    special.log_ndtr: (lambda r, z: np.exp(_log_normal_density(z) - r),),
    special.ndtri: (lambda r, _: np.exp(-_log_normal_density(r)),),
    special.ndtri_exp: (lambda r, _: _mills(r),),
    special.gammaln: (lambda _, x: special.digamma(x),),
    special.betaln: (
        lambda _, a, b: special.digamma(a) - special.digamma(a + b),
        lambda _, a, b: special.digamma(b) - special.digamma(a + b),
    ),
    special.gammainc: (_difference(special.gammainc, 0, _SHAPE_STEP), _gamma_density),
    special.gammaincc: (
        _difference(special.gammaincc, 0, _SHAPE_STEP),
        lambda r, a, x: -_gamma_density(r, a, x),
    ),
    special.betainc: (
        _difference(special.betainc, 0, _SHAPE_STEP),
        _difference(special.betainc, 1, _SHAPE_STEP),
        _beta_density,
    ),
    special.stdtr: (
        _difference(special.stdtr, 0, _SHAPE_STEP),
        lambda _, df, x: np.exp(log_t_density(df, x)),
    ),
    special.stdtrit: (
        _difference(special.stdtrit, 0, _SHAPE_STEP),
        lambda r, df, _: np.exp(-log_t_density(df, r)),
    ),
}
