"""The XML parts of an .xlsx workbook."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape, quoteattr

from pycausl_fusion._files.reading.spreadsheets.sheet import Packed, Place, in_packed_rows
from pycausl_fusion._files.reading.text.data_rows import UNCOMPUTED

_UNUSUAL = (rb"<f[\s>/]", rb":f[\s>/]", rb'"e"', rb"'e'", rb"r\s+=", rb"\0")  # or UTF-16
_MERGED = re.compile(rb"mergeCell\s+ref\s*=\s*.([A-Z]+)(\d+):[A-Z]+(\d+)")
_SMALL = 100_000  # cells in a rectangle that costs nothing


def listed_sheets(book: bytes) -> Iterator[tuple[str, str, bool]]:
    """Each sheet's name, its link, and whether it is shown."""
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        yield sheet.attrib["name"], link, sheet.get("state", "visible") == "visible"


def merged(part: bytes) -> Iterator[tuple[range, int]]:
    for letters, top, bottom in _MERGED.findall(part):
        yield range(int(top) - 1, int(bottom)), _column(letters.decode())


def pack(part: bytes, book: bytes) -> Packed | None:
    """None if the sheet can be read as it is."""
    if _is_plain(part):
        return None
    cells, places, unreadable, zeros, computed = [], [], {}, [], False
    for place, cell in _cells(part):
        inside = {child.tag.rpartition("}")[2]: child for child in cell}
        kind, value = cell.get("t", "n"), inside["v"].text if "v" in inside else None
        if kind == "e":
            unreadable[place] = value or "#VALUE!"
            continue
        if "is" in inside:
            runs = [*inside["is"].iterfind("{*}t"), *inside["is"].iterfind("{*}r/{*}t")]
            text = escape("".join(run.text or "" for run in runs))
            content = f'<is><t xml:space="preserve">{text}</t></is>'
        elif value:
            content = f"<v>{escape(value)}</v>"
        else:
            if "f" in inside and (kind != "str" or "v" not in inside):
                unreadable[place] = UNCOMPUTED
            continue
        if "f" in inside:
            zeros += [place] * (value == "0")
            computed |= value != "0"
        cells.append(f"{_opening(kind, cell.get('s') or '0')}{content}</c>")
        places.append(place)
    # Some programs write 0 as the value of every formula, and ask for them to be computed.
    if not computed and re.search(rb"fullCalcOnLoad\s*=\s*.(1|true)", book):
        unreadable.update(dict.fromkeys(zeros, UNCOMPUTED))
    rows = "".join(f"<row>{''.join(row)}</row>" for row in in_packed_rows(cells))
    packed = f"<worksheet><sheetData>{rows}</sheetData></worksheet>".encode()
    return Packed(packed, in_packed_rows(places), unreadable)


def _is_plain(part: bytes) -> bool:
    """Whether it surely has no formula or error, and its cells fill much of their rectangle."""
    if any(re.search(pattern, part) for pattern in _UNUSUAL):
        return False
    letters = set(re.findall(rb"r=\s*.([A-Za-z]+)\d", part))
    digits = set(re.findall(rb"r=\s*.[A-Za-z]*(\d+)", part))
    if not letters or not part.rstrip().endswith(b"worksheet>"):
        return False
    area = max(map(int, digits)) * (max(_column(each.decode()) for each in letters) + 1)
    return area <= _SMALL + 4 * part.count(b"c>")


def _cells(part: bytes) -> Iterator[tuple[Place, Element]]:
    """Those with content. One that does not give its place follows the one before."""
    i = -1
    for _, row in ElementTree.iterparse(io.BytesIO(part)):
        if row.tag.endswith("row") and row.tag.rpartition("}")[2] == "row":
            i, j = int(row.get("r", i + 2)) - 1, -1
            for cell in row:
                if name := cell.get("r"):
                    letters = name.rstrip("0123456789")
                    i, j = int(name[len(letters) :]) - 1, _column(letters)
                else:
                    j += 1
                if len(cell) or cell.get("t") == "e":
                    yield (i, j), cell
            row.clear()


@cache
def _column(letters: str) -> int:
    return sum((ord(c) - 64) * 26**k for k, c in enumerate(reversed(letters.upper()))) - 1


@cache
def _opening(kind: str, style: str) -> str:
    return f"<c t={quoteattr(kind)} s={quoteattr(style)}>"
