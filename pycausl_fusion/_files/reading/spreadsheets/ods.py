"""OpenDocument spreadsheets. calamine gives their error cells as empty, and fills every gap."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.spreadsheets.sheet import (
    Contents,
    Rows,
    Sheet,
    check_span,
    in_use,
)
from pycausl_fusion._files.reading.text.data_rows import ERROR, UNCOMPUTED

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_MARKS = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_NOT_SHOWN = f"*[@{_TABLE}display='false']"
_LONGEST = 32_767  # characters in a cell

# The rows that a row element stands for, and likewise the columns of each of its values.
Run = tuple[range, list[tuple[range, Any]]]


def sheets(archive: zipfile.ZipFile, file: DataFile) -> dict[str, Sheet]:
    by_name: dict[str, Sheet] = {}
    hidden, height = set(), 0
    runs: list[Run] = []
    merged: list[tuple[range, int]] = []
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                start, height = height, height + _repeats(element, "rows")
                if cells := list(_cells(element)):
                    runs.append((range(start, height), [cell[:2] for cell in cells]))
                    merged += [(range(start, start + n), at[0]) for at, _, n in cells if n > 1]
                element.clear()
            elif element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", f"Sheet{len(by_name) + 1}")
                is_visible = element.get(f"{_TABLE}style-name") not in hidden
                by_name[name] = Sheet(is_visible, partial(_contents, runs, merged, name, file))
                runs, merged, height = [], [], 0
            elif element.tag == f"{_STYLE}style" and element.find(_NOT_SHOWN) is not None:
                hidden.add(element.attrib[f"{_STYLE}name"])
    return by_name


def _contents(
    runs: list[Run], merged: list[tuple[range, int]], name: str, file: DataFile
) -> Contents:
    rows: Rows = {}
    for span, cells in runs:
        check_span(span.stop, cells[-1][0].stop, name, file)
        rows.update(dict.fromkeys(span, {j: value for columns, value in cells for j in columns}))
    return Contents(rows, merged)


def _repeats(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}-repeated", 1)), 1)


def _cells(row: Element) -> Iterator[tuple[range, Any, int]]:
    """Each value, with its columns and the number of rows over which it is merged."""
    width = 0
    for cell in row:
        if cell.tag.endswith("table-cell"):
            start, width = width, width + _repeats(cell, "columns")
            if in_use([(start, value := _value(cell))]):
                yield range(start, width), value, int(cell.get(f"{_TABLE}number-rows-spanned", 1))


def _value(cell: Element) -> Any:
    kind, is_formula = cell.get(f"{_OFFICE}value-type"), f"{_TABLE}formula" in cell.attrib
    # Some programs give an error the value 0, and only show what it is.
    if "error" in (kind, cell.get(_CALC_TYPE)) or (is_formula and re.match(ERROR, _shown(cell))):
        return _shown(cell) or cell.get(f"{_OFFICE}string-value") or "#VALUE!"
    if (number := cell.get(f"{_OFFICE}value")) and kind != "string":
        return float(number)
    if truth := cell.get(f"{_OFFICE}boolean-value"):
        return truth.lower() in ("true", "1")
    if date := cell.get(f"{_OFFICE}date-value"):
        return date.replace("T", " ")
    if time := cell.get(f"{_OFFICE}time-value"):
        return _time(time)
    if is_formula and kind != "string" and cell.find(f"{_TEXT}p") is None:
        return UNCOMPUTED
    return cell.get(f"{_OFFICE}string-value") or _shown(cell)


def _time(text: str) -> Any:
    span = pd.Timedelta(text)
    return (pd.Timestamp(0) + span).time() if span.days == 0 else span.to_pytimedelta()


def _shown(cell: Element) -> str:
    return "\n".join(map(_text, cell.findall(f"{_TEXT}p")))


def _text(element: Element) -> str:
    if element.tag in _MARKS:
        return _MARKS[element.tag] * min(int(element.get(f"{_TEXT}c", 1)), _LONGEST)
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
