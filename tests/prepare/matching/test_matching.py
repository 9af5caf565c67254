import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import pycausl_fusion as pf
from pycausl_fusion._prepare.matching import distance, neighbours
from pycausl_fusion.prepare import attrition, balance, match

MATCHIT = json.loads((Path(__file__).parent / "matchit.json").read_text())
METHODS = ["propensity", "mahalanobis"]


def sources(rows=200, pool=4000, seed=0):
    rng = np.random.default_rng(seed)
    return [
        pd.DataFrame(
            {
                "age": rng.normal(60 + 4 * shift, 8, size),
                "ldl": rng.lognormal(4.4 + 0.15 * shift, 0.3, size),
                "sex": rng.choice(["F", "M"], size, p=[0.3 + 0.2 * shift, 0.7 - 0.2 * shift]),
            },
            index=[f"{shift}-{i}" for i in range(size)],
        )
        for shift, size in enumerate((rows, pool))
    ]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("two_each", {"k": 2}),
        ("formula", {"formula": "~ C * Z + I(Z^2)"}),
        ("exact", {"exact": "C"}),
    ],
)
def test_the_same_rows_and_balance_as_matchit(trial, external, case, options):
    trial, external = trial[:120], external[external["T"] == 0]
    matched = match(trial, external, ["C", "Z"], threshold=1, **options)
    assert list(matched.index) == MATCHIT[case]["rows"]
    table = balance(trial, external, ["C", "Z"], matched)
    for column in ("before", "after"):
        assert table[column].tolist() == pytest.approx(MATCHIT[case][column], abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_it_returns_balanced_rows_as_they_were(method):
    trial, external = sources(1000, 10_000)
    before = external.copy()
    matched = match(trial, external, ["age", "ldl", "sex"], method=method)
    assert type(matched) is pd.DataFrame
    pd.testing.assert_frame_equal(matched, external[external.index.isin(matched.index)])
    pd.testing.assert_frame_equal(external, before)
    table = balance(trial, external, ["age", "ldl", "sex"], matched).abs()
    assert table["before"].min() > 0.3
    assert table["after"].max() < 0.1
    assert attrition(matched)["remaining"].tolist() == [10_000, 1000]


def slow_greedy(seekers, pool, k, caliper):
    gaps, found = cdist(seekers, pool), np.full((len(seekers), k), -1)
    for turn in range(k):
        for row in range(len(seekers)):
            best = gaps[row].argmin()
            if np.isfinite(gaps[row, best]) and gaps[row, best] <= caliper:
                found[row, turn], gaps[:, best] = best, np.inf
    return found


@given(
    st.integers(1, 300),
    st.integers(1, 500),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from([0.1, 1.0, np.inf]),
    st.sampled_from([0.0, 5.0]),
)
def test_the_search_is_the_plain_greedy_one(rows, size, width, k, caliper, shift):
    rng = np.random.default_rng(rows + size)
    seekers, pool = rng.normal(shift, 1, (rows, width)), rng.normal(size=(size, width))
    found = neighbours.greedy(seekers, pool, k, caliper, rng.random(size), lambda: None)
    np.testing.assert_array_equal(found, slow_greedy(seekers, pool, k, caliper))


def test_distances_against_statsmodels_and_scipy():
    ours, theirs = (frame[["age", "ldl"]].to_numpy() for frame in sources(50, 200))
    x = np.vstack([ours, theirs])
    # A constant and a collinear term change nothing.
    terms = np.vstack([x.T, np.full(250, 0.1), x @ [2, 3]])
    logit = sm.Logit(np.arange(250) < 50, sm.add_constant(x)).fit(disp=0).fittedvalues
    sd = np.sqrt((logit[:50].var(ddof=1) + logit[50:].var(ddof=1)) / 2)
    score = distance.propensity(terms, 50)
    assert cdist(score, score) == pytest.approx(np.abs(logit - logit[:, None]) / sd, abs=1e-5)
    within = (49 * np.cov(ours.T) + 199 * np.cov(theirs.T)) / 248
    points = distance.mahalanobis(terms, 50)
    expected = cdist(ours, theirs, "mahalanobis", VI=np.linalg.inv(within))
    assert cdist(points[:50], points[50:]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_ties_do_not_follow_the_order_of_the_file(method):
    trial = pd.DataFrame({"a": [0, 1] * 100, "b": [0, 0, 1, 1] * 50})
    external = pd.concat([trial] * 20, ignore_index=True)
    first, again, other = (
        match(trial, external, ["a", "b"], method=method, threshold=1, seed=seed).index
        for seed in (0, 0, 1)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert abs(np.mean(first) - 2000) < 4 * 4000 / np.sqrt(12 * 200)


def test_exact_columns_match_by_label_whatever_their_type():
    trial, external = sources()
    trial["site"], external["site"] = np.arange(200) % 4, (np.arange(4000) % 300).astype(str)
    external.index = [0] * 4000
    with pytest.warns(pf.FusionWarning, match="Only 56 of 200 matches.* 144 of the 200"):
        matched = match(trial, external, "age", exact="site", threshold=1)
    assert matched["site"].value_counts().to_dict() == dict.fromkeys("0123", 14)


def test_exact_columns_alone():
    trial, external = sources()
    matched = match(trial, external, exact="sex", k=3)
    assert matched["sex"].value_counts().equals(3 * trial["sex"].value_counts())


def test_a_caliper_refuses_distant_rows():
    trial, external = pd.DataFrame({"x": [0.0, 1, 2, 3]}), pd.DataFrame({"x": [0.1, 1.1, 2.1, 9]})
    with pytest.warns(pf.FusionWarning, match="Only 3 of 4"):
        matched = match(trial, external, "x", caliper=0.2, threshold=1)
    assert list(matched.index) == [0, 1, 2]


def test_sources_that_do_not_overlap_are_reported():
    trial, external = sources()
    with pytest.warns(pf.FusionWarning, match="Balance is poor.*'age'"):
        match(trial, external.assign(age=external["age"] + 100), ["age", "ldl"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": []}, "on must list columns"),
        ({"on": ["Age"]}, "Did you mean 'age'"),
        ({"on": ["gap"]}, "'gap' of the external data has 1 missing.*'1-0'.*complete="),
        ({"exact": ["gap"]}, "'gap' of the external data has 1 missing"),
        ({"exact": ["ldl"]}, "No trial row has a match"),
        ({"k": 0}, "k=0"),
        ({"caliper": float("nan")}, "positive number"),
        ({"method": "nearest"}, "'mahalanobis'"),
        ({"formula": "trial ~ age"}, "takes nothing"),
        ({"formula": "~ eval(age)"}, "not allowed"),
        ({"formula": "~ log(age - 60)"}, "not finite"),
    ],
)
def test_bad_input(options, message):
    trial, external = (frame.assign(gap=1.0) for frame in sources(20, 50))
    external.iloc[0, -1] = np.nan
    with pytest.raises(pf.InputError, match=message):
        match(trial, external, **{"on": ["age"], **options})
