"""Excel's zipped workbooks, whose parts are XML (.xlsx) or binary (.xlsb).

calamine turns cells into values. It takes an error or a formula without a value for an empty
cell, lays a sheet out as a full rectangle, and refuses some sound archives. So it is handed a new
archive for each sheet, in which the cells are packed side by side if need be.
"""

from __future__ import annotations

import io
import posixpath
import zipfile
from functools import partial
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from python_calamine import CalamineWorkbook

from pycausl_fusion._files.reading.spreadsheets import xlsb, xlsx
from pycausl_fusion._files.reading.spreadsheets.sheet import Contents, Rows, Sheet, in_use

_TYPES = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_SHARED = ("sharedStrings", "styles")


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {n.replace("\\", "/").lower().lstrip("/"): n for n in archive.namelist()}
        roots = self._links("").values() if "_rels/.rels" in self._parts else ()
        usual = "xl/workbook.bin" if "xl/workbook.bin" in self._parts else "xl/workbook.xml"
        path = dict(roots).get("officeDocument", usual)
        self._ending = "bin" if path.endswith(".bin") else "xml"
        self._format = xlsb if self._ending == "bin" else xlsx
        self._book, self._targets = self._part(path), self._links(path)
        self._shared = {
            kind: f"{posixpath.dirname(path)}/{kind}.{self._ending}" for kind in _SHARED
        }
        self._shared.update(pair for pair in self._targets.values() if pair[0] in _SHARED)

    def _part(self, path: str) -> bytes:
        return self._archive.read(self._parts[path.lower().lstrip("/")])

    def _links(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to."""
        folder, name = posixpath.split(path)
        links = {}
        for link in ElementTree.fromstring(self._part(f"{folder}/_rels/{name}.rels")):
            target = unquote(link.attrib["Target"]).replace("\\", "/")
            kind = posixpath.basename(link.get("Type", "worksheet"))
            links[link.attrib["Id"]] = kind, posixpath.normpath(posixpath.join(folder, target))
        return links

    def sheets(self) -> dict[str, Sheet]:
        return {
            name: Sheet(is_visible, partial(self._contents, self._targets[link][1]))
            for name, link, is_visible in self._format.listed_sheets(self._book)
            if link and self._targets[link][0] == "worksheet"
        }

    def _contents(self, path: str) -> Contents:
        part = self._part(path)
        return Contents(self._rows(part), list(self._format.merged(part)))

    def _rows(self, part: bytes) -> Rows:
        if (packed := self._format.pack(part, self._book)) is None:
            return {i: in_use(enumerate(row)) for i, row in enumerate(self._values(part))}
        values = self._values(packed.part)
        rows: Rows = {}
        for line, places in zip(values, packed.places, strict=False):
            for k, value in in_use(enumerate(line)).items():
                i, j = places[k]
                rows.setdefault(i, {})[j] = value
        for (i, j), text in packed.unreadable.items():
            rows.setdefault(i, {})[j] = text
        return rows

    def _values(self, sheet: bytes) -> list[list[Any]]:
        """From a workbook in which every name leads to this one sheet."""
        ending, buffer = self._ending, io.BytesIO()
        link = f'Type="{_TYPES}/worksheet" Target="worksheets/sheet.{ending}"'
        links = "".join(f"<Relationship Id={quoteattr(key)} {link}/>" for key in self._targets)
        root = (
            f'<Relationship Id="r" Type="{_TYPES}/officeDocument" Target="xl/workbook.{ending}"/>'
        )
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
            archive.writestr(f"xl/workbook.{ending}", self._book)
            archive.writestr(
                f"xl/_rels/workbook.{ending}.rels", f"<Relationships>{links}</Relationships>"
            )
            archive.writestr(f"xl/worksheets/sheet.{ending}", sheet)
            for kind, path in self._shared.items():
                if path.lower().lstrip("/") in self._parts:
                    archive.writestr(f"xl/{kind}.{ending}", self._part(path))
        buffer.seek(0)
        book = CalamineWorkbook.from_filelike(buffer)
        return book.get_sheet_by_index(0).to_python(skip_empty_area=False)
