"""The binary parts of an .xlsb workbook, each a series of records."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from xlrd import error_text_from_code

from pycausl_fusion._files.reading.spreadsheets.sheet import Packed, in_packed_rows

_ROW, _VALUES, _ERRORS, _SHEET = 0, (2, 4, 5, 6, 7, 8, 9, 10), (3, 11), 156
_BEGIN_SHEET, _BEGIN_CELLS, _END_CELLS, _EXTENT, _MERGED = 129, 145, 146, 148, 176


def listed_sheets(book: bytes) -> Iterator[tuple[str, str, bool]]:
    """Each sheet's name, its link, and whether it is shown."""
    for body in (body for kind, body in _records(book) if kind == _SHEET):
        state, _, size = struct.unpack_from("<IIi", body)
        end = 12 + 2 * max(size, 0)
        yield body[end + 4 :].decode("utf-16-le"), body[12:end].decode("utf-16-le"), state == 0


def merged(part: bytes) -> Iterator[tuple[range, int]]:
    for body in (body for kind, body in _records(part) if kind == _MERGED):
        top, bottom, left, _ = struct.unpack("<4I", body)
        yield range(top, bottom + 1), left


def pack(part: bytes, book: bytes) -> Packed:
    cells, places, unreadable, i = [], [], {}, 0
    for kind, body in _records(part):
        number = int.from_bytes(body[:4], "little")
        if kind == _ROW:
            i = number
        elif kind in _ERRORS:
            unreadable[i, number] = error_text_from_code.get(body[8], "#VALUE!")
        elif kind in _VALUES:
            cells.append((kind, body[4:]))
            places.append((i, number))
        elif kind == _END_CELLS:
            break
    records = [(_BEGIN_SHEET, b""), (_EXTENT, bytes(16)), (_BEGIN_CELLS, b"")]
    for i, row in enumerate(in_packed_rows(cells)):
        records.append((_ROW, struct.pack("<I13x", i)))
        records += [(kind, struct.pack("<I", j) + rest) for j, (kind, rest) in enumerate(row)]
    records.append((_END_CELLS, b""))
    packed = b"".join(_written(kind) + _written(len(body)) + body for kind, body in records)
    return Packed(packed, in_packed_rows(places), unreadable)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _number(part, at)
        size, at = _number(part, at)
        yield kind, part[at : at + size]
        at += size


def _number(part: bytes, at: int) -> tuple[int, int]:
    """Seven bits to a byte, whose eighth says that more follow."""
    if part[at] < 128:
        return part[at], at + 1
    rest, end = _number(part, at + 1)
    return part[at] - 128 + (rest << 7), end


def _written(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _written(number >> 7)
