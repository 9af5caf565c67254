import datetime
import json

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion.prepare import attrition, eligible, trim

DAYS = ["2016-12-31", "2017-01-01", "2017-08-31 23:30", "2017-09-01", None, "2017-05-05"]


@pytest.fixture
def rows():
    columns = {"age": [40, 55, 60, np.nan, 70, 80], "sex": list("FFMFFF"), "day": DAYS}
    return pd.DataFrame({**columns, "ldl": [1, 2, 3, 4, 5, np.nan]}, index=list("abcdef"))


def test_each_step_is_counted(rows):
    before = rows.copy()
    criteria = {"older": "age >= 50", "women": lambda d: d["sex"] == "F"}
    kept = eligible(rows, criteria, date="day", start="2017-01-01", complete="ldl")
    pd.testing.assert_frame_equal(kept, rows.loc[["b"]])
    table = attrition(kept)
    assert list(table.index) == ["start", "older", "women", "day from 2017-01-01", "ldl recorded"]
    assert table.to_dict("list") == {
        "lost": [0, 2, 1, 1, 1],
        "missing": [0, 1, 0, 1, 1],
        "remaining": [6, 4, 3, 2, 1],
    }
    pd.testing.assert_frame_equal(rows, before)
    assert not rows.attrs
    assert json.loads(json.dumps(kept.attrs)) == kept.attrs


def test_the_record_runs_on_and_shows_other_losses(rows):
    first = eligible(rows, {"older": rows["age"] >= 50})
    second = trim(pd.DataFrame({"age": [50, 70]}), first.drop("b").assign(new=1), "age")
    assert attrition(second)["lost"].to_dict() == {
        "start": 0,
        "older": 2,
        "changed outside prepare": 1,
        "age from 50 to 70": 1,
    }
    assert len(attrition(first)) == 2


def test_text_follows_r(rows):
    kept = eligible(rows, {"either": "age < 50 | !(sex == 'F') & ldl > 2"})
    assert list(kept.index) == ["a", "c"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s,
        lambda s: s.astype("category"),
        lambda s: pd.to_datetime(s, format="ISO8601"),
        lambda s: pd.to_datetime(s, format="ISO8601").dt.tz_localize("America/New_York"),
        lambda s: pd.to_datetime(s, format="ISO8601").dt.date,
    ],
)
def test_a_window_includes_both_its_days(rows, convert):
    rows["day"] = convert(rows["day"])
    kept = eligible(rows, date="day", start=datetime.date(2017, 1, 1), end="2017-08-31")
    assert list(kept.index) == ["b", "c", "f"]


def test_a_window_of_numbers(rows):
    assert list(eligible(rows, date="age", start=55, end=70).index) == ["b", "c", "e"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criteria": ["age > 1"]}, "name each condition"),
        ({"criteria": {"a": "age"}}, "not True or False"),
        ({"criteria": {"a": "sex"}}, "not True or False"),
        ({"criteria": {"a": "agee > 1"}}, "Did you mean 'age'"),
        ({"criteria": {"a": "sex == 'f'"}}, "not among the levels"),
        ({"criteria": {"a": "open('x') > age"}}, "not allowed"),
        ({"criteria": {"a": "age > 100"}}, "removes all of the 6 rows"),
        ({"criteria": {"a": lambda d: True}}, "one answer for each"),
        ({"criteria": {"a": lambda d: d["age"][::-1] > 1}}, "same index"),
        ({"date": "day"}, "Give both"),
        ({"date": "day", "end": "2017-08"}, "not a day"),
        ({"date": "day", "end": "2017-02-30"}, "not a day"),
        ({"date": "day", "start": "2018-01-01", "end": "2017-01-01"}, "Swap"),
        ({"date": "age", "start": "2018-01-01"}, "holds numbers"),
    ],
)
def test_bad_criteria(rows, options, message):
    with pytest.raises(pf.InputError, match=message):
        eligible(rows, **options)


def test_an_ambiguous_date_is_never_guessed(rows):
    rows.loc["b", "day"] = "01/02/2017"
    with pytest.raises(pf.InputError, match="'01/02/2017', first in row 'b'"):
        eligible(rows, date="day", start="2017-01-01")


def test_trim_keeps_the_ends_and_missing_values():
    trial = pd.DataFrame({"x": np.float32([1.1, 7.1, 3]), "g": ["a", "b", None]})
    external = pd.DataFrame(
        {"x": [1.1, 7.1, 7.2, 1.0, np.nan, np.inf, 2, 2], "g": [*"aaaaba", "c", None]}
    )
    kept = trim(trial, external, ["x", "g"])
    assert list(kept.index) == [0, 1, 4, 7]
    assert attrition(kept)["lost"].tolist() == [0, 3, 1]


def test_trim_ignores_the_tails_of_a_range_but_not_a_rare_flag():
    trial = pd.DataFrame({"x": np.arange(101), "flag": np.arange(101) == 0})
    kept = trim(trial, trial.assign(flag=True), ["x", "flag"], tail=0.05)
    assert kept["x"].tolist() == list(range(5, 96))
    with pytest.raises(pf.InputError, match="below 0.5"):
        trim(trial, trial, "x", tail=0.5)


@pytest.fixture(scope="module")
def claims():
    rng, size = np.random.default_rng(0), 4000
    stages = ["none", "mild", "severe", "fatal"]
    start = pd.Timestamp("2017-01-01") + pd.to_timedelta(rng.integers(0, 700, size), unit="D")
    frame = pd.DataFrame(
        {
            "code": [f"E{i:04d}" for i in rng.integers(0, 3000, size)],
            "icd9": [f"{i / 10:.1f}" if i % 9 else f"V{i}" for i in rng.integers(1, 900, size)],
            "zip": [f"{i:05d}" for i in rng.integers(0, 20000, size)],
            "snomed": 10**17 + rng.integers(0, 5, size),
            "stage": pd.Categorical(rng.choice(stages[:3], size), stages, ordered=True),
            "later": pd.Categorical(rng.choice(stages[1:], size), stages, ordered=True),
            "ecog": pd.Categorical(rng.choice([0, 1, 2, 10], size), ordered=True),
            "site": pd.Categorical(rng.choice(["a", "b"], size)),
            "start": start,
            "stay": pd.to_timedelta(rng.integers(0, 60, size), unit="D"),
            "hba1c": rng.normal(7.5, 0.8, size).round(1),
        }
    )
    zoned = frame["start"].dt.tz_localize("Asia/Tokyo")
    return frame.assign(end=start + frame["stay"], text=start.strftime("%Y-%m-%d"), zoned=zoned)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("code >= 'E0110' & code < 'E0500'", lambda d: d["code"].between("E0110", "E0499")),
        ("icd9 %in% c('25.0', 'V9')", lambda d: d["icd9"].isin(["25.0", "V9"])),
        ("zip < '02139'", lambda d: d["zip"] < "02139"),
        ("snomed == 100000000000000001", lambda d: d["snomed"] == 10**17 + 1),
        ("stage != 'fatal'", lambda d: d["stage"] != "fatal"),
        ("!(stage %in% c('severe', 'fatal'))", lambda d: d["stage"] < "severe"),
        ("'mild' <= stage", lambda d: d["stage"] >= "mild"),
        ("later > stage", lambda d: d["later"] > d["stage"]),
        ("later == stage", lambda d: d["later"] == d["stage"]),
        ("ecog <= 2", lambda d: d["ecog"] <= 2),
        ("ecog < 5", lambda d: d["ecog"] <= 2),
        ("hba1c > ifelse(site == 'a', 7, 8)", lambda d: d["hba1c"] > 7 + (d["site"] == "b")),
        ("start >= '2017-06-01'", lambda d: d["start"] >= "2017-06-01"),
        ("start >= as.Date('2017-06-01')", lambda d: d["start"] >= "2017-06-01"),
        ("text >= '2017-06-01'", lambda d: d["start"] >= "2017-06-01"),
        ("zoned >= '2017-06-01'", lambda d: d["start"] >= "2017-06-01"),
        ("end - start >= 30", lambda d: d["stay"].dt.days >= 30),
        ("end >= text + 2 * 15", lambda d: d["stay"].dt.days >= 30),
        ("stay >= '30 days'", lambda d: d["stay"].dt.days >= 30),
        ("start + stay > '2018-01-01'", lambda d: d["end"] > "2018-01-01"),
        ("'2018-01-01' - pmax(start, end) > 1", lambda d: d["end"] < "2017-12-31"),
    ],
)
def test_criteria_on_any_column_agree_with_pandas(claims, text, right):
    assert eligible(claims, {"rule": text}).index.equals(claims.index[right(claims)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage >= 'moderate'", "not among the levels"),
        ("stage != 'fatl'", "Did you mean 'fatal'"),
        ("site > 'a'", "needs one order"),
        ("stage > ecog", "needs one order"),
        ("icd9 > 25", "needs one order"),
        ("start > 2017-10-10", "in quotes"),
        ("start > '01/02/2017'", "not a day"),
        ("stay > 30", "in quotes"),
        ("stay > '30'", "Give its unit"),
        ("zoned < end", "time zone"),
        ("log(start) > 1", "computes with a date"),
    ],
)
def test_comparisons_without_one_meaning_are_refused(claims, text, message):
    with pytest.raises(pf.InputError, match=message):
        eligible(claims, {"rule": text})


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%d.%m.%y", "%d%b%Y", "%d %b %Y", "%B %d, %Y"])
def test_dates_left_as_text_are_never_put_in_alphabetical_order(claims, spelling):
    frame = claims["start"][:300].dt.strftime(spelling).to_frame()
    with pytest.raises(pf.InputError, match="to_datetime"):
        eligible(frame, {"late": f"start >= '{frame['start'][0]}'"})
    with pytest.raises(pf.InputError, match="to_datetime|as text|has text"):
        trim(frame[:100], frame, "start")


def test_a_stray_word_among_dates_is_named():
    frame = pd.DataFrame({"day": ["2016-01-01", "2018-01-01", "unknown"]})
    with pytest.raises(pf.InputError, match="'unknown', first in row 2"):
        eligible(frame, {"late": "day >= '2017-01-01'"})


def test_a_code_that_nobody_has_is_noted(claims):
    code = claims["code"][0]
    with pytest.warns(pf.FusionWarning, match="No row has 'Z99'"):
        kept = eligible(claims, {"dx": f"code %in% c('{code}', 'Z99')"})
    assert len(kept) == (claims["code"] == code).sum()


@pytest.mark.parametrize("values", [["7.1", "8.3", "10.2"], ["7.1", "8.3", "<5"]])
def test_measurements_held_as_text_are_not_taken_for_codes(values):
    frame = pd.DataFrame({"x": values})
    with pytest.raises(pf.InputError, match="text"):
        eligible(frame, {"high": "x > 8"})
    with pytest.raises(pf.InputError, match="text"):
        trim(frame, frame, "x")


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
@pytest.mark.parametrize("name", ["code", "icd9", "zip", "stage", "start", "text", "zoned", "stay"])
def test_trimming_and_exact_matching_on_any_column(claims, name):
    trial, external = claims[:300], claims[300:]
    ranged = name in ("start", "text", "zoned", "stay")
    ours = trial[name][:5] if ranged else trial[name]
    inside = external[name].between(min(ours), max(ours)) if ranged else external[name].isin(ours)
    assert trim(ours.to_frame(), external, name).index.equals(external.index[inside])
    pairs = pd.concat(
        [d[name].value_counts() for d in (trial, external)], axis=1, sort=False
    ).dropna()
    assert len(pf.prepare.match(trial, external, "hba1c", exact=name)) == pairs.min(axis=1).sum()


def test_dates_are_equal_however_they_are_stored(claims):
    trial = claims[:50][["start"]]
    days, inside = claims["start"], claims["start"].between(*trial["start"].agg(["min", "max"]))
    in_arrow = days.astype("date32[pyarrow]")
    for stored in (
        claims["text"],
        days.dt.date,
        days.dt.as_unit("s"),
        days.dt.to_period("D"),
        in_arrow,
    ):
        assert len(trim(trial, stored.to_frame("start"), "start")) == inside.sum()
        matched = pf.prepare.match(trial, stored.to_frame("start"), exact="start")
        assert sorted(claims["start"][matched.index]) == sorted(trial["start"])


@pytest.mark.parametrize("kind", ["float32", "Float32", "float64"])  # haven widens Stata's floats
def test_single_precision_values_equal_what_they_print_as(claims, kind):
    single = claims[["hba1c"]].astype("float32").astype(kind)
    right = claims["hba1c"].between(7.1, 8.1).sum()
    assert len(eligible(single, {"doubled": "2 * hba1c >= 14.2 & hba1c <= 8.1"})) == right
    trial = pd.DataFrame({"hba1c": [7.1, 7.6, 8.1]})
    assert len(eligible(single, {"range": "hba1c >= 7.1 & hba1c <= 8.1"})) == right
    assert len(eligible(single, date="hba1c", start=7.1, end=8.1)) == right
    for ours, theirs in ((trial, single), (trial.astype(kind), claims)):
        assert len(trim(ours, theirs, "hba1c")) == right
        assert len(pf.prepare.match(ours, theirs, exact="hba1c")) == 3
    labelled = single.astype("category")
    assert len(eligible(labelled, date="hba1c", start=7.1, end=8.1)) == right
    assert len(trim(trial, labelled, "hba1c")) == right
    assert len(eligible(labelled, {"one": "hba1c == 7.1"})) == (claims["hba1c"] == 7.1).sum()
