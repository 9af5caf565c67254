"""The one way in which work that takes arguments is remembered."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_T = TypeVar("_T")


class Memo:
    """Answers by key. Past `most` of them it starts afresh.

    A frozen record holds one in a `cached_property`, so that `replace` does not hand old answers
    to a record with other fields. Threads may repeat each other's work, but never mix it up.
    """

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._answers: dict[Hashable, object] = {}

    def __call__(self, key: Hashable, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(*arguments)`, unless the key has its answer already."""
        answers = self._answers
        if key not in answers:
            answer = work(*arguments)
            if self._most is not None and len(answers) >= self._most:
                self._answers = answers = {}
            answers[key] = answer
        return cast(_T, answers[key])
