"""Every type of column and index survives."""

import datetime as dt
import enum
import json
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pycausl_fusion as pf
from pycausl_fusion._files.saved import frames
from tests.files.saved import cases

DAYS = pd.to_datetime(["2021-10-31 00:30", "2021-10-31 01:30", None])  # summer time ends between
PARIS = DAYS.tz_localize("UTC").tz_convert("Europe/Paris")
NUMBERS = ("?", "i1", "i2", "i4", "i8", "u1", "u8", "f2", "f4", "f8", "c8", "c16")
COLUMNS = {
    **{code: np.array([0, 1, 100]).astype(code) for code in NUMBERS},
    "edges": [np.nan, -np.inf, 5e-324],
    "large": np.array([2**64 - 1, 2**63, 0], dtype="u8"),
    **{name: pd.array([1, None, 0], name) for name in ("Int8", "UInt64", "Float32", "boolean")},
    "exact": pd.array([2**62 + 1, None, 0], "Int64"),
    "text": ["ä\0b", None, "NA"],
    "string": pd.array(["", None, "日本\r\n"], "string"),
    "objects": pd.Series(["a", None, "b"], dtype=object),
    "category": pd.Categorical(["b", None, "a"], ["z", "b", "a"], ordered=True),
    "coded": pd.Categorical([3, 1, 3]),
    "cut": pd.cut([1.5, 7, np.nan], [0, 5, np.inf], right=False),
    "dated category": pd.Categorical(PARIS),
    **{f"time[{unit}]": DAYS.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "zoned": PARIS,
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
    "duration": pd.to_timedelta([1, None, -3], unit="D"),
    "month": DAYS.to_period("M"),
    "week": DAYS.to_period("W-TUE"),
    "interval": pd.interval_range(0, 3, closed="both"),
    "dates": [dt.date(2020, 2, 29), None, dt.date(1, 1, 1)],
    "decimals": [Decimal("1.10"), None, Decimal("-Infinity")],
}
INDEXES = {
    **{name: pd.Index(values, name=name) for name, values in COLUMNS.items() if name != "f2"},
    "range": pd.RangeIndex(9, 0, -3, name="id"),
    "repeated": pd.Index([1, 1, 1], name=("a", 1)),
    "tuples": pd.Index([(1, 2), (1, 3), (2, 3)], tupleize_cols=False),
    "multi": pd.MultiIndex.from_arrays([["b", "a", None], PARIS, [1, 1, 2]], names=["x", None, 0]),
}


def through(frame):
    losses = set()
    text = json.dumps(frames.frame(frame, losses), allow_nan=False)
    assert not losses
    return frames.read_frame(json.loads(text))


@pytest.mark.parametrize("name", COLUMNS)
def test_columns(name):
    frame = pd.DataFrame({name: COLUMNS[name]})
    assert_frame_equal(through(frame), frame, check_exact=True)


@pytest.mark.parametrize("name", INDEXES)
def test_indexes_and_column_labels(name):
    frame = pd.DataFrame(np.eye(3), index=INDEXES[name], columns=INDEXES[name])
    assert_frame_equal(through(frame), frame, check_index_type=True, check_column_type=True)


def test_cells_keep_their_type():
    values = [
        *(None, pd.NA, pd.NaT, np.nan, -0.0, True, 1, 1.0, "1", 10**30, b"\xff", 1 - 2j),
        *(np.float32(0.1), np.int8(3), np.bool_(True), Fraction(1, 3), uuid.UUID(int=7)),
        *(PARIS[1], DAYS[0], pd.Timedelta(5), pd.Period("2020Q3"), pd.Interval(1, 2.5, "left")),
        dt.datetime(2021, 10, 31, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
        *(dt.datetime(2020, 1, 2), dt.time(3, 4), dt.timedelta(-1, 2, 3), np.arange(2)),
        *((1, ("a", None)), [1, [2]], {"float": 1, 2: [3]}, {1}, frozenset({"a"})),
    ]
    loaded = through(pd.DataFrame({"x": pd.Series(values, dtype=object)}))["x"]
    assert list(map(repr, loaded)) == list(map(repr, values))


@given(
    st.lists(
        st.none() | st.text() | st.floats() | st.integers() | st.datetimes() | st.binary(),
        min_size=1,
    )
)
def test_any_mixture_of_cells(values):
    loaded = through(pd.DataFrame({"x": pd.Series(values, dtype=object)}))["x"]
    assert list(map(repr, loaded)) == list(map(repr, values))


def test_sparse_and_big_endian_columns_keep_their_values():
    frame = pd.DataFrame({"a": pd.arrays.SparseArray([0, 2, 0]), "b": np.arange(3, dtype=">i4")})
    assert through(frame).to_dict("list") == {"a": [0, 2, 0], "b": [0, 1, 2]}


def test_a_zone_from_dateutil_keeps_its_clock_times():
    times = pd.Series(DAYS.tz_localize("UTC").tz_convert("dateutil/Europe/Paris"))
    try:
        expected = list(map(str, times))
    except AttributeError:
        pytest.skip("this pandas cannot read this machine's zone files through dateutil")
    assert list(map(str, through(times.to_frame())[0])) == expected


def test_arrow_columns_keep_their_values():
    arrow = pytest.importorskip("pyarrow")
    plain = pd.DataFrame({name: COLUMNS[name] for name in ("exact", "boolean", "string", "dates")})
    plain = plain.assign(when=PARIS, level=COLUMNS["category"], money=[Decimal("1.5"), None, None])
    frame = arrow.Table.from_pandas(plain).to_pandas(types_mapper=pd.ArrowDtype)
    loaded = through(frame)
    assert_frame_equal(loaded.isna(), frame.isna())
    for name in frame:
        assert list(loaded[name].dropna()) == list(frame[name].dropna())


@pytest.mark.filterwarnings("ignore:Column .* is not an effect modifier")
def test_effects_by_any_column(tmp_path):
    trial, external = cases.sources()
    pick = np.arange(len(trial)) % 2 * 2
    names = ["?", "f4", "Int8", "string", "category", "cut", "dates", "interval", "duration"]
    for name in names:
        values = pd.Series(COLUMNS[name]).dropna()
        trial[name] = values.iloc[pick.clip(max=len(values) - 1)].array
    trial.index = pd.MultiIndex.from_arrays([trial["site"].array, pick], names=["centre", "n"])
    original = pf.fuse(cases.PLAIN, trial, external, **cases.QUICK)
    loaded = cases.reloaded(original, tmp_path)
    for by in [*names, trial["age"] > 60, lambda rows: rows.index.get_level_values("centre")]:
        assert_frame_equal(loaded.effect(by=by), original.effect(by=by), check_exact=True)


def test_objects_of_other_classes_become_their_labels_with_a_warning(tmp_path):
    Site = enum.Enum("Site", ["north", "south", "west"])
    trial, external = (f.assign(site=[Site[name] for name in f["site"]]) for f in cases.sources())
    original = pf.fuse(pf.FrugalModel("Y ~ site * T", "T"), trial, external, **cases.QUICK)
    with pytest.warns(pf.FusionWarning, match="column 'site', Site values are saved as text"):
        loaded = cases.reloaded(original, tmp_path)
    assert_frame_equal(loaded.path, original.path, check_exact=True)
    assert list(loaded.effect(by="site").index) == ["Site.north", "Site.south", "Site.west"]
