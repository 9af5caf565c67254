"""Each kind of workbook, written from {(row, column): value}. Text such as #DIV/0! is an error.

`merged` gives the places of the cells that also cover the row below.
"""

import io
import re
import struct
import zipfile

import openpyxl
import xlwt

CODES = {"#DIV/0!": 0x07, "#REF!": 0x17, "#N/A": 0x2A}
OASIS = "urn:oasis:names:tc:opendocument:xmlns"


def zipped(parts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx(cells, merged=()):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for (i, j), value in cells.items():
        book.active.cell(i + 1, j + 1, value)
    for i, j in merged:
        book.active.merge_cells(None, i + 1, j + 1, i + 2, j + 1)
    book.save(buffer)
    return buffer.getvalue()


def prefixed_xlsx(cells, merged=()):
    """As the Open XML SDK writes it, here with single quotes too."""
    parts, name = unzipped(xlsx(cells, merged)), "xl/worksheets/sheet1.xml"
    sheet = re.sub(rb"<(/?)(\w)", rb"<\1x:\2", parts[name]).replace(b"xmlns=", b"xmlns:x=")
    return zipped({**parts, name: sheet.replace(b'"', b"'")})


def xls(cells, styles=None, merged=()):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for (i, j), value in cells.items():
        if value in CODES:
            sheet.row(i).set_cell_error(j, CODES[value])
        else:
            sheet.write(i, j, value, xlwt.easyxf("", (styles or {}).get((i, j))))
    for i, j in merged:
        sheet.merge(i, i + 1, j, j)
    book.save(buffer)
    return buffer.getvalue()


def xlsb(cells, merged=()):
    def record(kind, body=b""):
        return bytes([kind % 128 + 128, 1] if kind > 127 else [kind]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (i, j), value in sorted(cells.items()):
        place = struct.pack("<II", j, 0)
        sheet += record(0, struct.pack("<I13x", i))
        if value in CODES:
            sheet += record(3, place + bytes([CODES[value]]))
        elif isinstance(value, str):
            sheet += record(6, place + wide(value))
        else:
            sheet += record(5, place + struct.pack("<d", value))
    spans = b"".join(record(176, struct.pack("<4I", i, i + 1, j, j)) for i, j in merged)
    book = record(156, bytes(8) + wide("a") + wide("data")) + record(144) + record(132)
    links = '<Relationships><Relationship Id="a" Target="worksheets/1.bin"/></Relationships>'
    return zipped(
        {
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": links,
            "xl/worksheets/1.bin": sheet + record(146) + spans,
        }
    )


def ods(cells, merged=()):
    """As LibreOffice writes it. A value that begins with < is the cell's XML."""

    def cell(value):
        if not isinstance(value, str):
            return f'<t:table-cell o:value-type="float" o:value="{value}"/>'
        error = 't:formula="of:=1/0" o:string-value="" c:value-type="error"' * (value in CODES)
        text = f'<t:table-cell o:value-type="string" {error}><x:p>{value}</x:p></t:table-cell>'
        return value if value.startswith("<") else text

    def gap(tag, what, size):
        return f'<t:table-{tag} t:number-{what}-repeated="{size}"/>' * (size > 0)

    rows, height = "", 0
    for i in sorted({i for i, _ in cells}):
        rows, width = rows + gap("row", "rows", i - height) + "<t:table-row>", 0
        for j in sorted(j for row, j in cells if row == i):
            span = ' t:number-rows-spanned="2"' * ((i, j) in merged)
            own = cell(cells[i, j]).replace("<t:table-cell", f"<t:table-cell{span}")
            rows, width = rows + gap("cell", "columns", j - width) + own, j + 1
        rows, height = rows + gap("cell", "columns", 16384 - width) + "</t:table-row>", i + 1
    content = (
        f'<o:document-content xmlns:o="{OASIS}:office:1.0" xmlns:t="{OASIS}:table:1.0" '
        f'xmlns:x="{OASIS}:text:1.0" '
        'xmlns:c="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
        f'<t:table t:name="data">{rows}</t:table></o:document-content>'
    )
    return zipped({"content.xml": content})


WRITERS = [xlsx, prefixed_xlsx, xls, xlsb, ods]


def cells_of(rows):
    return {(i, j): value for i, row in enumerate(rows) for j, value in enumerate(row)}
