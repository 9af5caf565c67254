"""`pycausl-fusion study`, and the paper's Table 1."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion._cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words):
        status = main(["study", *words.split(), "--jobs", "1"])
        return status, *capsys.readouterr()

    return run


def test_table1_follows_the_paper(command):
    status, out, _ = command("table1 --replicates 30 --drift 0 0.4 0.8 --json -o table.csv")
    table = pd.DataFrame(json.loads(out)["rows"])
    eta = table[table["measure"] == "eta"]
    assert status == 0 and eta["paper"].tolist() == [0.8, 0.47, 0.1]
    assert np.all(abs(eta["value"] - eta["paper"]) < 0.12)
    assert len(table) == 3 * 10 + 6 and table["paper"].iloc[-5] == 0.57
    pd.testing.assert_frame_equal(pd.read_csv("table.csv"), table)


def test_table1_prints_each_row_beside_the_papers(command):
    status, out, _ = command("table1 --replicates 1")
    assert status == 0 and out.isascii() and out.count("no fusion") == 3
    assert all(
        f"[{eta:.2f}]" in out for eta in (0.8, 0.78, 0.79, 0.69, 0.47, 0.27, 0.13, 0.1, 0.08)
    )


def test_figure2_writes_its_picture_and_its_numbers(command, tmp_path):
    status, _, err = command("figure2 --replicates 2 --output path.json --checkpoint saved")
    assert status == 0 and "Wrote figure2.png" in err
    assert (tmp_path / "figure2.png").read_bytes().startswith(b"\x89PNG")
    rows = pd.DataFrame(json.loads((tmp_path / "path.json").read_text())["rows"])
    assert len(rows) == 3 * 3 * 21 and set(rows["drift"]) == {0, 0.5, 1}
    assert len((tmp_path / "saved").read_text().splitlines()) == 1 + 6


def test_flags_reach_the_study(command, tmp_path):
    _, out, _ = command(
        "level-drift --drift -0.2 --null --replicates 2 --seed 3 --share effect --n-trial 200 "
        "--n-external 300 --methods trial-aipw --json --plot cost.svg"
    )
    scenarios = pf.scenarios.level_drift(-0.2, null=True, n_trial=200, n_external=300)
    expected = pf.study(scenarios, 2, ["power likelihood", "trial AIPW"], seed=3, share="effect")
    assert [row["mse"] for row in json.loads(out)["rows"]] == expected.table()["mse"].tolist()
    assert "<svg" in (tmp_path / "cost.svg").read_text()


def test_a_study_with_no_estimate_exits_1_and_says_why(command):
    status, out, _ = command("controls-only --drift 0 --replicates 2 --share effect")
    assert status == 1 and "In 2 of 2" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("table1 --null", "study paper"),
        ("paper --plot a.bmp", ".png"),
        ("paper --output a.png", "--plot"),
        ("paper --output nowhere/a.csv", "no folder"),
        ("paper --output a.csv --checkpoint a.csv", "its own file"),
        ("paper --drift nan", "finite"),
    ],
)
def test_bad_flags_stop_before_any_work(command, tmp_path, words, message):
    status, _, err = command(words)
    assert status == 2 and message in err and not list(tmp_path.iterdir())


def test_the_options_of_fuse_and_of_a_scenario_reach_the_study(command):
    flags = "--replicates 2 --drift 0.3 --covariates 2 --adjusted --max-bias 0.1 --level 0.8"
    flags += " --methods commensurate-prior --hyperparameter slab_scale=50 --json"
    rows = pd.DataFrame(json.loads(command(f"matched-covariates {flags}")[1])["rows"])
    scenarios = pf.scenarios.matched_covariates([0.3], covariates=2, adjusted=True)
    options = {"max_bias": 0.1, "level": 0.8, "hyperparameters": {"slab_scale": 50}}
    with warnings.catch_warnings(action="ignore", category=pf.FusionWarning):
        in_python = pf.study(scenarios, 2, ["power likelihood", "commensurate prior"], **options)
    np.testing.assert_allclose(rows[["bias", "width"]], in_python.table()[["bias", "width"]])
    assert "--adjusted is not for paper, but for 'matched" in command("paper --adjusted")[2]
