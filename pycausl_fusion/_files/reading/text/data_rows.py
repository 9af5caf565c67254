"""The cells below a header: which rows and columns are data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.text.column_types import Cells, Converter, mask
from pycausl_fusion._files.reading.text.header import filled, is_number, is_units, numeric_columns

UNCOMPUTED = "\ue000"  # stands in a cell whose formula has no saved value
ERROR = r"^(#[A-Z][A-Z/0_]+[!?]|#N/A|Err:\d+)$"  # what a spreadsheet shows for a failed formula
_ROW_NAMES = ("", "Unnamed: 0", "...1")
_SUMMARY = re.compile(
    r"((grand|sub|overall) ?)?(totals?|totale|totaal|sum|summe|gesamt|mean|average|median|sd)"
    r"( ?\(.*\))?:?",
    re.IGNORECASE,
)
_SAMPLE = 50


@dataclass(frozen=True)
class Grid:
    header: list[str]
    columns: list[Cells]
    rows: NDArray[np.intp]  # each row's number in the file
    places: Sequence[int] = ()  # each column's, from 0, if empty ones were left out

    def take(self, rows: NDArray[np.intp]) -> Grid:
        columns = [cells.take(rows) for cells in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])

    def without(self, rows: Sequence[int] | NDArray[np.intp]) -> Grid:
        return self.take(np.delete(np.arange(len(self.rows)), rows)) if len(rows) else self

    def row(self, i: int) -> list[str]:
        return [names.trimmed(cells.text[i].as_py()) for cells in self.columns]

    def equal_to(self, row: Sequence[str]) -> NDArray[np.intp]:
        """The rows that have just these cells."""
        matching = np.arange(len(self.rows))
        for cells, value in zip(self.columns, row, strict=True):
            left = cells if len(matching) == len(self.rows) else cells.take(matching)
            matching = matching[mask(pc.equal(left.trimmed(), value))]
        return matching


def to_frame(
    grid: Grid,
    file: DataFile,
    separator: str | None = None,
    is_quoted: Callable[[str], bool] = lambda _: False,
) -> pd.DataFrame:
    """The data, indexed by its rows' numbers in the file."""
    grid = grid.without(grid.equal_to([""] * len(grid.header)))
    if len(again := grid.equal_to(grid.header)):
        file.note(f"Left out row {listed(grid.rows[again])}, where the header is repeated.")
        grid = grid.without(again)
    grid = grid.without(np.flatnonzero(np.isin(grid.rows, file.skip or ())))
    keep_all = file.skip == ()
    if not keep_all:
        grid = grid.without(_margins(grid, file))
    grid = _named(grid, file)
    converter = Converter(grid.columns, grid.rows, file, separator, is_quoted)
    columns = {}
    for name, at in names.select(grid.header, file).items():
        cells = grid.columns[at]
        if cells.stored is not None and (bad := mask(pc.equal(cells.text, UNCOMPUTED))).any():
            raise file.error(
                f"Column {name!r} has formulas whose values were never computed, first in row "
                f"{grid.rows[bad.argmax()]}. Open the workbook in a spreadsheet, and save it."
            )
        columns[name] = converter.convert(name, cells)
        _find_errors(name, columns[name], grid, file)
    frame = file.frame(columns, pd.Index(grid.rows))
    if not keep_all:
        _refuse_sums(frame, file)
    return frame


def _find_errors(name: str, values: Any, grid: Grid, file: DataFile) -> None:
    """Error cells among dates or labels, or too many for the column to look like numbers."""
    if name in file.strays or names.is_text(name, file) or values.dtype.kind != "O":
        return
    text = pa.array(values, pa.large_string(), from_pandas=True)
    if not pc.any(pc.or_(pc.starts_with(text, "#"), pc.starts_with(text, "Err:"))).as_py():
        return
    if (bad := mask(pc.match_substring_regex(text, ERROR)) & ~mask(pc.equal(text, "#N/A"))).any():
        first = text[int(bad.argmax())].as_py()
        file.strays[name] = (
            f"Column {name!r} has {bad.sum():,} spreadsheet error(s), first {first!r} in row "
            f"{grid.rows[bad.argmax()]}. Correct the formula, or give "
            f"{file.option('na', [first])} if it means missing."
        )


def is_remark(row: Sequence[str]) -> bool:
    """A row of one cell that is prose or a rule, not a patient."""
    cell = next(filter(None, row), "")
    prose = re.search(r"^(#|\*|```|--|==)|[^\W\d]:|\w \S+ \w", cell)
    return filled(row) == 1 and prose is not None and not is_number(cell)


def _margins(grid: Grid, file: DataFile) -> list[int]:
    """Units above the data, and totals and remarks below it."""
    size = len(grid.rows)
    if size < 3 or len(grid.header) < 2:
        return []
    sample = [grid.row(i) for i in range(min(size - 1, _SAMPLE))]
    numeric = numeric_columns(sample)
    margins = {0: "units"} if is_units(sample[0], numeric) else {}
    for i in range(size - 1, max(size - _SAMPLE, 1), -1):
        row = grid.row(i)
        first = next(j for j, cell in enumerate(row) if cell)
        words = " " in row[first] and not is_number(row[first])
        if is_remark(row) or (filled(row) == 1 and first in numeric and words):
            margins[i] = "a remark"
        elif _SUMMARY.fullmatch(row[first]) and _is_lone(grid.columns[first], row[first]):
            gaps = any(not cell and all(r[j] for r in sample[:i]) for j, cell in enumerate(row))
            if first not in numeric and not gaps:
                raise _maybe_totals(grid.rows[i], f"begins with {row[first]!r}", file)
            margins[i] = "a summary"
        else:
            break
    for i, what in sorted(margins.items()):
        file.note(
            f"Left out row {grid.rows[i]}, which holds {what} "
            f"({listed(filter(None, grid.row(i)), 3)}). To keep it, give "
            f"{file.option('skip', [])}."
        )
    return list(margins)


def _is_lone(cells: Cells, value: str) -> bool:
    return bool(mask(pc.equal(cells.trimmed(), value)).sum() == 1)


def _maybe_totals(row: int, sign: str, file: DataFile) -> Exception:
    return file.error(
        f"Row {row} {sign}, so it may hold totals. Give {file.option('skip', [int(row)])} to "
        f"leave it out, or {file.option('skip', [])} if it is a patient's."
    )


def _refuse_sums(frame: pd.DataFrame, file: DataFile) -> None:
    """A last row of totals with no label would be read as one extreme patient."""
    sums, others = [], 0
    for name, series in frame.select_dtypes("number").items():
        values = series.to_numpy(dtype=float)
        above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if len(above) >= 5 and np.isfinite(last):
            if abs(last) > np.abs(above).max() and np.isclose(above.sum(), last, rtol=1e-4, atol=0):
                sums.append(name)
            else:
                others += 1
    if len(sums) > 1 or (sums and not others):
        sign = f"has the sum of the rows above it in {listed(sums)}"
        raise _maybe_totals(frame.index[-1], sign, file)


def _named(grid: Grid, file: DataFile) -> Grid:
    """Without row numbers and empty columns, and with a name for each column that is left."""
    header: list[str] = []
    columns: list[Cells] = []
    places = grid.places or range(len(grid.header))
    for j, name, cells in zip(places, grid.header, grid.columns, strict=True):
        if not name and not pc.any(pc.not_equal(cells.trimmed(), "")).as_py():
            continue
        if not columns and name in _ROW_NAMES and name not in (file.columns or ()):
            text = cells.trimmed()
            if len(text.unique()) == len(text) and pc.all(pc.utf8_is_digit(text)).as_py():
                file.note("Left out the first column, which has no name and numbers the rows.")
                continue
        if not name and columns and file.columns is None:
            file.note(
                f"Read a column that has no name as 'column {j + 1}'. Check that the other names "
                "stand above their own columns."
            )
        header.append(name or f"column {j + 1}")
        columns.append(cells)
    return Grid(header, columns, grid.rows)
