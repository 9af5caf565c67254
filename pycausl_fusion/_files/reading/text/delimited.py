"""CSV, TSV and other separated text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.names import trimmed
from pycausl_fusion._files.reading.text.column_types import Cells
from pycausl_fusion._files.reading.text.data_rows import Grid, is_remark, to_frame
from pycausl_fusion._files.reading.text.encoding import as_utf8
from pycausl_fusion._files.reading.text.header import HEAD, find_header, is_number
from pycausl_fusion._files.reading.text.row_names import could_be_row_numbers, has_row_names

_SEPARATORS = "\t;|, "  # a tie goes to the one that is rarer inside a value


def read_delimited(data: bytes, file: DataFile) -> pd.DataFrame:
    data = as_utf8(data, file)
    if declared := re.match(rb'"?sep=([\t -~])"?[,;]*(?=\n)', data, re.IGNORECASE):
        data = data[declared.end() :]
    try:
        separator = file.separator or (declared[1].decode() if declared else _separator(data))
        if separator == " ":
            data = re.sub(rb"(?m) +$", b"", data)
        rows = islice(_records(data, separator), max(HEAD, file.header or 0))
        head = [list(map(trimmed, row)) for row in rows]
        at = find_header(head, file)
        grid = _regular(data, separator, head[at], at) or _irregular(data, separator, at, file)
    except csv.Error as error:
        raise file.error(
            f"The text cannot be split into cells ({error}). Look for a quotation mark that is "
            "never closed."
        ) from None
    return to_frame(grid, file, separator, lambda value: f'"{value}"'.encode() in data)


def _records(data: bytes, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(data: bytes) -> str:
    """The one that gives most rows the same number of cells, the header among them."""

    if re.match(rb'"[^"\n]*"( "[^"\n]*")+\n', data):  # write.table's, whose times hold spaces
        return " "

    def score(separator: str) -> float:
        try:
            rows = [row for row in islice(_records(data, separator), HEAD) if any(row)]
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        # Decimal commas split the rows evenly too, but not the header.
        words = [row for row in rows if len(row) > 1 and not any(map(is_number, row))]
        named = any(len(row) in (width, width - 1) for row in words)
        if separator == " ":
            return 0.3 * (named and widths.total() == len(rows) > len(words))
        share = max(count, widths.total() * 0.9) / len(rows)
        return round(share, 1) * (1 if named else 0.5) if words or len(rows[0]) > 1 else 0

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= 0.2 else "\t"


def _regular(data: bytes, separator: str, header: list[str], at: int) -> Grid | None:
    """Quickly, if each line is a row with as many cells as the header."""
    start = 0
    for _ in range(at + 1):
        start = data.find(b"\n", start) + 1
    end = len(data)
    while end > start and data[end - 1] == ord("\n"):
        end -= 1
    spaced = separator == " " or (b'"' in data and f'{separator} "'.encode() in data)
    if not start or spaced or data.count(b'"', 0, start) % 2 or data.count(b'"', start) % 2:
        return None
    keys = [str(j) for j in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start, end - start)),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    plain_head = not any(
        "\n" in cell for r in islice(_records(data, separator), at + 1) for cell in r
    )
    if table.num_rows != data.count(b"\n", start, end) + 1 or not plain_head:
        return None
    columns = [Cells(column.combine_chunks()) for column in table.columns]
    return Grid(header, columns, np.arange(table.num_rows) + at + 2)


def _irregular(data: bytes, separator: str, at: int, file: DataFile) -> Grid:
    records = _all_records(data, separator, file)
    header = list(map(trimmed, records[at]))
    skip = set(file.skip or ())
    body = {
        number: row
        for number, row in enumerate(records[at + 1 :], start=at + 2)
        if number not in skip and trimmed("".join(row))
    }
    widths = Counter(map(len, body.values()))
    usual = max(widths, key=widths.__getitem__, default=len(header))
    while len(header) > usual and not header[-1]:
        header.pop()
    full = [row for row in body.values() if len(row) == usual]
    if usual > len(header) and not header[-1] and not any(trimmed(row[-1]) for row in full):
        header, usual, full = header[:-1], usual - 1, [row[:-1] for row in full]
    if usual == len(header) + 1:
        # An empty cell may only follow a separator that ends each row.
        is_spare = not any(trimmed(row[-1]) for row in full)
        if has_row_names(data, separator, header[0], full, is_spare):
            file.note(
                f"Each row has one cell more than the header, so took {listed(full[0][:1])} for a "
                f"row name of R's, and {listed(full[0][1:2])} for column {header[0]!r}. If that is "
                "wrong, add the name that the header lacks."
            )
            header.insert(0, "")
        elif not is_spare:
            raise _extra_cell(header, body, separator, file)
        elif could_be_row_numbers(header[0], full):
            file.note(
                f"Read the numbers 1 to {len(full):,} as column {header[0]!r}, and left out an "
                "empty cell at the end of each row. If they are R's row names, add a name at the "
                "start of the header."
            )
    width = len(header)
    for number, row in [(number, row) for number, row in body.items() if len(row) != width]:
        if len(row) > width and not trimmed("".join(row[width:])):
            body[number] = row[:width]
        elif len(row) == 1 and is_remark(row):
            file.note(f"Left out row {number}, which holds a remark ({listed(row)}).")
            del body[number]
        else:
            comma = " (a decimal comma too)" if separator == "," else ""
            raise file.error(
                f"Row {number} has {len(row)} cell(s), but the header has {width}: "
                f"{listed([separator.join(row)])}. Give each row every cell and quote any value "
                f"with {separator!r} in it{comma}, leave the row out with "
                f"{file.option('skip', [number])}, or give {file.option('separator')}."
            )
    columns = [
        Cells(pa.array([row[j] for row in body.values()], pa.large_string())) for j in range(width)
    ]
    return Grid(header, columns, np.fromiter(body, dtype=np.intp))


def _extra_cell(
    header: list[str], body: dict[int, list[str]], separator: str, file: DataFile
) -> InputError:
    number, row = next((n, row) for n, row in body.items() if len(row) == len(header) + 1)
    comma = "Quote any number with a decimal comma. " if separator == "," else ""
    return file.error(
        f"Row {number} has {len(row)} cells, as most rows do, but the header has {len(header)}: "
        f"{listed([separator.join(row)])}. {comma}If the extra cell is a column without a name, "
        "add one to the header: at its start for R's row names, or else where it belongs."
    )


def _all_records(data: bytes, separator: str, file: DataFile) -> list[list[str]]:
    """Every row, having checked that no stray quotation mark joins rows into one cell."""
    records = list(_records(data, separator))
    one_line_each = len(records) == data.count(b"\n") + (not data.endswith(b"\n"))
    if one_line_each and not "".join(records[-1]).endswith("\n"):
        return records
    number, swallowed = 0, False
    try:
        for row in _records(data, separator, strict=True):
            lines = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
            if swallowed := any(
                len(line) == len(row) > 1 and any(map(is_number, line)) for line in lines
            ):
                break
            number += 1
    except csv.Error:
        swallowed = True
    if swallowed:
        raise file.error(
            f"Row {number + 1} has a quotation mark that is not closed where its cell ends. "
            'Remove it, or write it twice inside a quoted cell, as in "5"" tall".'
        )
    return records
