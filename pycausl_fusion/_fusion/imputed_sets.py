"""Telling imputed sets of the same rows from separate cohorts that were put in a list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
import pandas as pd

from pycausl_fusion._errors import listed
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._mends import phrase
from pycausl_fusion._model.sample import TRIAL, Sample

IMPUTED_SET = "pycausl_fusion.imputed_set"  # in the `attrs` of sets that were prepared one by one
_SIZES = 1.25  # trimming or matching each set can leave them a little unequal
_ALIKE = 0.3  # agreement beyond chance, as Cohen's kappa
_MOST_ROWS = 50_000


def by_name_as_in(example: str) -> str:
    """How to give sources that are not imputed sets of each other. `example` is Python's."""
    return phrase(
        f"in a mapping by name, as in {example}",
        shell="a name each, as in --external registry=a.csv old=b.csv",
        r="by name, as in sources(registry = a, old_trial = b)",
    )


def about_sets(sets: Sequence[object], source: str) -> list[str]:
    sizes = [s.rows if isinstance(s, Estimate) else len(s.given) for s in sets if _is_data(s)]
    samples = [each for each in sets if isinstance(each, Sample)]
    numbered = {each.given.attrs.get(IMPUTED_SET) for each in samples} - {None}
    if len(sizes) < 2 or len(numbered) == len(sizes):
        return []
    if max(sizes) > _SIZES * min(sizes):
        reason = f"they have {listed(sizes)} rows"
    elif not all(_same_people(samples[0], other) for other in samples[1:]):
        reason = "their values agree no more than those of different people would"
    else:
        return []
    mend = (
        "Join the parts of one trial"
        + phrase(" with pd.concat", shell=" in one file", r=" with rbind()")
        + "."
        if source == TRIAL
        else "Give separate cohorts " + by_name_as_in('{"registry": a, "old trial": b}') + "."
    )
    return [
        f"The {source} "
        + phrase("is a list", shell="is several files with no names")
        + ", which means"
        + f" imputed sets of the same rows, but {reason}. Their results are averaged, and their "
        "information is not added. " + mend
    ]


def _is_data(item: object) -> TypeGuard[Sample | Estimate]:
    return isinstance(item, Sample | Estimate)


def _same_people(first: Sample, second: Sample) -> bool:
    """Whether the values recur: in place, by row label, or in any order."""
    coding = first.coding
    names = [name for name in coding.types if name != coding.model.treatment]
    a, b = (sample.given[names].head(_MOST_ROWS) for sample in (first, second))
    rows = min(len(a), len(b))
    pairs = [(a.head(rows), b.head(rows))]
    if a.index.is_unique and b.index.is_unique:
        common = a.index.intersection(b.index)
        pairs += [(a.loc[common], b.loc[common])] * (len(common) >= _ALIKE * rows)
    for x, y in pairs:  # one column can agree by design, as when both files are sorted on it
        alike = [name for name in names if _kappa(x[name], y[name]) > _ALIKE]
        if coding.structure.response in alike and 2 * len(alike) >= len(names):
            return True
    ours, theirs = (set(pd.util.hash_pandas_object(frame, index=False)) for frame in (a, b))
    # Only rows that are nearly all distinct can be recognised by their values.
    return len(ours) > 0.9 * len(a) and len(ours & theirs) > _ALIKE * rows


def _kappa(x: pd.Series, y: pd.Series) -> float:
    codes = pd.factorize(np.concatenate([x.to_numpy(object), y.to_numpy(object)]))[0] + 1
    ours, theirs = np.split(codes, 2)
    shares = [np.bincount(each, minlength=codes.max() + 1) / len(x) for each in (ours, theirs)]
    chance = shares[0] @ shares[1]
    return float((np.mean(ours == theirs) - chance) / (1 - chance)) if chance < 1 else 0.0
