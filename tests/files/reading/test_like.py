"""Spelling a file as the model or the trial does."""

import pandas as pd
import pytest

import pycausl_fusion as pf
from tests.files.reading.files_written import CLEAN, TEXT, read

MODEL = pf.FrugalModel("y ~ arm + site + age", "arm")


def test_like_the_trial_or_its_fit(tmp_path, caplog):
    for like in (CLEAN, pf.fit(MODEL, CLEAN)):
        pd.testing.assert_frame_equal(read(tmp_path, TEXT.upper(), like=like), CLEAN)
    assert "'SITE' as 'site'" in caplog.text
    assert "'OSLO' as 'Oslo'" in caplog.text


def test_like_a_model_and_the_labels_in_it(tmp_path):
    model = pf.FrugalModel("y ~ arm + I(site == 'Oslo')", "arm", treated="Drug")
    frame = read(tmp_path, "Y,ARM,Site\n1,drug,oslo\n2,placebo,bern\n", like=model)
    assert frame.to_dict("list") == {
        "y": [1, 2],
        "arm": ["Drug", "placebo"],
        "site": ["Oslo", "bern"],
    }


def test_an_exact_name_wins_and_two_near_ones_are_refused(tmp_path):
    assert read(tmp_path, "t,T\n1,2\n", columns=["T"])["T"].tolist() == [2]
    with pytest.raises(pf.InputError, match="'Age', 'AGE'.* could each be 'age'"):
        read(tmp_path, "Age,AGE\n1,2\n", like=MODEL)
    with pytest.raises(pf.InputError, match="no column 't'"):
        read(tmp_path, "T,x\n1,2\n", columns=["T", "t"])
    with pytest.raises(pf.InputError, match="'AB' could be 'ab' or 'Ab'"):
        read(tmp_path, "AB,x\n1,2\n", columns=["ab", "Ab"])


def test_a_label_that_could_be_two_is_refused(tmp_path):
    trial = pd.DataFrame({"gene": ["AA", "Aa", "aa"]})
    assert read(tmp_path, "gene\naa\nAA\n", like=trial)["gene"].tolist() == ["aa", "AA"]
    with pytest.raises(pf.InputError, match="'aA'.*'AA', 'Aa', 'aa'"):
        read(tmp_path, "gene\naA\n", like=trial)


def test_case_can_be_kept(tmp_path):
    assert read(tmp_path, "g\nb\nB\nb\n")["g"].tolist() == ["b", "b", "b"]
    assert read(tmp_path, "g\nb\nB\nb\n", keep_case=True)["g"].tolist() == ["b", "B", "b"]


def test_a_spreadsheet_that_dropped_leading_zeros(tmp_path):
    trial = pd.DataFrame({"site": ["01", "10"]})
    assert read(tmp_path, "site\n10\n1\n", like=trial)["site"].tolist() == ["10", "01"]


def test_merged_levels_keep_their_order(tmp_path):
    levels = ["low", "high ", "Low", "high"]
    dose = pd.Categorical(["high ", "low", "Low", "low", None], levels, ordered=True)
    pd.DataFrame({"dose": dose}).to_parquet(tmp_path / "a.parquet")
    found = pf.read(tmp_path / "a.parquet")["dose"]
    assert found.dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert found.cat.codes.tolist() == [1, 0, 0, 0, -1]


def test_a_labelled_status_is_its_codes_unless_the_event_is_named(tmp_path):
    frame = pd.DataFrame({"time": [1.5, 2.5], "status": [1, 0], "arm": [0, 1]})
    labels = {"status": {0: "Alive", 1: "Dead"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    for event, expected in ((None, [1, 0]), ("dead", ["dead", "Alive"])):
        model = pf.FrugalModel("Surv(time, status) ~ arm", "arm", event=event)
        assert pf.read(tmp_path / "a.dta", like=model)["status"].tolist() == expected


def test_a_labelled_status_of_1_and_2_does_not_say_which_is_the_event(tmp_path):
    frame = pd.DataFrame({"time": range(1, 41), "status": [1, 1, 1, 2] * 10, "arm": [0, 1] * 20})
    labels = {"status": {1: "Dead", 2: "Alive"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    model = pf.FrugalModel("Surv(time, status) ~ arm", "arm")
    with pytest.raises(pf.InputError, match="'Dead'.*event="):
        pf.fit(model, pf.read(tmp_path / "a.dta", like=model))
