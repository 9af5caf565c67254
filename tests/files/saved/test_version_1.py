"""Files of simulated data that release 0.1.0 saved. Never write them, or their numbers, again."""

import base64
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf

V1 = Path(__file__).parent / "v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())
VIEWS = {
    "fit": {
        "table": lambda f: f.table(),
        "sandwich": lambda f: np.diag(f.covariance(sandwich=True), 1),
        "counts": lambda f: [f.loglik, f.rows, f.dropped],
    },
    "result": {
        "path": lambda r: r.path,
        "table": lambda r: r.table(),
        "ratio by site": lambda r: r.effect("ratio", by="site"),
        "elpd": lambda r: [r.eta, r.elpd.elpd, r.elpd.se, r.trial_fit.dropped],
        "shifted": lambda r: r.sensitivity(shifts=[1], etas=[0]).tail(1)[["estimate", "lower"]],
    },
    "chains": {
        "path": lambda r: r.path,
        "odds ratio": lambda r: r.effect("odds_ratio"),
        "mixing": lambda r: r.mixing(),
        "etas": lambda r: r.etas,
    },
}


@pytest.mark.parametrize(("name", "view"), [(n, v) for n in VIEWS for v in VIEWS[n]])
def test_the_numbers_are_those_of_the_release_that_saved_them(name, view):
    found = VIEWS[name][view](pf.load(V1 / f"{name}.json"))
    expected = np.array(EXPECTED[name][view], dtype=float)
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol=1e-8, atol=1e-12)


def test_the_trials_rows_are_whole():
    rows = pf.load(V1 / "result.json")._fusion.first.trial.given
    assert {name: list(map(str, rows[name].iloc[:3])) for name in rows} == EXPECTED["first rows"]
    assert rows.index[:2].tolist() == [("A", 0), ("A", 1)]
    assert isinstance(rows["band"].dtype, pd.CategoricalDtype) and rows["band"].cat.ordered


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
def test_the_old_fit_still_fuses_with_the_trial():
    fit, result = pf.load(V1 / "fit.json"), pf.load(V1 / "result.json")
    trial = result._fusion.first.trial.given
    again = pf.fuse(fit.model, trial, fit, eta=result.eta, missing="drop", criterion="analytic")
    np.testing.assert_allclose(again.effect(), result.effect(), rtol=1e-4)


def test_the_format_can_be_read_without_this_package():
    analysis = json.loads((V1 / "chains.json").read_text())["analyses"][0]
    record = analysis["posteriors"][-1]["chains"]
    chains = np.frombuffer(base64.b64decode(record["base64"]), "<f8").reshape(record["shape"])
    posterior = pf.load(V1 / "chains.json")._fusion.first.posteriors[analysis["path"][-1]]
    np.testing.assert_allclose(chains.mean(axis=(0, 1)), posterior.centre)
