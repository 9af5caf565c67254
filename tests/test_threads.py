"""Threads change the time, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed

import pycausl_fusion as pf
from pycausl_fusion import _threads
from pycausl_fusion._fitting import mle
from tests.fusion.data import quiet


def test_any_number_of_threads_gives_the_same_bits(paper_model, monkeypatch):
    frames, tables = pf.datasets.paper(n_trial=1200, n_external=40_000), []
    for count in "13":
        monkeypatch.setenv(_threads.VARIABLE, count)
        with quiet():
            result = pf.fuse(paper_model, *frames, draws=200)
        tables.append(pd.concat([result.path, result.external_fit.table().reset_index(drop=True)]))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_workers_take_one_thread_each(monkeypatch):
    monkeypatch.setenv(_threads.VARIABLE, "4")
    assert _threads.count() == 4
    for backend in ("loky", "threading"):
        assert Parallel(2, backend=backend)(delayed(_threads.count)() for _ in "ab") == [1, 1]


@pytest.mark.parametrize("text", ["0", "-1", "two"])
def test_a_bad_number_of_threads_is_named(text, monkeypatch):
    monkeypatch.setenv(_threads.VARIABLE, text)
    with pytest.raises(pf.InputError, match=f"{_threads.VARIABLE}='{text}'"):
        _threads.count()


def test_a_threads_error_reaches_the_caller_under_the_callers_error_state(monkeypatch):
    monkeypatch.setenv(_threads.VARIABLE, "2")
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(_threads.mapped(np.log, [1.0, 0.0, 2.0]))


@pytest.mark.parametrize("rare", [False, True])
def test_starting_from_a_subsample_finds_the_same_fit(rare, monkeypatch):
    rows = pf.datasets.paper(n_external=3000)[1].assign(site="a")
    rows.loc[: 2 if rare else 900, "site"] = "b"  # the subsample lacks a rare level
    model = pf.FrugalModel("Y ~ C * T + site", "T", ["Z ~ C"])
    whole = pf.fit(model, rows).table()
    monkeypatch.setattr(mle, "_SUBSAMPLE", 300)
    np.testing.assert_allclose(pf.fit(model, rows).table(), whole, rtol=1e-5, atol=1e-8)
