"""Choosing a workbook's sheet, and finding the table in it."""

from __future__ import annotations

import io
import zipfile
from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.spreadsheets import excel, ods, xls
from pycausl_fusion._files.reading.spreadsheets.sheet import Contents, Rows, Sheet, check_span
from pycausl_fusion._files.reading.text.column_types import Cells
from pycausl_fusion._files.reading.text.data_rows import Grid, to_frame
from pycausl_fusion._files.reading.text.header import HEAD, filled, find_header, is_number

_FAR = 100  # empty rows above a cell that is unlikely to belong to the table
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def read_workbook(data: bytes, file: DataFile) -> pd.DataFrame:
    with file.parsing("spreadsheet"):
        name, (rows, merged) = _chosen(_sheets(data, file), file)
    places = sorted(set().union(*rows.values()))
    if places:
        check_span(max(rows) + 1, places[-1] + 1, name, file)
    head = _head(rows, places, file.header or 0)
    at = find_header(head, file)
    numbers = [i for i in rows if i > at]
    _note_far_cell(rows, numbers, file)
    _fill_merged(Contents(rows, merged), numbers, file)
    columns = []
    for j in places:
        values = [rows[i].get(j, "") for i in numbers]
        stored = np.array([type(value) in (int, float) for value in values], dtype=bool)
        columns.append(Cells(pa.array(map(_text, values), pa.large_string()), stored))
    return to_frame(Grid(head[at], columns, np.array(numbers, np.intp) + 1, places), file)


def _sheets(data: bytes, file: DataFile) -> dict[str, Sheet]:
    locked = file.error("The workbook has a password. Save a copy without one.")
    if not data.startswith(b"PK"):
        if _ENCRYPTED in data:
            raise locked
        try:
            return xls.sheets(data, file)
        except Exception as error:
            raise locked if "encrypted" in str(error) else error from None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" not in (parts := archive.namelist()):
        return excel.Workbook(archive).sheets()
    if (manifest := "META-INF/manifest.xml") in parts and b"encryption-" in archive.read(manifest):
        raise locked
    return ods.sheets(archive, file)


def _chosen(sheets: dict[str, Sheet], file: DataFile) -> tuple[str, Contents]:
    """The sheet's name, and its rows that are not empty, in order."""

    def read(name: str) -> Contents:
        rows, merged = sheets[name].read()
        return Contents({i: row for i, row in sorted(rows.items()) if row}, merged)

    shown = [name for name, sheet in sheets.items() if sheet.is_visible and file.sheet is None]
    contents = {name: read(name) for name in shown}
    likely = [name for name in shown if _holds_data(contents[name].rows)]
    name = names.choose(list(sheets), "sheet", file, likely)
    return name, contents[name] if name in contents else read(name)


def _fill_merged(contents: Contents, numbers: list[int], file: DataFile) -> None:
    """Only the first row of a merged cell stores it, as when pandas writes a MultiIndex."""
    (rows, merged), filled_rows = contents, []
    for span, j in merged:
        first, end = bisect_left(numbers, span.start), bisect_left(numbers, span.stop)
        if end - first > 1 and numbers[first] == span.start and j in rows[span.start]:
            rows.update({i: {**rows[i], j: rows[span.start][j]} for i in numbers[first + 1 : end]})
            filled_rows.append(span.start + 1)
    if filled_rows:
        file.note(
            f"Gave the value of {len(filled_rows):,} merged cell(s) to each row that they span, "
            f"first from row {min(filled_rows)}."
        )


def _holds_data(rows: Rows) -> bool:
    """Notes and code books have few rows with several cells and a number."""
    head = ([_shown(value) for value in row.values()] for row in list(rows.values())[:HEAD])
    return sum(filled(row) > 1 and any(map(is_number, row)) for row in head) >= 2


def _head(rows: Rows, places: list[int], header: int) -> list[list[str]]:
    height = min(max(min(rows, default=0) + HEAD, header), max(rows, default=-1) + 1)
    return [
        [_shown(rows[i].get(j, "")) for j in places] if i in rows else [] for i in range(height)
    ]


def _note_far_cell(rows: Rows, numbers: list[int], file: DataFile) -> None:
    for above, i in zip(numbers, numbers[1:], strict=False):
        if i - above > _FAR and len(rows[i]) == 1 and i + 1 not in (file.skip or ()):
            file.note(
                f"Row {i + 1} has one cell, far below the rest. If it is no patient's, give "
                f"{file.option('skip', [i + 1])}."
            )


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value)


def _shown(value: Any) -> str:
    return names.trimmed(_text(value))
