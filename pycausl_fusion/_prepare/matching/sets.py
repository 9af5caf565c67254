"""Matching or weighting within each imputed set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from pycausl_fusion._errors import InputError
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._prepare import frames

IMPUTED_SET = "pycausl_fusion.imputed_set"  # in `attrs`, since matched sets differ in their rows
Step = Callable[[Mapping[str, pd.DataFrame]], tuple[pd.DataFrame, list[str]]]


def within_sets(trial: Any, external: Any, step: Step) -> tuple[Any, list[str]]:
    """What `step` makes of the two sources, or a list of that if either is a list; and doubts.

    A score that is averaged over the sets would leave each of them out of balance.
    """
    given = {TRIAL: trial, EXTERNAL: external}
    lists = {source: sets for source, sets in given.items() if isinstance(sets, list | tuple)}
    if not lists:
        return step({source: frames.with_rows(source, rows) for source, rows in given.items()})
    for source in (source for source, sets in lists.items() if not sets):
        raise InputError(f"The {source} is an empty list. Give a data frame, or its imputed sets.")
    count = max(map(len, lists.values()))
    if any(len(sets) not in (1, count) for sets in lists.values()):
        raise InputError(
            f"The {TRIAL} has {len(trial)} imputed sets and the {EXTERNAL} has {len(external)}. "
            "Give the same number of each."
        )
    results, doubts = [], []
    for number in range(count):
        pair = given | {source: sets[number % len(sets)] for source, sets in lists.items()}
        try:
            rows, found = within_sets(*(frames.with_rows(*each) for each in pair.items()), step)
        except InputError as error:
            raise InputError(f"In imputed set {number + 1}: {error}") from None
        rows.attrs[IMPUTED_SET] = number + 1
        results.append(rows)
        doubts += [(number, found)] if found else []
    if not doubts:
        return results, []
    number, worst = max(doubts, key=lambda doubt: len(doubt[1]))
    where = f"In imputed set {number + 1} ({len(doubts)} of the {count} sets have a warning): "
    return results, [where + doubt for doubt in worst]
