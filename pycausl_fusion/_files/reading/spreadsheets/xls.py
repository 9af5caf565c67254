"""Excel's older .xls files, which xlrd parses."""

from __future__ import annotations

import datetime
import io
import re
from functools import partial
from typing import Any

import xlrd
from xlrd.compdoc import CompDoc

from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.spreadsheets.sheet import Contents, Sheet, in_use

_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)  # as in the format [h]:mm


def sheets(data: bytes, file: DataFile) -> dict[str, Sheet]:
    _check_chains(data)
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        encoding_override=file.encoding,
        formatting_info=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,  # a harmless overlap of sectors, which some exports have
    )
    return {sheet.name: Sheet(not sheet.visibility, partial(_contents, sheet)) for sheet in book}


def _check_chains(data: bytes) -> None:
    """A small workbook is a chain of short sectors, and xlrd would follow a loop for ever."""
    document = CompDoc(data, logfile=io.StringIO())
    for entry in document.dirlist:
        is_short = entry.tot_size < document.min_size_std_stream
        if is_short and entry.name.lower() in ("workbook", "book"):
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors form a loop")
                seen.add(sector)
                sector = document.SSAT[sector]


def _contents(sheet: Any) -> Contents:
    rows = {
        i: in_use(
            (j, _value(sheet, i, j, kind)) for j, kind in enumerate(sheet.row_types(i)) if kind
        )
        for i in range(sheet.nrows)
    }
    return Contents(rows, [(range(top, end), left) for top, end, left, _ in sheet.merged_cells])


def _value(sheet: Any, i: int, j: int, kind: int) -> Any:
    value, book = sheet.cell_value(i, j), sheet.book
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value, "#VALUE!")
    if kind == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    if kind != xlrd.XL_CELL_DATE:
        return value
    try:
        moment = xlrd.xldate_as_datetime(value, book.datemode)
    except (OverflowError, ValueError):  # a spreadsheet cannot show it as a date either
        return value
    display = book.format_map[book.xf_list[sheet.cell_xf_index(i, j)].format_key].format_str
    if _ELAPSED.search(display or ""):
        return datetime.timedelta(milliseconds=round(value * 86_400_000))
    if 0 <= value < 1:
        return moment.time()
    return moment.date() if moment.time() == datetime.time() else moment
