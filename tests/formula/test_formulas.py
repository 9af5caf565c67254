"""Formulas against R's model.matrix, and what a formula may not do."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pycausl_fusion as pf
from pycausl_fusion._formula.transforms import FUNCTIONS
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample

R = json.loads((Path(__file__).parent / "model_matrix.json").read_text())
FRAMES = [
    pd.DataFrame(R[name]).assign(Y=lambda d: np.arange(len(d))) for name in ("trial", "external")
]


def designs(right):
    model = pf.FrugalModel(f"Y ~ {right}", "T")
    trial = Sample.of(model, FRAMES[0], TRIAL)
    external = Sample.of(model, FRAMES[1], EXTERNAL, coding=trial.coding)
    return [next(sample.chunks()).designs[0] for sample in (trial, external)]


@pytest.mark.parametrize("right", R["matrices"])
def test_both_sources_get_the_matrix_that_r_learns_on_the_trial(right):
    expected = np.array(R["matrices"][right]["columns"])
    if right == "T + a:b":  # R keeps a redundant last column, which lm reports as NA
        expected = expected[:-1]
    found = np.hstack([design.matrix for design in designs(right)])
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("x * T", ["Intercept", "x", "T", "x:T"]),
        ("T + x + x:T", ["Intercept", "T", "x", "x:T"]),
        ("T * b", ["Intercept", "T", "b[T.v]", "T:b[T.v]"]),
        ("0 + b + T", ["b[u]", "b[v]", "T"]),
        ("T + poly(x, 2)", ["Intercept", "T", "poly(x, 2)[1]", "poly(x, 2)[2]"]),
        ("T + C(a, ref='r')", ["Intercept", "T", "C(a, ref='r')[T.p]", "C(a, ref='r')[T.q]"]),
    ],
)
def test_terms_are_named_as_written(right, names):
    assert list(designs(right)[0].names) == names


def test_offsets_add_up():
    design = designs("T + offset(log(w)) + offset(x)")[1]
    np.testing.assert_allclose(design.offset, np.log(FRAMES[1].w) + FRAMES[1].x)


def test_center_uses_the_trials_mean():
    np.testing.assert_allclose(
        designs("T + center(x)")[1].matrix[2], FRAMES[1].x - FRAMES[0].x.mean()
    )


@pytest.mark.parametrize(
    "name",
    [
        "body mass",
        "größe",
        "年齢",
        "a.b",
        "a+b",
        "lambda",
        "log",
        "x (mg/dl)",
        "2nd",
        "it's",
        "a~b",
    ],
)
def test_any_column_name_works_in_backticks(name, trial):
    plain = pf.fit(pf.FrugalModel("Y ~ T + exp(C)", "T", ["Z ~ C"]), trial)
    names = {"C": name, "Y": "my outcome", "T": "the arm", "Z": "Ω z"}
    model = pf.FrugalModel(
        f"`my outcome` ~ `the arm` + exp(`{name}`)", "the arm", [f"`Ω z` ~ `{name}`"]
    )
    table = pf.fit(model, trial.rename(columns=names)).table()
    np.testing.assert_allclose(table, plain.table())
    assert ("Ω z", name) in table.index and ("copula[my outcome,Ω z]", "Intercept") in table.index


@pytest.mark.parametrize("name", ["größe", "年齢", "a.b", "lambda", "None", "_0", "v0", "I", "ﬁ"])
def test_words_need_no_backticks(name, trial):
    model = pf.FrugalModel(f"Y ~ T + {name} + I({name} * Z)", "T")
    expected = pf.fit(pf.FrugalModel("Y ~ T + C + I(C * Z)", "T"), trial).loglik
    assert pf.fit(model, trial.rename(columns={"C": name})).loglik == pytest.approx(expected)


@pytest.mark.parametrize(
    "term",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w'))",
        "I(x + __import__('pathlib').Path('{path}').touch())",
        "np.save('{path}', x)",
        "I(x.tofile('{path}'))",
        "I((x).tofile('{path}'))",
        "{{open('{path}', 'w')}}",
        "I([open('{path}', 'w') for _ in x])",
        "I((lambda: open('{path}', 'w'))())",
        "I(f\"{{open('{path}', 'w')}}\")",
        "scale(x, center=open('{path}', 'w'))",
        "I(x[0])",
        "I((x).real)",
        "I(x @ x)",
        "I(x if x else x)",
        "I((y := x))",
        "log(*x)",
        "log(x, **x)",
        "scale(x, state=1)",
    ],
)
def test_a_formula_cannot_run_code(term, tmp_path):
    path = tmp_path / "made"
    with pytest.raises(pf.InputError):
        designs("T + " + term.format(path=path.as_posix()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("T + lgo(x)", "'lgo', which is not allowed"),
        ("T + log(x", "never closed"),
        ("T + body mass", "backticks"),
        ("T +", "cannot be read"),
        ("T + .", "Name each column"),
        ("T + (1 | a)", "not allowed"),
        ("T ~ x", "exactly one '~'"),
        ("T + log(k)", "not finite in the external data where k = 0"),
        ("T + I(log(x - 100) > 0)", "not finite"),
        ("T + log(a)", "needs numbers"),
        ("T + I(a == 'z')", "not among the levels"),
        ("T + I(a %in% c('p', 'z'))", "not among the levels"),
        ("T + poly(T, 2)", "number of distinct values"),
        ("T + poly(x, 1.5)", "whole number"),
        ("T + ns(x, knots=c(100))", "strictly inside"),
        ("T + bs(x, df=2)", "whole number from 3"),
        ("T + relevel(a, 'z')", "ref must be one of"),
        ("T * offset(x)", "in an interaction"),
        ("T + I(1)", "uses no column"),
        ("T + offset(a)", "needs numbers"),
        ("T + offset(poly(x, 2))", "one number for each row"),
        ("T + c(x, w)", "no column"),
    ],
)
def test_a_bad_formula_is_explained(right, message):
    with pytest.raises(pf.InputError, match=message):
        designs(right)


WORDS = [*"xwaT012+-*:/^(),=<!&`'. ", "%in%", "%%", "TRUE", "df", *(f"{f}(" for f in FUNCTIONS)]
ARGUMENTS = ["x", "a", "T", "2", "0", "-1", "'p'", "TRUE", "c(1, 2)", "c()", "poly(x, 2)", "1e999"]
CALLS = st.builds(
    lambda name, arguments: f"{name}({', '.join(arguments)})",
    st.sampled_from(list(FUNCTIONS)),
    st.lists(st.sampled_from([*ARGUMENTS, "factor(k)", "c(x, w)"]), min_size=1, max_size=3),
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join) | CALLS)
def test_any_text_gives_a_finite_matrix_or_an_input_error(text):
    try:
        found = designs("T + " + text)
    except pf.InputError:
        return
    assert all(np.isfinite(design.matrix).all() for design in found)


def test_a_model_survives_pickling(trial):
    model = pf.FrugalModel("Y ~ T + ns(Z, 2)", "T", families={"Y": "t(df=5)"})
    loglik = pf.fit(model, trial).loglik
    assert pf.fit(pickle.loads(pickle.dumps(model)), trial).loglik == loglik


def test_the_manual_lists_every_function():
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    assert [name for name in FUNCTIONS if f"`{name}(" not in manual] == []
