"""Reading `by`: a grouping of the trial's rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _checks
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import phrase
from pycausl_fusion._model.sample import TRIAL, Sample
from pycausl_fusion._model.structure import structure

MAX_GROUPS = 5_000
_FORMS = (
    "Give a column's name, a list of names, one label for each row, or a function of the trial."
)
_EVERYONE = pd.Index(["ATE"])


@dataclass(frozen=True, eq=False)
class Groups:
    codes: NDArray[np.intp]
    index: pd.Index
    warnings: tuple[str, ...] = ()


def groups(trial: Sample, by: Any) -> Groups:
    names = isinstance(by, list) and len(by) < trial.size and all(type(b) is str for b in by)
    if by is None or isinstance(by, str) or names:
        grouping = trial.once(_groups, tuple(by) if names else by)
        return replace(grouping, index=grouping.index.copy())  # users may rename it
    return _groups(trial, by)


def _groups(trial: Sample, by: Any) -> Groups:
    if by is None:
        return Groups(np.zeros(trial.size, dtype=np.intp), _EVERYONE)
    if callable(by):
        by = by(trial.frame.copy())
    several = isinstance(by, list | tuple) and len(by) not in (trial.size, len(trial.given))
    parts = by if several and all(isinstance(b, str) or np.ndim(b) for b in by) else [by]
    keys = [_key(trial, part) for part in parts]
    if not keys:
        raise InputError(f"by is empty. {_FORMS}")
    grouped = keys[0].groupby(keys, observed=True, sort=True)
    if grouped.ngroups > MAX_GROUPS:
        raise InputError(
            f"by gives {grouped.ngroups:,} groups, and the limit is {MAX_GROUPS:,}. Bin a "
            "continuous column first"
            + phrase(", as with pd.qcut", shell="", r=", as with cut()")
            + "."
        )
    model = trial.coding.model
    modifiers = set(structure(model).formulas[0].columns) - {model.treatment}
    warnings = tuple(
        f"Column {key.name!r} is not an effect modifier in {model.outcome!r}, so its groups "
        "differ only through the modifiers that are. Add it to that formula for its own effects."
        for key in keys
        if key.name in trial.given.columns and key.name not in modifiers
    )
    return Groups(np.asarray(grouped.ngroup(), dtype=np.intp), grouped.size().index, warnings)


def _key(trial: Sample, by: Any) -> pd.Series:
    """One label for each analysed row."""
    index = trial.frame.index
    if isinstance(by, str):
        key = _checks.column(trial.frame, by, TRIAL)
    elif np.ndim(by) != 1:
        raise InputError(f"by cannot be read from this {type(by).__name__}. {_FORMS}")
    elif isinstance(by, pd.Series) and not any(map(by.index.equals, (index, trial.given.index))):
        if not (by.index.is_unique and index.is_unique and index.isin(by.index).all()):
            raise InputError(
                "by is a Series whose index does not match the trial's. Give it the trial's "
                "index, or pass its values in the trial's order."
            )
        key = by.reindex(index)
    else:
        key = pd.Series(by)
        if trial.kept is not None and len(key) == len(trial.given):
            key = key[trial.kept]
        if len(key) != trial.size:
            raise InputError(f"by has {len(key):,} labels for {trial.size:,} trial rows. {_FORMS}")
    absent = key.isna().to_numpy()
    if absent.any():
        raise InputError(
            f"by{'' if key.name is None else f' ({key.name!r})'} is missing for {absent.sum():,} "
            f"row(s) of the trial, first row {listed(index[absent][:1])}. Give them a label."
        )
    return key.reset_index(drop=True)
