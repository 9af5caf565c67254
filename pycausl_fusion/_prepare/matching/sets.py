"""Matching or weighting within each imputed set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from pycausl_fusion import _progress
from pycausl_fusion._errors import InputError
from pycausl_fusion._fusion.imputed_sets import IMPUTED_SET
from pycausl_fusion._mends import Message
from pycausl_fusion._prepare import frames

Step = Callable[[Mapping[str, pd.DataFrame]], tuple[pd.DataFrame, list[str]]]


def within_sets(given: Mapping[str, Any], step: Step) -> tuple[Any, list[str]]:
    """What `step` makes of the sources, or a list of that if any is a list; and warnings.

    A score that is averaged over the sets would leave each of them out of balance.
    """
    lists = {source: sets for source, sets in given.items() if isinstance(sets, list | tuple)}
    if not lists:
        with _progress.steps("balancing"):
            return step(_checked(given))
    for source in (source for source, sets in lists.items() if not sets):
        raise InputError(f"The {source} is an empty list. Give a data frame, or its imputed sets.")
    count = max(map(len, lists.values()))
    if any(len(sets) not in (1, count) for sets in lists.values()):
        first, *rest = (f"{source} has {len(sets)}" for source, sets in lists.items())
        raise InputError(
            f"The {first} imputed sets and the {' and the '.join(rest)}. "
            "Give the same number of each."
        )
    results, warnings = [], []
    with _progress.steps("imputed sets", count) as report:
        for number in range(count):
            own = {source: sets[number % len(sets)] for source, sets in lists.items()}
            try:
                rows, of_set = step(_checked({**given, **own}))
            except InputError as error:
                raise InputError(Message(f"In imputed set {number + 1}: ", error)) from None
            rows.attrs[IMPUTED_SET] = number + 1  # since matched sets differ in their rows
            results.append(rows)
            warnings += [(number, of_set)] if of_set else []
            report()
    if not warnings:
        return results, []
    number, worst = max(warnings, key=lambda warning: len(warning[1]))
    where = f"In imputed set {number + 1} ({len(warnings)} of the {count} sets have a warning): "
    return results, [where + warning for warning in worst]


def _checked(sources: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    return {source: frames.with_rows(source, rows) for source, rows in sources.items()}
