"""Slow work shows one bar, in a notebook or on a terminal."""

import re
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pycausl_fusion as pf
from pycausl_fusion import _progress
from tests.fusion.data import fuse, quiet
from tests.study import toy

FILES = Path(__file__).parent / "files" / "reading" / "files"
MODEL = pf.FrugalModel("Y ~ T + Z", "T")
CALLS = {
    "matching": lambda a, b: pf.prepare.match(a, b, "Z", threshold=1),
    "imputed sets": lambda a, b: pf.prepare.weigh(a, [b, b], "Z"),
    "imputing": lambda a, b: pf.prepare.impute(MODEL, a.assign(Y=a["Y"][5:]), imputations=2),
    "predictors": lambda a, b: pf.prepare.rank_predictors(a, ["Z", "C"], outcome="Y"),
    "reading plain.sav": lambda a, b: pf.read(FILES / "plain.sav"),
    "simulating": lambda a, b: pf.datasets.paper(),
    "fitting": lambda a, b: pf.fit(MODEL, a),
    "checking": lambda a, b: pf.fit(MODEL, a).check(),
    "modes": lambda a, b: fuse(MODEL, a, b, posterior="laplace"),
    "comparing": lambda a, b: fuse(MODEL, a, b).compare(),
    "designing": lambda a, b: pf.design(MODEL, b, 0.3, n=200, bias=0),
    "rows": lambda a, b: pf.waic(np.zeros((100, 10))),
}


@pytest.fixture
def impatient(monkeypatch):
    """In a notebook, where every step counts as slow."""
    monkeypatch.setattr(_progress, "_PATIENCE", -1.0)
    monkeypatch.setitem(sys.modules, "ipykernel", None)


@pytest.mark.parametrize("label", CALLS)
def test_a_bar_is_shown(label, trial, external, impatient, capsys):
    with quiet():
        CALLS[label](trial[:100], external)
    shown = capsys.readouterr().err
    assert label in shown and "\n" not in shown


@pytest.mark.parametrize(
    ("patience", "progress", "shown"), [(0, True, True), (0, False, False), (1e9, True, False)]
)
def test_only_slow_work_shows_progress(patience, progress, shown, trial, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", patience)
    fuse(MODEL, trial, trial, criterion="loo", progress=progress)
    assert ("ELPD" in capsys.readouterr().err) == shown


def test_progress_false_silences_every_inner_step(trial, external, impatient, capsys):
    result = fuse(MODEL, trial, external, posterior="laplace", progress=False)
    with quiet():
        result.sensitivity(shifts=[0.1], progress=False)
        pf.study(toy.scenario(), 1, progress=False)
    assert not capsys.readouterr().err


def test_a_call_that_reports_nothing_shows_its_time_and_leaves_no_thread(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.05)
    monkeypatch.setattr(_progress, "_TICK", 0.01)
    threads, shown, deadline = set(threading.enumerate()), "", time.monotonic() + 30
    steps = _progress.steps
    with pytest.raises(KeyboardInterrupt), steps("fusing", show=True), steps("running R"):
        while not shown and time.monotonic() < deadline:
            shown = time.sleep(0.01) or capsys.readouterr().err
        raise KeyboardInterrupt
    assert re.search(r"fusing: \d\d:\d\d, running R", shown)
    assert all("tqdm" in type(each).__module__ for each in set(threading.enumerate()) - threads)
