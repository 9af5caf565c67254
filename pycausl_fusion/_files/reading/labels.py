"""Labels: one spelling for each, and the value labels of Stata and SPSS."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pycausl_fusion._checks import MAX_LEVELS
from pycausl_fusion._data.columns import label
from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names, numbers
from pycausl_fusion._files.reading.data_file import DataFile

_MOST_SPELLINGS = 5 * MAX_LEVELS  # a column with more holds identifiers or free text
_GENOTYPE = re.compile(r"(([a-z])/?\2 ?)+")
_NO_ANSWER = re.compile(r"miss|refus|unknown|know|applic|answer|not (done|rec)|^n/?a$", re.I)


def distinct(series: pd.Series) -> list[str]:
    """The labels of a column of text, or none for any other column."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories
        return levels.tolist() if levels.inferred_type == "string" else []
    values = series.unique().tolist() if _is_text(series) else []
    return [each for each in values if isinstance(each, str)]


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
        return numbers.without_na_codes(series, file)
    if _is_text(series) and len(set(series[: 2 * _MOST_SPELLINGS].tolist())) > _MOST_SPELLINGS:
        return _tidy_identifiers(series, file)
    name, texts = str(series.name), distinct(series)
    changes: dict[str, str | None] = {}
    for old in texts:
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
    if changes:
        texts = distinct(series := relabel(series, changes))
    return series if file.keep_case else _one_spelling(series, texts, file)


def _tidy_identifiers(series: pd.Series, file: DataFile) -> pd.Series:
    """Too many to take one by one, and their letter case may matter."""
    given = pa.array(series, pa.large_string(), from_pandas=True)
    text = pc.utf8_trim(given, names.PADDING)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFC")
    text = pc.if_else(pc.is_in(text, pa.array(["", *(file.na or ())], text.type)), None, text)
    return series if text.equals(given) else text.to_pandas().set_axis(series.index)


def _one_spelling(series: pd.Series, texts: list[str], file: DataFile) -> pd.Series:
    groups: dict[str, list[str]] = {}
    for each in texts:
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


def note_declared_missing(name: str, file: DataFile) -> None:
    file.note(f"Read the codes that the file declares missing in {name!r} as such.")


def as_factor(series: pd.Series, labels: Mapping[Any, str], file: DataFile) -> pd.Series:
    """A categorical in the order of the codes, if each value has a label of its own."""
    used = _in_use(series, labels)
    if not used or not len(used) == series.nunique() == len(set(used.values())):
        return series
    file.coded[str(series.name)] = {text: float(code) for code, text in used.items()}
    return series.map(used).astype(pd.CategoricalDtype(list(used.values())))


def _in_use(series: pd.Series, labels: Mapping[Any, str]) -> dict[Any, str]:
    values = np.sort(series.dropna().unique()) if labels and series.dtype.kind in "iuf" else ()
    return {value: text for value in values if (text := names.trimmed(labels.get(value, "")))}


def with_value_labels(series: pd.Series, labels: Mapping[Any, str], file: DataFile) -> pd.Series:
    """As a factor if it can be one. Codes that are text stay as they are."""
    if file.codes or not labels:
        return series
    name = str(series.name)
    absent = [code for code, text in labels.items() if names.trimmed(text) in (file.na or ())]
    series = as_factor(
        numbers.without_na_codes(series.mask(series.isin(absent)), file), labels, file
    )
    if not (used := _in_use(series, labels)):
        return series
    for code, text in ((code, text) for code, text in used.items() if _NO_ANSWER.search(text)):
        raise file.error(
            f"Column {name!r} holds numbers, and its value {label(code)} is labelled {text!r}. "
            f"Give {file.option('na', [label(code)])} if it means missing, or "
            f"{file.option('codes', True)} to keep it as a number."
        )
    file.note(
        f"Kept column {name!r} as numbers, since not each value has a label of its own. "
        f"The file labels {pairs({label(code): text for code, text in used.items()})}."
    )
    return series
