"""Tables of published studies: arms, totals, and other packages' column names."""

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion import Published

COUNTS = {"study": ["A", "B"], "n": [100, 90], "events": [20, 45]}
ARMS = ["treated", "control"]


def read(**columns):
    return Published.read(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("arm", ["Placebo", "Active"]),
        ("Group", ["control", "Experimental"]),
        ("treated", [0, 1]),
        ("treated", [False, True]),
        ("kind", ["usual care", "intervention"]),
    ],
)
def test_plain_arms_are_read(column, values):
    assert [each.arm for each in read(**COUNTS, **{column: values}).values()] == [
        "control",
        "treated",
    ]


@pytest.mark.parametrize(
    "more",
    [
        {"trt": [0, 1]},
        {"TRT01P": ["x", "y"]},
        {"treatment": ["Standard care", "Drug A"]},
        {"drug": ["Drug A", "Drug A"]},
        {"dose_mg": [0, 10]},
        {"T": [1, 2]},
        {"arm": [0, 1]},
        {"label": ["placebo", "belimumab"]},
        {"group": ["control", "control"], "kind": ["placebo", "active"]},
    ],
)
def test_a_column_that_may_mark_arms_is_never_ignored(more):
    with pytest.raises(
        pf.InputError, match=f"{next(reversed(more)).casefold()!r}.*may give the arms"
    ):
        read(**COUNTS, **more)


def test_other_columns_are_no_obstacle():
    more = {
        "year": [2001, 2005],
        "treatment": ["Placebo"] * 2,
        "age group": ["adult", "child"],
        "ti": [1, 2],
    }
    assert read(**COUNTS, **more) == read(**COUNTS)
    assert read(**COUNTS, arm=["control"] * 2, drug=["x", "y"]) == read(**COUNTS)
    effects = {"study": ["A", "B"], "effect": [0.2, 0.4], "se": [0.2, 0.2]}
    assert read(**effects, drug=["x", "y"]) == read(**effects)


@pytest.mark.parametrize(
    "name",
    [
        "Pooled",
        "TOTAL",
        "Total (95% CI)",
        "Overall",
        "RE Model",
        "Random-effects model",
        "All studies",
    ],
)
def test_a_total_is_never_a_study(name):
    with pytest.raises(pf.InputError, match="Row 3 .* seems to pool"):
        read(study=["A", "B", name], effect=[0.2, 0.4, 0.3], se=[0.2, 0.2, 0.3])


def test_a_total_under_another_name_shows_in_its_numbers():
    assert len(read(study=["Total Therapy 3", "ALL-2001"], n=[9, 9], events=[1, 2])) == 2
    for numbers in (
        {"n": [100, 90, 190], "events": [20, 45, 65]},
        {"effect": [0.2, 0.4, 0.3], "se": [0.2, 0.2, 0.141]},
    ):
        with pytest.warns(pf.FusionWarning, match="'Gesamt' are those of the other rows pooled"):
            read(study=["A", "B", "Gesamt"], **numbers)


@pytest.mark.parametrize(
    ("columns", "numbers"),
    [
        ({"n": 107, "r": 23}, {"n": 107, "events": 23}),
        ({"n": 100, "y": -51, "y.se": 8.8}, {"n": 100, "mean": -51, "sd": 88}),
        ({"xi": 23, "ni": 107, "yi": -1.3, "vi": 0.05}, {"n": 107, "events": 23}),
        ({"xi": 23, "mi": 84}, {"n": 107, "events": 23}),
        ({"mi": 2.0, "sdi": 1.5, "ni": 30}, {"n": 30, "mean": 2, "sd": 1.5}),
        ({"xi": 23, "ti": 400.5}, {"events": 23, "exposure": 400.5}),
        ({"yi": -0.5, "vi": 0.04}, {"effect": -0.5, "se": 0.2}),
        ({"yi": -0.5, "sei": 0.2}, {"effect": -0.5, "se": 0.2}),
        (
            {"ai": 4, "bi": 119, "ci": 11, "di": 128},
            {"n": [123, 139], "events": [4, 11], "arm": ARMS},
        ),
        (
            {"tpos": 4, "tneg": 119, "cpos": 11, "cneg": 128, "yi": -0.9, "vi": 0.3},
            {"n": [123, 139], "events": [4, 11], "arm": ARMS},
        ),
        (
            {"ai": 4, "n1i": 123, "ci": 11, "n2i": 139},
            {"n": [123, 139], "events": [4, 11], "arm": ARMS},
        ),
        (
            {"m1i": 55, "sd1i": 47, "n1i": 155, "m2i": 75, "sd2i": 64, "n2i": 156},
            {"n": [155, 156], "mean": [55, 75], "sd": [47, 64], "arm": ARMS},
        ),
        (
            {"x1i": 7, "t1i": 100, "x2i": 9, "t2i": 90},
            {"events": [7, 9], "exposure": [100, 90], "arm": ARMS},
        ),
    ],
)
def test_the_names_of_rbest_and_metafor(columns, numbers):
    (study,) = read(study=["A"], **columns).values()
    expected = Published(**numbers)
    assert study.arm == expected.arm and list(study.given) == list(expected.given)
    assert np.allclose(list(study.given.values()), list(expected.given.values()))


def test_authors_are_told_apart_by_year():
    assert list(read(author=["Hart", "Hart"], year=[1977, 1980], n=[9, 9], r=[1, 2])) == [
        "Hart 1977",
        "Hart 1980",
    ]


@pytest.mark.parametrize("column", ["arm", "trt"])
def test_an_error_does_not_call_the_column_of_arms_unused(column):
    with pytest.raises(pf.InputError, match=r"Study 'B'.*column\(s\) 'year' are not used"):
        read(**COUNTS | {"events": [20, -5], "year": [2001, 2002], column: ARMS})
