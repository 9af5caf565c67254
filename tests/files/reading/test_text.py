"""Separated text as people save it reads as the clean file does."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycausl_fusion as pf
from tests.files.reading.files_written import CLEAN, TEXT, read

LINES = TEXT.splitlines()
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(f"{change(i, line)}\n" for i, line in enumerate(LINES))


SAME = {
    "clean": TEXT,
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big, unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": SEMICOLONS.encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in SEMICOLONS.splitlines()
    ),
    "bars": TEXT.replace(",", "|"),
    "aligned with spaces": each_line(lambda _, line: " " + line.replace(",", "   ") + " "),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Trial export, final\n\n" + TEXT,
    "title of two lines in one cell": '"Trial\nexport",,,\n' + TEXT,
    "padded title": "Trial export;;;\n;;;\n" + SEMICOLONS,
    "export details": "Study,X1,,\nYear,2024,,\nRows,6,,\n,,,\n" + TEXT,
    "comments": "# one, two, three, four\n" + TEXT + "# end\n",
    "group names": "Outcome,,Baseline,\n" + TEXT,
    "units": each_line(lambda i, line: line + "\nkg,-,,(years)" * (i == 0)),
    "empty rows": each_line(lambda i, line: line + ["\n", "\n,,,", "\n  ", ""][i % 4]),
    "repeated header": each_line(lambda i, line: line + f"\n{LINES[0]}" * (i == 3)),
    "totals": TEXT + "Total,3,,270\n",
    "remark": TEXT + "\nSource: made up\n",
    "padded remark": TEXT + "(6 rows affected),,,\n",
    "spaces": TEXT.replace(",", " , ").replace("\n", "\xa0\n"),
    "spaces before quotes": each_line(lambda _, line: '"' + line.replace(",", '", "') + '"'),
    "label case": TEXT.replace("Oslo", "OSLO", 1),
    "separate accents": TEXT.replace("ü", "u\u0308", 1),
    "typeset minus": TEXT.replace("-", "−"),
    "empty last column": each_line(lambda _, line: line + ","),
    "separator after rows only": each_line(lambda i, line: line + "," * (i > 0)),
    "separator after header only": each_line(lambda i, line: line + "," * (i == 0)),
    "row numbers": each_line(lambda i, line: f'"{i or ""}",{line}'),
    "pandas row numbers": each_line(lambda i, line: f"{i - 1 if i else 'Unnamed: 0'},{line}"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_the_clean_file(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), CLEAN, check_exact=True)


def test_a_clean_file_has_no_notes_and_a_changed_one_says_what_changed(tmp_path, caplog):
    read(tmp_path, TEXT)
    assert not caplog.text
    read(tmp_path, "My title\n" + TEXT.replace("Oslo", "OSLO", 1) + "Total,3,,270\n")
    for said in ("row 2 as the header", "'OSLO' as 'Oslo'", "Left out row 9"):
        assert said in caplog.text


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
    pd.testing.assert_frame_equal(pf.read(tmp_path / "a.zip"), CLEAN)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,t\n1.5,0\nNA,1\n.,0\n,1\n.a,1\n", [1.5, *[np.nan] * 4]),
        ("x,t\n1.234,0\n2.345,1\n", [1.234, 2.345]),
        ('x,t\n"1,234.5",0\n2,1\n', [1234.5, 2]),
        ('x,t\n"1,234",0.5\n"2,345",1.5\n', [1234, 2345]),
        ("x;t\n1.234;0,5\n987;1,5\n", [1234, 987]),
        ("x;t\n1,234;0,5\n2,345;1,5\n", [1.234, 2.345]),
        ("x;t\n0,234;0\n2,345;1\n", [0.234, 2.345]),
        ("x;t\n1.234,5;0\n1\xa0000,25;1\n", [1234.5, 1000.25]),
        ("x;t\n1,5e-03;0\n+2;1\n", [0.0015, 2]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x,t\n-Inf,0\n1,1\n", [-np.inf, 1]),
    ],
)
def test_numbers(tmp_path, content, expected):
    np.testing.assert_array_equal(read(tmp_path, content)["x"].to_numpy(), expected)


@pytest.mark.parametrize(
    "values",
    [
        ["007", "120"],
        ["9007199254740993", "9007199254740992"],
        ["AA", "Aa", "aa"],
        ["None", "Mild"],
        ["T", "F"],
        ["1", "2", "about 3"],
        ["0x10", "0x11"],
        ["Partial", "Total", "Partial", "Total"],
    ],
)
def test_text_that_must_stay_as_it_is(tmp_path, values):
    content = "x,t\n" + "".join(f"{value},{i % 2}\n" for i, value in enumerate(values))
    assert read(tmp_path, content)["x"].tolist() == values


def test_truth_values_dates_and_missing_labels(tmp_path):
    frame = read(tmp_path, "a,b,c,d\nTRUE,true,2024-02-29,Mild\nfalse,NA,,NA\nTrue,FALSE,,.\n")
    assert frame["a"].tolist() == [True, False, True]
    assert frame["b"].tolist() == [True, pd.NA, False]
    assert frame["c"][0] == pd.Timestamp(2024, 2, 29)
    assert frame["d"].isna().tolist() == [False, True, True]


def test_dates_with_points_are_not_taken_for_spoilt_numbers(tmp_path, caplog):
    days = [f"{day}.09.2020" for day in range(1, 31)]
    assert read(tmp_path, "day,t\n" + ",1\n".join([*days, ""]))["day"].tolist() == days
    assert not caplog.text


def test_r_quotes_tell_a_missing_code_from_a_label(tmp_path):
    assert read(tmp_path, '"x","t"\n"EU",0\nNA,1\n')["x"].isna().tolist() == [False, True]


def test_a_quoted_cell_may_hold_line_ends_and_separators(tmp_path):
    frame = read(tmp_path, 'x,note\n1,"two\nlines, and ""more"""\n2,tall\n')
    assert frame["note"].tolist() == ['two\nlines, and "more"', "tall"]


def test_row_names_that_are_not_numbers_are_kept(tmp_path):
    assert read(tmp_path, '"","x"\n"a",1\n"b",2\n')["column 1"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    "content",
    [
        "id,t,y\n1,0,1,5\n2,1,2,25\n3,0,3,75\n",
        "dose,t,y\n1,0,1,5\n2,1,2,25\n3,0,3,75\n",
        "id,t,y\n101,0,1.5,ok\n102,1,2.5,ok\n103,0,3.5,check\n",
        "id\tage\ty\n1\t40\t1.5\tok\n2\t52\t2.5\t\n3\t61\t3.5\tcheck\n",
        "paciente,t,y\n1,0,1.5,60\n2,1,2.5,71\n3,0,3.5,55\n",
        "Tag;t;y\n1;0;1,5;60\n2;1;2,5;71\n3;0;3,5;55\n",
        *(
            f"{name}\tt\ty\n1\t0\t1.5\t60\n2\t1\t2.5\t71\n3\t0\t3.5\t55\n"
            for name in ("patno", "PatientNumber", "participant", "ID_1", "visit")
        ),
        '"name","t","y"\n"Ann",0,1.5,60\n"Bob",1,2.5,71\n"Cy",0,3.5,55\n',
        "y;t;age\n1,5;0;40;a\n2,5;1;50;b\n3,5;0;60;c\n",
        '"id","t","y"\n"P1",0,1.5,"ok"\n"P2",1,2.5,"ok"\n"P3",0,3.5,"check"\n',
        '"id","t","y"\n"101",0,1.5,"ok"\n"102",1,2.5,"ok"\n"103",0,3.5,"check"\n',
        '"y","t","age"\n"1.5","0","40","a"\n"2.5","1","50","b"\n"3.5","0","60","c"\n',
    ],
)
def test_an_extra_cell_that_is_not_plainly_a_row_name(tmp_path, content):
    with pytest.raises(pf.InputError, match="Row 2 has 4 cells.*header has 3.*extra cell"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        '"id","y"\n"3",7,1.5\n"8",7,2.5\n"9",8,3.5\n',
        '"t" "y"\n"Mazda RX4" 0 1.5\n"Valiant" 1 2.5\n"Fiat 128" 0 3.5\n',
        '"y","empty"\n"1",1.5,\n"2",2.5,\n"3",3.5,\n',
        "t\ty\t\n1\t0\t1.5\t\n2\t1\t2.5\t\n3\t0\t3.5\t\n",
        "t y\n1 0 1.5\n2 1 2.5\n3 0 3.5\n",
        "id\ty\n1\t101\t1.5\n2\t102\t2.5\n3\t103\t3.5\n",
    ],
)
def test_the_row_names_of_write_table(tmp_path, content, caplog):
    assert read(tmp_path, content)["y"].tolist() == [1.5, 2.5, 3.5]
    assert "for a row name of R's" in caplog.text


def test_write_table_with_unquoted_times_is_not_read_as_one_column(tmp_path):
    with pytest.raises(pf.InputError, match="Row 2 has 4 cell.*header has 2"):
        read(tmp_path, '"y" "at"\n"1" 1.5 2020-01-01 00:30:00\n"2" 2.5 NA\n')


def test_a_separator_after_each_row_shifts_nothing(tmp_path, caplog):
    assert read(tmp_path, '"id","y"\n"1",1.5,\n"2",2.5,\n')["y"].tolist() == [1.5, 2.5]
    assert not caplog.text
    assert read(tmp_path, "week,y\n1,1.5,\n2,2.5,\n")["y"].tolist() == [1.5, 2.5]
    assert "If they are R's row names" in caplog.text


SUMS = "x,t\n" + "".join(f"{i}.5,{i % 2}\n" for i in range(6)) + "18,3\n"
LAST_TOTAL = "op,x\nPartial,1\nPartial,2\nNone,4\nTotal,3\n"
AMBIGUOUS = [
    ("x;t\n1,234;0\n2,345;1\n", "'1,234' in row 2.*decimal=','", {"decimal": ","}, [1.234, 2.345]),
    ('x,t\n"1,234",0\n987,1\n', "thousands.*decimal='.'", {"decimal": "."}, [1234, 987]),
    ("x;t\n1.234;0\n2.345;1\n", "'1.234' in row 2", {"decimal": ","}, [1234, 2345]),
    ('x,t\n"1,2",0.5\n"2,4",1.5\n', r"text=\['x'\]", {"text": "x"}, ["1,2", "2,4"]),
    ("x,t\nEU,0\nNA,1\n", r"'NA' in row 3.*text=\['x'\]", {"text": ["x"]}, ["EU", "NA"]),
    (
        "x,t\nНет,0\nДа,1\n".encode("cp1251"),
        "'Нет' in cp1251",
        {"encoding": "cp1251"},
        ["Нет", "Да"],
    ),
    ("x,t\nŁódź,0\n".encode("cp1250"), "encoding=", {"encoding": "cp1250"}, ["Łódź"]),
    ("x,t\n男性,0\n".encode("shift_jis"), "encoding=", {"encoding": "shift_jis"}, ["男性"]),
    ("x,t,t\n1,2,3\n4,5,6\n", "named 't'.*columns=", {"columns": ["x"]}, [1, 4]),
    ("x,t\n1,0\n2\n3,1\n", r"Row 3 has 1 cell.*skip=\[3\]", {"skip": [3]}, [1, 3]),
    ("x,t\n1,0\n2,5,1\n3,1\n", "Row 3 has 3 cell", {"skip": 3}, [1, 3]),
    ("x,t\nAge,Arm\n1,0\n3,1\n", "Rows 1, 2.*header=1", {"header": 1, "skip": [2]}, [1, 3]),
    ("x,2019,2020\n1,2,3\n4,5,6\n", "header=1", {"header": 1}, [1, 4]),
    (SUMS, r"Row 8 has the sum.*skip=\[8\]", {"skip": [8]}, [i + 0.5 for i in range(6)]),
    (LAST_TOTAL, r"Row 5 begins with 'Total'.*skip=\[\]", {"skip": []}, [1, 2, 4, 3]),
]


@pytest.mark.parametrize(("content", "message", "options", "expected"), AMBIGUOUS)
def test_the_option_in_the_message_settles_it(tmp_path, content, message, options, expected):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **options)["x"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("\n \n", {}, "empty"),
        ("x,t\n", {}, "no rows"),
        ("1.5,0\n2.5,1\n", {}, "not column names"),
        ('x,t\n1,"a\n2,b\n3,c\n', {}, "Row 2 has a quotation mark"),
        ('x,t\n1,"\n2,b\n3,"\n4,d\n', {}, "Row 2 has a quotation mark"),
        ('x,t\n1,a\n2,"b\n', {}, "Row 3 has a quotation mark"),
        ("x,t\n1,5,0\n1,25,1\n", {}, "decimal comma"),
        ("x,t\nZürich,0\n".encode() + b"Gen\xe8ve,1\n", {}, "line 3"),
        (TEXT.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], {}, "damaged"),  # its bytes name the test
        (bytes(range(256)), {}, "not text"),
        ("<html><table>", {}, "web page"),
        ('[{"x": 1}]', {}, "JSON"),
        (TEXT, {"encoding": "klingon"}, "not a known encoding"),
        (TEXT, {"decimal": ";"}, "decimal=';'"),
        (TEXT, {"separator": "::"}, "separator='::'"),
        (TEXT, {"header": 0}, "header=0"),
        (TEXT, {"header": 99}, "Row 99 is empty"),
        (TEXT, {"columns": ["sites"]}, "Did you mean 'site'"),
        (TEXT, {"text": ["nothing"]}, "no column 'nothing'"),
        (TEXT, {"like": "trial"}, "like must be"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, content, **options)


def test_only_local_files_are_read(tmp_path):
    (tmp_path / "trial.csv").write_text("x\n1\n")
    for path, message in [
        (f"file://{tmp_path}/trial.csv", "Only local files"),
        (tmp_path, "folder"),
        (tmp_path / "trail.csv", "Did you mean 'trial.csv'"),
        (3, "name of a file"),
    ]:
        with pytest.raises(pf.InputError, match=message):
            pf.read(path)


def test_skipping_one_row_does_not_let_totals_in(tmp_path):
    assert (
        read(tmp_path, TEXT + "Total,3,,270\n", skip=[2])["y"].tolist() == CLEAN["y"][1:].tolist()
    )


def test_more_missing_codes_add_to_the_usual_ones(tmp_path):
    frame = read(tmp_path, "x,s\n-99.0,unk\nNA,NA\n1,Mild\nND,Mild\n", na=[-99, "ND", "unk"])
    assert frame.isna().to_numpy().tolist() == [[1, 1], [1, 1], [0, 0], [1, 0]]


@given(
    values=st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.sampled_from(["a b", "c,d", "e;f", 'g"h', "é", "i\tj", "k|l", "m\nn"]),
            st.integers(-(10**9), 10**9),
        ),
        min_size=1,
        max_size=5,
    ),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    index=st.booleans(),
)
def test_what_pandas_writes_is_read_exactly(tmp_path_factory, values, dialect, encoding, index):
    frame = pd.DataFrame([*values, (0.5, "z", 1)], columns=["x", "label", "n"])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], encoding=encoding, index=index)
    pd.testing.assert_frame_equal(pf.read(path), frame, check_exact=True)


@given(st.text('ab1.,;"\t \n-#', max_size=40) | st.binary(max_size=40))
def test_any_file_is_read_or_refused(tmp_path_factory, content):
    try:
        frame = read(tmp_path_factory.getbasetemp(), content)
    except pf.InputError as error:
        assert "data.csv" in str(error)
    else:
        assert len(frame) and frame.columns.is_unique
