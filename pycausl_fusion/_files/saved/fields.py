"""Numbers and arrays as JSON. Readers check what they are given, and raise `ValueError`."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _mends

Record: TypeAlias = dict[str, Any]
_T = TypeVar("_T")

_TYPES = {
    "bool": "u1",
    **{f"int{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
    **{f"float{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"complex{8 * size}": f"<c{size}" for size in (8, 16)},
}
_NOT_FINITE = {"NaN": math.nan, "Inf": math.inf, "-Inf": -math.inf}
_MOST_ROWS = 2**40


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def typed(value: object, kind: type[_T]) -> _T:
    if type(value) is not kind:
        raise ValueError(f"{value!r:.40} stands where a {kind.__name__} belongs")
    return value


def each(values: object, kind: type[_T]) -> tuple[_T, ...]:
    return tuple(typed(value, kind) for value in typed(values, list))


def warned(warnings: Sequence[str]) -> Record:
    mends = _mends.stored(warnings)
    return {"warnings": list(warnings), **({"mends": mends} if mends else {})}


def read_warnings(record: Record) -> tuple[str, ...]:
    return tuple(_mends.restored(each(record["warnings"], str), record.get("mends", ())))


def count(value: object, below: int = _MOST_ROWS) -> int:
    require(0 <= typed(value, int) < below, f"the count or position {value!r:.40} is out of range")
    return typed(value, int)


def number(value: float) -> float | str:
    if math.isfinite(value):
        return float(value)
    return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def read_number(value: object) -> float:
    if isinstance(value, str) and value in _NOT_FINITE:
        return _NOT_FINITE[value]
    return float(value) if type(value) is int else typed(value, float)


def numbers(values: NDArray[Any]) -> list[Any]:
    """A vector or matrix in decimal, which a person can read and which loses no bit."""
    return [numbers(value) if np.ndim(value) else number(value) for value in values]


def read_numbers(values: object, *shape: int) -> NDArray[np.float64]:
    items = typed(values, list)
    require(len(items) == shape[0], f"a list has {len(items):,} entries, not {shape[0]:,}")
    entries = [read_numbers(item, *shape[1:]) if shape[1:] else read_number(item) for item in items]
    return np.array(entries, dtype=float).reshape(shape)


def can_pack(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.name in _TYPES


def packed(values: NDArray[Any] | None) -> Record | None:
    """An array as little-endian bytes, row by row."""
    if values is None:
        return None
    data = values.astype(_TYPES[values.dtype.name], copy=False).tobytes(order="C")
    return {
        "dtype": values.dtype.name,
        "shape": list(values.shape),
        "base64": base64.b64encode(data).decode(),
    }


def unpacked(record: Record, shape: Sequence[int | None], dtype: str | None = None) -> NDArray[Any]:
    """`None` in `shape` allows any length. Memory is taken only for bytes that are in the file."""
    name, sizes = typed(record["dtype"], str), [count(size) for size in record["shape"]]
    require(name in _TYPES and dtype in (None, name), f"an array has the type {name!r:.40}")
    require(
        len(sizes) == len(shape) and all(w in (None, s) for w, s in zip(shape, sizes, strict=True)),
        f"an array has the shape {sizes!r:.60}, not {list(shape)}",
    )
    data = base64.b64decode(record["base64"], validate=True)
    require(
        len(data) == math.prod(sizes) * np.dtype(name).itemsize,
        f"an array claims the shape {sizes} but holds {len(data):,} bytes",
    )
    return np.frombuffer(data, _TYPES[name]).astype(name).reshape(sizes)
