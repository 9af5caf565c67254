"""Slow steps show a bar in a notebook or on a terminal. Here every step counts as slow."""

import sys
from pathlib import Path

import pytest

import pycausl_fusion as pf
from pycausl_fusion import _progress

FILES = Path(__file__).parents[1] / "files" / "reading" / "files"
MODEL = pf.FrugalModel("Y ~ T + Z", "T")
CALLS = {
    "matching": lambda a, b: pf.prepare.match(a, b, "Z", threshold=1),
    "imputed sets": lambda a, b: pf.prepare.weigh(a, [b, b], "Z"),
    "imputing": lambda a, b: pf.prepare.impute(MODEL, a.assign(Y=a["Y"][5:]), imputations=2),
    "predictors": lambda a, b: pf.prepare.rank_predictors(a, ["Z", "C"], outcome="Y"),
    "reading plain.sav": lambda a, b: pf.read(FILES / "plain.sav"),
}


@pytest.mark.parametrize("label", CALLS)
def test_a_bar_is_shown(label, trial, external, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", -1.0)
    monkeypatch.setattr(_progress, "_TICK", 0.001)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    CALLS[label](trial[:100], external)
    assert label in capsys.readouterr().err
