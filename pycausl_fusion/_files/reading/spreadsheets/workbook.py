"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pycausl_fusion._checks import MAX_CELLS
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.text.column_types import Cells
from pycausl_fusion._files.reading.text.data_rows import UNCOMPUTED, Grid, to_frame
from pycausl_fusion._files.reading.text.header import HEAD, filled, find_header, is_number

_CELL = re.compile(rb'<c\b(?=[^>]*\br="([A-Z]+)(\d+)")([^>]*)(?<!/)>(.*?)</c>', re.DOTALL)
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
)


def read_workbook(data: bytes, file: DataFile) -> pd.DataFrame:
    # calamine panics on an .xls file that ends inside one of its sectors.
    if not data.startswith(b"PK") and len(data) % 512:
        raise file.damaged("Excel", "its last sector is incomplete")
    try:
        rows = _rows(data, file)
    except _DAMAGE as error:
        raise file.damaged("Excel", error) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        raise file.damaged("Excel", error) from None
    head = _head(rows, max(HEAD, file.header or 0))
    at = find_header(head, file)
    columns = [
        Cells(
            pa.array([_text(row[j]) for row in rows[at + 1 :]], pa.large_string()),
            np.array([type(row[j]) in (int, float) for row in rows[at + 1 :]], dtype=bool),
        )
        for j in range(len(head[at]))
    ]
    return to_frame(Grid(head[at], columns, np.arange(at + 2, len(rows) + 1)), file)


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value)


def _head(rows: list[list[Any]], most: int = HEAD) -> list[list[str]]:
    return [[names.trimmed(_text(value)) for value in row] for row in rows[:most]]


def _rows(data: bytes, file: DataFile) -> list[list[Any]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {s.name: s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet}
    found: dict[str, list[list[Any]]] = {}
    if file.sheet is None:
        shown = [name for name, s in sheets.items() if s.visible == SheetVisibleEnum.Visible]
        found = {name: _sheet(book, data, name, file) for name in shown}
    likely = [name for name, rows in found.items() if _holds_data(_head(rows))]
    name = names.choose(list(sheets), "sheet", file, likely)
    return found[name] if name in found else _sheet(book, data, name, file)


def _holds_data(rows: list[list[str]]) -> bool:
    """Notes and code books have few rows with several cells and a number."""
    return sum(filled(row) > 1 and any(map(is_number, row)) for row in rows) >= 2


def _sheet(book: CalamineWorkbook, data: bytes, name: str, file: DataFile) -> list[list[Any]]:
    xml, recalculates = _sheet_xml(data, name)
    _check_extent(xml, name, file)
    rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    # calamine gives an error, or a formula without a value, as an empty cell.
    for i, j, text in _unreadable(xml, recalculates):
        rows.extend([] for _ in range(i + 1 - len(rows)))
        rows[i].extend([""] * (j + 1 - len(rows[i])))
        rows[i][j] = text
    width = max(map(len, rows), default=0)
    for row in rows:
        row.extend([""] * (width - len(row)))
    return rows


def _sheet_xml(data: bytes, name: str) -> tuple[bytes, bool]:
    """A sheet of an .xlsx file, and whether its writer left the formulas to be computed."""
    if not data.startswith(b"PK"):
        return b"", False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b"", False
        book = archive.read("xl/workbook.xml")
        (sheet,) = (
            s for s in ElementTree.fromstring(book).iterfind(".//{*}sheet") if s.get("name") == name
        )
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return xml, b'fullCalcOnLoad="1"' in book


def _place(letters: bytes, digits: bytes) -> tuple[int, int]:
    column = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    return int(digits) - 1, column - 1


def _check_extent(xml: bytes, name: str, file: DataFile) -> None:
    """A sheet is held as a full rectangle, however few of its cells are used."""
    corner = re.search(rb'<dimension ref="[^":]*:([A-Z]+)(\d+)"', xml[:4096])
    if corner is None or np.prod(_place(corner[1], corner[2])) <= MAX_CELLS:
        return
    places = [_place(cell[1], cell[2]) for cell in _CELL.finditer(xml)] or [(0, 0)]
    height, width = np.max(places, axis=0) + 1
    if height * width > MAX_CELLS:
        raise file.error(
            f"Sheet {name!r} spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Delete any stray cell far from the table, or save it as CSV."
        )


def _unreadable(xml: bytes, recalculates: bool) -> Iterator[tuple[int, int, str]]:
    if not re.search(rb'<f[ >/]| t="e"', xml):
        return
    formulas = []
    for cell in _CELL.finditer(xml):
        value = re.search(rb"<v>([^<]+)</v>", cell[4])
        if b't="e"' in cell[3]:
            yield *_place(cell[1], cell[2]), value[1].decode() if value else "#VALUE!"
        elif cell[4].lstrip().startswith(b"<f") and (value or b't="str"' not in cell[3]):
            formulas.append((_place(cell[1], cell[2]), value[1] if value else None))
    # Some programs write 0 as the value of every formula.
    placeholders = recalculates and all(value in (None, b"0") for _, value in formulas)
    yield from ((*place, UNCOMPUTED) for place, value in formulas if placeholders or value is None)
