"""Finding the row of column names among titles, notes and units."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading import names
from pycausl_fusion._files.reading.data_file import DataFile

HEAD = 300  # the rows that are looked at
_NUMBER = re.compile(r"[-+−($€£]{0,2}[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?[-%)]?")
_NO_VALUE = {"", ".", "na", "nan", "n/a", "#n/a", "null"}

Row = Sequence[str]


def is_number(cell: str) -> bool:
    """Loosely: in any country's spelling."""
    return bool(_NUMBER.fullmatch(cell))


def filled(row: Row) -> int:
    return sum(map(bool, row))


def numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that mostly hold numbers."""
    votes: dict[int, int] = {}
    for row in rows:
        for j, cell in enumerate(row):
            if cell.lower() not in _NO_VALUE:
                votes[j] = votes.get(j, 0) + (1 if is_number(cell) else -1)
    return [j for j, vote in votes.items() if vote > 0]


def find_header(rows: Sequence[Row], file: DataFile) -> int:
    """The header's place among the first rows of a table, whose cells are trimmed."""
    if file.header is not None:
        if file.header > len(rows) or not filled(rows[file.header - 1]):
            raise file.error(
                f"Row {file.header} is empty, so it cannot be the header. "
                f"Correct {file.option('header')}, which counts from 1."
            )
        return file.header - 1
    used = [i for i, row in enumerate(rows) if filled(row) and i + 1 not in (file.skip or ())]
    if not used:
        raise file.error("The file is empty. Check the export.")
    at = _guess(rows, used, file)
    if above := [i for i in used if i < at]:
        file.note(
            f"Took row {at + 1} as the header, and left out {len(above)} row(s) above it, "
            f"from {listed([next(filter(None, rows[above[0]]))])}."
        )
    return at


def _guess(rows: Sequence[Row], used: list[int], file: DataFile) -> int:
    wanted = {names.key(name) for name in file.columns or ()}
    if len(wanted) > 1:
        for i in (i for i in used[:50] if wanted <= set(map(names.key, rows[i]))):
            return i
    counts = sorted(filled(rows[i]) for i in used)
    least = max(counts[len(counts) // 2] // 2 + 1, min(counts[-1], 2))
    # A column of row names has no name of its own.
    wide = [i for i in used if filled(rows[i][1:]) + 1 >= least]
    numeric = numeric_columns([rows[i] for i in wide[len(wide) // 2 :]])
    if not numeric:  # nothing tells names from values but their place
        fullest = max(wide[:20], key=lambda i: filled(rows[i][1:]))
        return _only(sorted({wide[0], fullest}), file)

    def is_data(i: int) -> bool:
        cells = [rows[i][j] for j in numeric if j < len(rows[i])]
        words = sum(not is_number(cell) and cell.lower() not in _NO_VALUE for cell in cells)
        return words <= sum(map(is_number, cells))

    pairs = zip(wide, [*wide[1:], wide[-1]], strict=True)
    start = next((i for i, after in pairs if is_data(i) and is_data(after)), len(rows))
    candidates = [i for i in wide if i < start and not is_data(i)]
    if not candidates:
        raise file.error(
            f"Row {wide[0] + 1} holds numbers ({listed(rows[wide[0]], 4)}), not column names. "
            f"Add a header, or give {file.option('header', wide[0] + 1)} if those are the names."
        )
    for better in (
        lambda i: not rows[i][0].startswith("#"),
        lambda i: not is_units(rows[i], numeric),
        lambda i: len({*rows[i]} - {""}),
        lambda i: all(map(filled, rows[i:start])),
    ):
        best = max(map(better, candidates))
        candidates = [i for i in candidates if better(i) == best]
    return _only(candidates, file)


def _only(candidates: list[int], file: DataFile) -> int:
    if len(candidates) > 1:
        raise file.error(
            f"Rows {listed(i + 1 for i in candidates)} could each be the header. Choose one, "
            f"as with {file.option('header', candidates[0] + 1)}, and leave out any below it with "
            f"{file.option('skip')}."
        )
    return candidates[0]


_UNIT = re.compile(
    r"|[-–%$€£]|[(\[].*[)\]]|[^\d\s]+/\S+|[kmµunc]?[glm]|mmhg|bpm|°[cf]|usd|eur|gbp"
    r"|(year|yr|month|week|day|hour|min|point|unit)s?",
    re.IGNORECASE,
)


def is_units(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row only gives the units of the columns."""
    words = [row[j] for j in numeric if j < len(row) and row[j].lower() not in _NO_VALUE]
    others = [cell for j, cell in enumerate(row) if j not in numeric]
    return (
        bool(words)
        and all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in words)
        and all(cell in ("", "-", "–") or cell[0] in "([" for cell in others)
    )
