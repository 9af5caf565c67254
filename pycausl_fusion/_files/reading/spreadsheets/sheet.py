"""A sheet as its cells in use, so that a stray cell far from the table costs no more than any."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from pycausl_fusion._checks import MAX_CELLS
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.names import PADDING

# Values by row and then by column, both counted from 0. An error cell is its text, as "#DIV/0!".
Rows = dict[int, dict[int, Any]]
Place = tuple[int, int]
PACKED_WIDTH = 256


class Contents(NamedTuple):
    rows: Rows
    merged: list[tuple[range, int]]  # the rows of each merged cell, and its first column


class Sheet(NamedTuple):
    is_visible: bool
    read: Callable[[], Contents]


def in_use(cells: Iterable[tuple[int, Any]]) -> dict[int, Any]:
    return {j: value for j, value in cells if type(value) is not str or value.strip(PADDING)}


def check_span(height: int, width: int, name: str, file: DataFile) -> None:
    if height * width > MAX_CELLS:
        raise file.error(
            f"Sheet {name!r} spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Delete any stray cell far from the table, or save it as CSV."
        )


class Packed(NamedTuple):
    """An Excel sheet with its cells side by side, in rows of `PACKED_WIDTH`."""

    part: bytes
    places: list[list[Place]]  # where each of those cells belongs
    unreadable: dict[Place, str]  # errors, and formulas without a value


def in_packed_rows(items: list[Any]) -> list[list[Any]]:
    return [items[at : at + PACKED_WIDTH] for at in range(0, len(items), PACKED_WIDTH)]
