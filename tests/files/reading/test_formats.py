"""Files that R, haven and pandas wrote. files/make.R holds the values that went in."""

import datetime
import gzip
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import pycausl_fusion as pf
from tests.files.reading.files_written import CLEAN

FILES = Path(__file__).parent / "files"
PLAIN = pd.DataFrame(
    {
        "y": [1.5, -0.25, np.nan, 1 / 3],
        "n": [1, np.nan, 3, 4],
        "site": ["Zürich", "Oslo", np.nan, "Oslo"],
    }
)
BINARY = ["plain.rds", "workspace.rda", "plain.dta", "plain.sav", "plain.xpt", "plain.sas7bdat.gz"]
OTHERS = ["ascii.rds", "tibble_xz.rds", "plain.zsav", "plain8.xpt"]
TEXT = ["write_csv.csv", "write_csv2.csv", "write_table.txt", "write_table.tsv"]


@pytest.mark.parametrize("name", BINARY + OTHERS + TEXT)
def test_each_format_gives_the_same_table(name):
    pd.testing.assert_frame_equal(pf.read(FILES / name), PLAIN, rtol=1e-14, atol=0)


@pytest.mark.parametrize("name", BINARY)
def test_columns_are_picked_in_any_case_and_the_name_does_not_matter(tmp_path, name):
    (tmp_path / "data").write_bytes((FILES / name).read_bytes())
    frame = pf.read(tmp_path / "data", columns=["N", "y"], na=[3])
    assert list(frame) == ["N", "y"]
    np.testing.assert_array_equal(frame["N"], [1, np.nan, np.nan, 4])


@pytest.mark.parametrize("name", BINARY)
def test_a_file_that_was_cut_short(tmp_path, name):
    content = (FILES / name).read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    (tmp_path / name).write_bytes(content[:-30])
    with pytest.raises(pf.InputError, match="damaged or cut short"):
        pf.read(tmp_path / name)


def test_r_column_types(caplog):
    frame = pf.read(FILES / "rich.rds")
    assert frame["dose"].dtype == pd.CategoricalDtype(["low", "unused", "high"], ordered=True)
    assert frame["dose"].cat.codes.tolist() == [2, -1, 0, 0]
    assert frame["region"].fillna("missing").tolist() == ["NA", "EU", "missing", "EU"]
    assert frame["alive"].tolist() == [True, False, pd.NA, True]
    assert frame["day"].dropna().astype(str).tolist() == ["2024-02-29", "1969-12-31", "2000-01-01"]
    assert frame["latin"][0] == "é"
    assert frame["id"].tolist() == [1, 2, 3, 4]
    assert frame["code"].fillna("missing").tolist() == ["1", "missing", "2.5", "10"]
    np.testing.assert_allclose(frame["age"], np.array([-15, -5, 5, 15]) / np.sqrt(500 / 3))
    assert frame["pair.hi"].tolist() == [5, 6, 7, 8]
    assert "Left out column 'visits'" in caplog.text
    assert "Kept 'NA' as a label in column 'region'" in caplog.text
    with pytest.raises(pf.InputError, match="'visits' is a list"):
        pf.read(FILES / "rich.rds", columns=["visits"])


def test_r_objects():
    for name, sheet in (("two.rda", "other"), ("list.rds", "second")):
        with pytest.raises(pf.InputError, match=f"several data frames.*'{sheet}'.*sheet="):
            pf.read(FILES / name)
        assert pf.read(FILES / name, sheet=sheet)["z"].tolist() == [7, 8]
    np.testing.assert_array_equal(pf.read(FILES / "matrix.rds"), [[1, 0.5], [2, np.nan]])
    with pytest.raises(pf.InputError, match="no data frame"):
        pf.read(FILES / "vector.rds")
    with pytest.raises(pf.InputError, match="Several columns are named 'a'"):
        pf.read(FILES / "twice.rds")


def test_a_transport_file_with_two_data_sets(tmp_path):
    library_header = 240
    both = (FILES / "plain.xpt").read_bytes() + (FILES / "other.xpt").read_bytes()[library_header:]
    (tmp_path / "both.xpt").write_bytes(both)
    with pytest.raises(pf.InputError, match="'PLAIN', 'OTHER'"):
        pf.read(tmp_path / "both.xpt")
    pd.testing.assert_frame_equal(pf.read(tmp_path / "both.xpt", sheet="plain"), PLAIN)
    assert pf.read(tmp_path / "both.xpt", sheet="other")["z"].tolist() == [7, 8]


@pytest.mark.parametrize("name", ["labelled.dta", "labelled.sav", "labelled.rds"])
def test_value_labels_and_declared_missing_codes(name):
    with pytest.raises(pf.InputError, match=r"99 is labelled 'Refused'.*na=\['99'\]"):
        pf.read(FILES / name)
    frame = pf.read(FILES / name, na=["99"])
    assert frame["arm"].tolist() == ["Drug", "Placebo", "Drug", "Placebo"]
    assert frame["arm"].cat.categories.tolist() == ["Placebo", "Drug"]
    assert frame["pain"].tolist() == [0, 4, 10, 7]
    np.testing.assert_array_equal(frame["age"], [40, np.nan, 50, 60])
    np.testing.assert_array_equal(frame["bmi"], [20, np.nan, 25, 30])
    assert pf.read(FILES / name, codes=True)["arm"].tolist() == [1, 0, 1, 0]


def test_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    frame = CLEAN.assign(site=pd.Categorical(CLEAN["site"], ["Zürich", "Oslo"]))
    frame.set_axis([9, 3, 1, 4, 7, 8]).to_parquet(path)
    pd.testing.assert_frame_equal(pf.read(path), frame)

    odd = {"d": [Decimal("0.1"), None], "b": [True, None], "s": [" a ", ""], "l": [[1], [2, 3]]}
    pd.DataFrame(odd).to_parquet(path)
    found = pf.read(path)
    assert found.iloc[0, :3].tolist() == [0.1, True, "a"]
    assert found.iloc[1, :3].isna().all()

    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(pf.InputError, match="Parquet file cannot be read"):
        pf.read(path)


def test_text_under_a_binary_name(tmp_path):
    (tmp_path / "a.dta").write_text("x\n1\n")
    with pytest.raises(pf.InputError, match="not those of a .dta file"):
        pf.read(tmp_path / "a.dta")


@pytest.mark.parametrize("ending", ["sav", "rds"])
def test_declared_missing_codes_of_text_and_ranges(ending, caplog):
    frame = pf.read(FILES / f"declared.{ending}")
    assert frame["smoker"].fillna("missing").tolist() == ["Y", "missing", "N", "missing"]
    np.testing.assert_array_equal(frame["visits"], [2, np.nan, np.nan, 5])
    assert "declares missing in 'smoker'" in caplog.text
    assert pf.read(FILES / f"declared.{ending}", na=["No"])["smoker"].count() == 1


def test_blanks_and_missing_codes_among_many_identifiers(tmp_path):
    ids = [f"p{i}" for i in range(3000)]
    pd.DataFrame({"id": [*ids, " ", "unk", "P1 "]}).to_parquet(tmp_path / "a.parquet")
    found = pf.read(tmp_path / "a.parquet", na=["unk"])["id"]
    assert found.fillna("missing").tolist() == [*ids, "missing", "missing", "P1"]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(101, 107, 2, name="id"), {"id": [101, 103, 105]}),
        (pd.Index(["a", "b", "c"], name="id"), {"id": ["a", "b", "c"]}),
        (pd.Index([7, 5, 9], name="y"), {"y (index)": [7, 5, 9]}),
        (
            pd.MultiIndex.from_arrays([[1, 1, 2], [4, 6, 4]], names=["id", "week"]),
            {"id": [1, 1, 2], "week": [4, 6, 4]},
        ),
    ],
)
def test_a_named_index_becomes_a_column(tmp_path, index, expected):
    pd.DataFrame({"y": [1.5, 2.5, 3.5]}, index).to_parquet(tmp_path / "a.parquet")
    assert pf.read(tmp_path / "a.parquet").to_dict("list") == {"y": [1.5, 2.5, 3.5], **expected}
    assert pf.read(tmp_path / "a.parquet", columns=list(expected)).to_dict("list") == expected


def test_long_identifiers_keep_their_digits_beside_a_gap(tmp_path):
    ids = pd.array([2**53 + 1, None, -9], "Int64")
    pd.DataFrame({"id": ids, "full": ids.fillna(-9)}).to_parquet(tmp_path / "a.parquet")
    for _, series in pf.read(tmp_path / "a.parquet", na=[-9]).items():
        assert series.tolist() == [2**53 + 1, pd.NA, pd.NA]


@pytest.mark.parametrize("write", ["to_stata", "to_parquet"])
def test_single_precision_values_are_what_they_print_as(tmp_path, write):
    values = [7.1, 8.1, 1e-7, 1234567, np.nan, -99.9]
    getattr(pd.DataFrame({"x": np.float32(values)}), write)(tmp_path / "a")
    found = pf.read(tmp_path / "a", na=[-99.9])["x"]
    np.testing.assert_array_equal(found, [*values[:-1], np.nan])


@pytest.mark.parametrize(
    ("write", "display", "day", "last_day"),
    [
        (pyreadstat.write_xport, "DATE9.", 21915, 2936549),
        (pyreadstat.write_sav, "DATETIME20", 13797216000, 265621593600),
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 21915, 2936549),
    ],
)
def test_dates_up_to_the_year_9999(tmp_path, write, display, day, last_day):
    frame = pd.DataFrame({"ADT": [day, last_day, 6.3e12]})
    write(frame, tmp_path / "a", variable_format={"ADT": display})
    with pytest.raises(pf.InputError, match=r"'ADT'.*6300000000000 in row 3.*na=\['63"):
        pf.read(tmp_path / "a")
    found = pf.read(tmp_path / "a", na=["6300000000000"])["ADT"].to_numpy()
    np.testing.assert_array_equal(found, np.array(["2020-01-01", "9999-12-31", "NaT"], "M8[D]"))


def test_times_beyond_a_day_do_not_wrap_around(tmp_path):
    frame = pd.DataFrame({"clock": [21600.0, 60], "stay": [108000.0, 43200]})
    pyreadstat.write_sav(frame, tmp_path / "a", variable_format=dict.fromkeys(frame, "TIME8"))
    found = pf.read(tmp_path / "a")
    assert found["clock"].tolist() == [datetime.time(6), datetime.time(0, 1)]
    assert found["stay"].tolist() == [1.25, 0.5]


def test_parquet_times_keep_their_zone_and_bytes_are_text(tmp_path):
    frame = pd.DataFrame({"at": pd.date_range("2020-01-01", periods=2, tz="Europe/Berlin")})
    frame.assign(arm=[b"drug", b"placebo"]).to_parquet(tmp_path / "a.parquet")
    found = pf.read(tmp_path / "a.parquet")
    assert found["at"][0].isoformat() == "2020-01-01T00:00:00+01:00"
    assert found["arm"].tolist() == ["drug", "placebo"]


def test_zstandard(tmp_path):
    content = gzip.decompress((FILES / "plain.rds").read_bytes())
    (tmp_path / "a.rds").write_bytes(pa.compress(content, "zstd", asbytes=True))
    pd.testing.assert_frame_equal(pf.read(tmp_path / "a.rds"), PLAIN)
