"""Labels: one spelling for each, and the value labels of Stata and SPSS."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._checks import MAX_LEVELS
from pycausl_fusion._data.columns import label
from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile

_MOST_SPELLINGS = 5 * MAX_LEVELS  # a column with more holds identifiers or free text
_GENOTYPE = re.compile(r"(([a-z])/?\2 ?)+")
_NO_ANSWER = re.compile(r"miss|refus|unknown|know|applic|answer|not (done|rec)|^n/?a$", re.I)


def distinct(series: pd.Series) -> list[str]:
    """The labels of a column of text, or none for any other column."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        values = series.cat.categories
    elif _is_text(series):
        values = pd.Index(series.dropna().unique())
    else:
        return []
    return values.tolist() if values.inferred_type == "string" else []


def _is_text(series: pd.Series) -> bool:
    return pd.api.types.infer_dtype(series, skipna=True) == "string"


def relabel(series: pd.Series, changes: Mapping[str, str | None]) -> pd.Series:
    """With some labels replaced, or made missing by None. Levels keep their order."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series.mask(series.isin(list(changes)), series.map(changes).astype(series.dtype))
    levels = [changes.get(level, level) for level in series.cat.categories]
    codes, kept = pd.factorize(pd.Series(levels, dtype=object))
    values = pd.Categorical.from_codes(
        np.append(codes, -1)[series.cat.codes], pd.Index(list(kept)), ordered=series.cat.ordered
    )
    return pd.Series(values, index=series.index, name=series.name)


def tidy(series: pd.Series, file: DataFile) -> pd.Series:
    """With the user's missing codes as missing, and one spelling for each label."""
    if series.dtype.kind in "iuf":
        absent = series.isin(_absent_numbers(file))
        return series.mask(absent) if absent.any() else series
    if _is_text(series) and series.iloc[: 2 * _MOST_SPELLINGS].nunique() > _MOST_SPELLINGS:
        return series
    name = str(series.name)
    changes: dict[str, str | None] = {}
    for old in distinct(series):
        new = names.trimmed(old)
        if not new or new in (file.na or ()):
            changes[old] = None
        elif new != old:
            changes[old] = new
        if new in ("NA", ".") and changes.get(old, new) and not names.is_text(name, file):
            file.note(
                f"Kept {new!r} as a label in column {name!r}, since the file stores it as text. "
                f"If it means missing, give {file.option('na', [new])}."
            )
    series = relabel(series, changes) if changes else series
    return series if file.keep_case else _one_spelling(series, file)


def _one_spelling(series: pd.Series, file: DataFile) -> pd.Series:
    groups: dict[str, list[str]] = {}
    for each in distinct(series):
        groups.setdefault(names.key(each), []).append(each)
    changes = {}
    for key, spellings in ((key, group) for key, group in groups.items() if len(group) > 1):
        if _GENOTYPE.fullmatch(key):
            file.note(
                f"Kept {listed(spellings)} apart in column {series.name!r}, as genotypes are."
            )
            continue
        counts = series.value_counts()
        usual = max(sorted(spellings), key=lambda each: counts[each])
        changes.update({each: usual for each in spellings if each != usual})
    if not changes:
        return series
    file.note(
        f"In column {series.name!r}, read {pairs(changes)}. If they differ, give "
        f"{file.option('keep_case', True)}."
    )
    return relabel(series, changes)


def pairs(changes: Mapping[Any, Any], most: int = 6) -> str:
    shown = [f"{listed([old])} as {listed([new])}" for old, new in list(changes.items())[:most]]
    return ", ".join(shown) + (f" and {len(changes) - most} more" if len(changes) > most else "")


def _absent_numbers(file: DataFile) -> list[float]:
    numbers = []
    for code in file.na or ():
        with suppress(ValueError):
            numbers.append(float(code.replace(",", ".")))
    return numbers


def with_value_labels(series: pd.Series, labels: Mapping[Any, str], file: DataFile) -> pd.Series:
    """A categorical in the order of the codes, if each value has a label; else the numbers."""
    if file.codes or not labels or series.dtype.kind not in "iuf":
        return series
    name = str(series.name)
    meaning = {code: names.trimmed(text) for code, text in labels.items()}
    absent = [code for code, text in meaning.items() if text in (file.na or ())]
    series = series.mask(series.isin([*absent, *_absent_numbers(file)]))
    values = np.sort(series.dropna().unique())
    found = {value: meaning[value] for value in values if meaning.get(value)}
    if not found:
        return series
    if len(found) == len(values) == len(set(found.values())):
        file.coded[name] = {text: float(code) for code, text in found.items()}
        return series.map(found).astype(pd.CategoricalDtype(list(found.values())))
    for code, text in ((code, text) for code, text in found.items() if _NO_ANSWER.search(text)):
        raise file.error(
            f"Column {name!r} holds numbers, and its value {label(code)} is labelled {text!r}. "
            f"Give {file.option('na', [label(code)])} if it means missing, or "
            f"{file.option('codes', True)} to keep it as a number."
        )
    file.note(
        f"Kept column {name!r} as numbers, since not each value has a label of its own. "
        f"The file labels {pairs({label(code): text for code, text in found.items()})}."
    )
    return series
