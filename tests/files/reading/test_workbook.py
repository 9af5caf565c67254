import datetime
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import pycausl_fusion as pf
from tests.files.reading import workbooks_written as written
from tests.files.reading.files_written import CLEAN, read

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


@pytest.mark.parametrize("write", written.WRITERS)
def test_each_kind_of_workbook(tmp_path, caplog, write):
    cells = written.cells_of(ROWS)
    pd.testing.assert_frame_equal(read(tmp_path, write(cells)), CLEAN, check_exact=True)

    content = write({**cells, (2, 0): "#DIV/0!", (3, 2): "#REF!", (4, 3): "#N/A"})
    frame = read(tmp_path, content)
    assert (frame["y"][1], frame["site"][2]) == ("#DIV/0!", "#REF!")
    assert frame.isna().sum().tolist() == [0, 0, 0, 1]
    assert "'#DIV/0!' in row 3" in caplog.text
    assert "'#REF!' in row 4" in caplog.text
    assert read(tmp_path, content, na=["#DIV/0!"])["y"].sum() == CLEAN["y"].drop(1).sum()


@pytest.mark.parametrize(
    ("write", "formula"),
    [(written.prefixed_xlsx, "=A2*2"), (written.ods, '<t:table-cell t:formula="of:=2"/>')],
)
def test_formulas_need_their_values_however_they_are_written(tmp_path, write, formula):
    with pytest.raises(pf.InputError, match="'y' has formulas.*row 4"):
        read(tmp_path, write({**written.cells_of(ROWS), (3, 0): formula}))


@pytest.mark.parametrize("write", written.WRITERS)
def test_a_merged_cell_belongs_to_each_of_its_rows(tmp_path, caplog, write):
    cells = written.cells_of(ROWS)
    del cells[3, 2]
    pd.testing.assert_frame_equal(read(tmp_path, write(cells, merged=[(2, 2)])), CLEAN)
    assert "1 merged cell(s) to each row that they span, first from row 3" in caplog.text


def test_a_multiindex_as_pandas_writes_it(tmp_path):
    frame = CLEAN.sort_values("site", ignore_index=True)[["site", "age", "y", "arm"]]
    frame.set_index(["site", "age"]).to_excel(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(pf.read(tmp_path / "a.xlsx"), frame)


def test_dates_truth_values_and_elapsed_times_in_xls_and_ods(tmp_path):
    names = ["day", "alive", "stay", "n"]
    cells = written.cells_of([names, [45351, True, 1.25, 1], [45351.5, False, 0.5, 2]])
    styles = {(i, j): style for i in (1, 2) for j, style in ((0, "d/m/yy"), (2, "[h]:mm"))}
    typed = '<t:table-cell o:{}-value="{}"/>'.format
    first = [typed("date", "2024-02-29"), typed("boolean", "true"), typed("time", "PT30H00M00S"), 1]
    second = [typed("date", "2024-02-29T12:00:00"), typed("boolean", "false")]
    second += [typed("time", "PT12H00M00S"), 2]
    for content in (
        written.xls(cells, styles),
        written.ods(written.cells_of([names, first, second])),
    ):
        assert read(tmp_path, content).to_dict("list") == {
            "day": [pd.Timestamp(2024, 2, 29), pd.Timestamp(2024, 2, 29, 12)],
            "alive": [True, False],
            "stay": ["1 day, 6:00:00", "12:00:00"],
            "n": [1, 2],
        }


def test_sound_archives_that_are_unusual(tmp_path):
    content = written.xlsx(written.cells_of(ROWS))
    other_times = bytearray(content)
    for part in zipfile.ZipFile(io.BytesIO(content)).infolist():
        other_times[part.header_offset + 10] ^= 1
    parts = written.unzipped(content).items()
    at_root = {
        name.removeprefix("xl/"): part.replace(b'"/xl/', b'"/').replace(b'"xl/', b'"')
        for name, part in parts
    }
    backslashes = {name.replace("/", "\\").upper(): part for name, part in parts}
    for each in (bytes(other_times), written.zipped(at_root), written.zipped(backslashes)):
        pd.testing.assert_frame_equal(read(tmp_path, each), CLEAN)


MEASURE = """
import resource, sys, pycausl_fusion as pf
for path in sys.argv[1:]:
    print(*pf.read(path, skip=[65536, 2**20]).shape, resource.getrusage(0).ru_maxrss)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is counted in kilobytes")
def test_a_stray_cell_costs_no_memory(tmp_path):
    cells = written.cells_of([[f"x{j}" for j in range(90)], *[range(90)] * 5])
    paths = [tmp_path / "clean"]
    paths[0].write_bytes(written.xlsx(cells))
    for write in written.WRITERS:
        i, j = (65535, 255) if write is written.xls else (2**20 - 1, 16383)
        paths.append(tmp_path / write.__name__)
        paths[-1].write_bytes(write({**cells, (i, 0): "x", (i - 1, j): " "}))
    ran = subprocess.run([sys.executable, "-c", MEASURE, *paths], capture_output=True, text=True)
    found = [list(map(int, line.split())) for line in ran.stdout.splitlines()]
    assert [shape for *shape, _ in found] == [[5, 90]] * len(paths), ran.stderr
    assert found[-1][2] - found[0][2] < 50_000


@pytest.mark.parametrize("name", ["errors.xls", "errors.ods"])
def test_failed_formulas_as_libreoffice_saves_them(name, caplog):
    """Column y was typed as 1.5, =1/0, =NA() and =SQRT(-1)."""
    y = pf.read(Path(__file__).parent / "files" / name)["y"]
    assert y[:2].tolist() == ["1.5", "#DIV/0!"]
    assert y.isna().tolist() == [False, False, True, False]
    assert "'y' has 2 spreadsheet error(s), first '#DIV/0!' in row 3" in caplog.text
