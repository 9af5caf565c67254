import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import pycausl_fusion as pf
from tests.files.reading.files_written import CLEAN

ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]


@pytest.fixture
def book(tmp_path):
    def write(**sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


def edit(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).replace(b" />", b"/>") for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(b"<v></v>", b"<v/>").replace(old, new, 1))


SAME = {
    "clean": {"data": ROWS},
    "title and margins": {"data": [["Title"], [], *([None, *row] for row in ROWS)]},
    "numbers as text": {"data": [list(map(str, row)) for row in ROWS]},
    "a decimal comma among numbers": {"data": [ROWS[0], ["1,5", *ROWS[1][1:]], *ROWS[2:]]},
    "notes first": {"notes": [["Read me"], ["y", "the outcome"]], "data": ROWS, "empty": []},
    "totals": {"data": [*ROWS, [], ["Total", "=SUM(B2:B7)"]]},
}


@pytest.mark.parametrize("sheets", SAME.values(), ids=SAME)
def test_same_as_the_clean_table(book, sheets):
    pd.testing.assert_frame_equal(pf.read(book(**sheets)), CLEAN, check_exact=True)


def test_several_sheets_of_data(book):
    path = book(trial=ROWS, external=ROWS[:4])
    with pytest.raises(pf.InputError, match="several sheets: 'trial', 'external'.*sheet="):
        pf.read(path)
    assert len(pf.read(path, sheet="External")) == 3
    with pytest.raises(pf.InputError, match="Did you mean 'trial'"):
        pf.read(path, sheet="trail")


def test_cell_types(book, caplog):
    day = datetime.date(2024, 3, 1)
    rows = [["a", "b", "c", "d", "e"], [True, day, "#N/A", 1, 1], [False, day, 2, 2, 2]]
    frame = pf.read(book(data=[*rows, [True, day, 3, "#DIV/0!", day]]))
    assert frame["a"].tolist() == [True, False, True]
    assert frame["b"][0] == pd.Timestamp(day)
    assert frame["c"].isna().tolist() == [True, False, False]
    assert "'#DIV/0!' in row 4" in caplog.text
    assert "'2024-03-01' in row 4" in caplog.text


def test_formulas_need_their_values(book):
    rows = [["x", "twice"], [1, 2], [2, "=2*A3"], [3, 6]]
    path = book(data=rows)
    with pytest.raises(pf.InputError, match="'twice' has formulas.*row 3"):
        pf.read(path)
    assert pf.read(path, columns=["x"])["x"].tolist() == [1, 2, 3]
    edit(path, b"<v/>", b"<v>0</v>")  # what a program that cannot compute them writes
    with pytest.raises(pf.InputError, match="never computed"):
        pf.read(path)
    edit(path, b"<v>0</v>", b"<v>4</v>")
    assert pf.read(path)["twice"].tolist() == [2, 4, 6]


def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(book):
    path = book(data=[["x", "t"], [1, 2]])
    edit(path, b'ref="A1:B2"', b'ref="A1:XFD1048576"')
    assert len(pf.read(path)) == 1
    edit(path, b"</sheetData>", b'<row><c r="XFD1048576"><v>1</v></c></row></sheetData>')
    with pytest.raises(pf.InputError, match="1,048,576 rows and 16,384 columns"):
        pf.read(path)


def test_a_damaged_workbook(book):
    path = book(data=ROWS)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(pf.InputError, match="damaged"):
        pf.read(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(700))  # the start of an .xls file
    with pytest.raises(pf.InputError, match="damaged"):
        pf.read(path)
