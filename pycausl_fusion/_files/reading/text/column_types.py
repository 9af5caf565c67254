"""From cells of text to numbers, truth values, dates or labels."""

from __future__ import annotations

import re
import string
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._prepare.dates import is_spelt

_NO_LABEL = ("NA", ".", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>")
# SAS and Stata write their special missing values as a point and a letter.
_NO_NUMBER = (*_NO_LABEL, "na", "NAN", "null", "._", *(f".{c}" for c in string.ascii_letters))
_SPELLINGS = {
    mark: rf"^[-+]?((\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?"
    rf"|[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?|Inf|inf|Infinity)$"
    for mark, other in (".,", ",.")
}
_PLAIN = dict(zip("−\xa0\u202f\u2009’．－０１２３４５６７８９", "-   '.-0123456789", strict=True))
_DRESSED = r"^[^\pL\d]{0,3}\d[\d.,' ]*\s?[^\d\s]{0,8}$"
_DATE = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?$"
_REGIONS = {"EU", "EMEA", "APAC", "LATAM"}
_SAMPLE = 2000
_FEW = 20


@dataclass(frozen=True)
class Cells:
    """A column's text. `stored` marks the cells that a workbook holds as numbers."""

    text: Any
    stored: NDArray[np.bool_] | None = None

    def take(self, rows: Any) -> Cells:
        return Cells(self.text.take(rows), None if self.stored is None else self.stored[rows])

    def trimmed(self) -> Any:
        return pc.utf8_trim(self.text, names.PADDING)


def mask(flags: Any) -> NDArray[np.bool_]:
    return np.asarray(flags.fill_null(False), dtype=bool)


def _all_match(text: Any, pattern: str) -> bool:
    """The first rows usually settle it."""
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (text[:100], text)
    )


def _without(text: Any, absent: tuple[str, ...]) -> Any:
    is_absent = pc.is_in(text, pa.array(["", *absent], text.type))
    return pc.if_else(is_absent, None, text) if pc.any(is_absent).as_py() else text


def _plain(text: Any) -> Any:
    """With typeset signs and digits as ASCII."""
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    encoded = text.dictionary_encode()
    distinct = encoded.dictionary
    for typeset, plain in _PLAIN.items():
        distinct = pc.replace_substring(distinct, typeset, plain)
    return distinct.take(encoded.indices)


def _floats(text: Any) -> Any:
    """The numbers, if all are written as a program writes them. It is quicker than a pattern."""
    try:
        return [pc.cast(part, pa.float64()) for part in (text[:100], text)][-1]
    except pa.ArrowInvalid:
        return None


def _marks(typed: Any) -> list[str]:
    """The decimal marks under which every cell is a number."""
    point = _floats(typed) is not None or _all_match(typed, _SPELLINGS["."])
    return ["."] * point + [","] * _all_match(typed, _SPELLINGS[","])


def _typed(text: Any, stored: NDArray[np.bool_] | None) -> Any:
    return text if stored is None else pc.if_else(pa.array(stored), None, text)


@dataclass
class Converter:
    """Converts the columns of one table, which settle each other's decimal mark."""

    columns: list[Cells]
    rows: NDArray[np.intp]  # each row's number in the file
    file: DataFile
    separator: str | None
    is_quoted: Callable[[str], bool]

    def convert(self, name: str, cells: Cells) -> Any:
        text, na = cells.trimmed(), self.file.na or ()
        if names.is_text(name, self.file):
            return _without(text, na).to_pandas()
        values = _without(text, (*_NO_NUMBER, *na))
        if values.null_count == len(values):
            return np.full(len(values), np.nan)
        plain = _plain(values)
        typed = _typed(plain, cells.stored)
        if (mark := self._mark(name, typed)) is not None:
            return self._numbers(name, plain, cells.stored, mark)
        if _all_match(values, "^(?i:true|false)$"):
            truth = pc.equal(pc.utf8_lower(values), "true").to_pandas()
            return truth.astype("boolean") if values.null_count else truth
        if _all_match(values, _DATE):
            dates = pd.to_datetime(values.to_pandas(), format="ISO8601", errors="coerce")
            if dates.isna().sum() == values.null_count:
                return dates
        self._find_strays(name, plain)
        text = _without(text, na)
        self._check_absent_labels(name, text)
        return _without(text, _NO_LABEL).to_pandas()

    @cached_property
    def _evidence(self) -> set[str]:
        """The marks of the columns that can be read in one way only."""
        decimal_marks = set()
        for cells in self.columns:
            head = cells.take(np.arange(min(len(self.rows), _SAMPLE)))
            values = _without(head.trimmed(), (*_NO_NUMBER, *(self.file.na or ())))
            if len(marks := _marks(_typed(_plain(values), head.stored))) == 1:
                decimal_marks.add(marks[0])
        return decimal_marks

    def _mark(self, name: str, typed: Any) -> str | None:
        """The column's decimal mark, or None if it does not hold numbers."""
        file = self.file
        if _all_match(typed, r"^-?\d+$"):
            return "."
        marks = _marks(typed)
        if file.decimal is not None or not marks:
            return file.decimal if file.decimal in marks else None
        if marks == ["."] or (marks == [","] and self.separator != ","):
            return marks[0]
        marked = mask(pc.match_substring_regex(typed, "[.,]"))
        if not marked.any():
            return "."
        at = int(marked.argmax())
        example = typed[at].as_py()
        if marks == [","] and "." not in self._evidence:
            return ","
        if len(marks) == 2:
            commas = pc.any(pc.match_substring(typed, ",")).as_py()
            if not commas and self.separator != ";" and "," not in self._evidence:
                return "."
            if len(self._evidence) == 1 and self.separator not in self._evidence:
                (mark,) = self._evidence
                if mark not in example:
                    file.note(
                        f"Read {example!r} in column {name!r} as {re.sub('[.,]', '', example)}, "
                        f"since other columns have {mark!r} as their decimal mark."
                    )
                return mark
        raise file.error(
            f"Column {name!r} has {example!r} in row {self.rows[at]}, and the file does not show "
            f"whether that is a decimal mark or a thousands separator. Give "
            f"{file.option('decimal', ',')} or {file.option('decimal', '.')}, or "
            f"{file.option('text', [name])} if these are labels."
        )

    def _numbers(self, name: str, text: Any, stored: NDArray[np.bool_] | None, mark: str) -> Any:
        padded = mask(pc.match_substring_regex(text, r"^0\d"))
        if padded.any():
            self.file.note(
                f"Kept column {name!r} as text, since {text[int(padded.argmax())].as_py()!r} has "
                "a leading zero, as codes do."
            )
            return text.to_pandas()
        plain = text
        if mark == "," or _floats(text) is None:
            plain = pc.replace_substring_regex(text, "[. ']" if mark == "," else "[, ']", "")
            plain = pc.replace_substring(plain, ",", ".")
            if stored is not None:
                plain = pc.if_else(pa.array(stored), text, plain)
        values = np.array(pc.cast(plain, pa.float64()), dtype=float)
        if not _all_match(plain, r"^[-+]?\d+$"):
            return values
        if (
            np.nanmax(np.abs(values)) >= 2**53
        ):  # an identifier, whose last digits a float would lose
            return text.to_pandas()
        return values if plain.null_count else values.astype(np.int64)

    def _find_strays(self, name: str, text: Any) -> None:
        file = self.file
        there = ~mask(text.is_null())
        sample = text.drop_null()[:_SAMPLE]
        dressed = mask(pc.match_substring_regex(sample, _DRESSED))
        bare = [mask(pc.match_substring_regex(sample, p)) for p in _SPELLINGS.values()]
        many = dressed.mean() > 0.5 and len(sample.unique()) > _FEW
        if not many and np.logical_or(*bare).mean() <= 0.5:
            return
        mark = file.decimal or ("," if bare[1].sum() > bare[0].sum() else ".")
        bad = there & ~mask(pc.match_substring_regex(text, _SPELLINGS[mark]))
        at = int(bad.argmax())
        value = text[at].as_py()
        if is_spelt(value) and not np.any(bare):  # dates such as 18.09.2020
            return
        mend = f"give {file.option('na', [value])} if it means missing"
        if any(re.match(pattern, value) for pattern in _SPELLINGS.values()):
            mend = f"use one decimal mark and name it with {file.option('decimal')}"
        file.strays[name] = (
            f"Column {name!r} looks like numbers, but has {bad.sum():,} other value(s), first "
            f"{listed([value])} in row {self.rows[at]}. Write plain numbers, {mend}, or give "
            f"{file.option('text', [name])} if these are labels."
        )

    def _check_absent_labels(self, name: str, text: Any) -> None:
        absent_labels = (
            text.filter(pc.is_in(text, pa.array(_NO_LABEL, text.type))).unique().to_pylist()
        )
        if not absent_labels:
            return
        file = self.file
        others = _without(text, _NO_LABEL).drop_null().unique()[:_SAMPLE].to_pylist()
        codes = all(re.fullmatch("[A-Z]{2}", each) for each in others) or _REGIONS & {*others}
        # R quotes every label, and never a missing value.
        if (
            "NA" in absent_labels
            and codes
            and (self.is_quoted("NA") or not self.is_quoted(others[0]))
        ):
            row = self.rows[int(mask(pc.equal(text, "NA")).argmax())]
            raise file.error(
                f"Column {name!r} has 'NA' in row {row}, among codes such as {listed(others, 3)}. "
                f"Give {file.option('text', [name])} if it is a label, or "
                f"{file.option('na', ['NA'])} if it means missing."
            )
        file.note(
            f"Read {listed(absent_labels)} in column {name!r} as missing. "
            f"If it is a label, give {file.option('text', [name])}."
        )
