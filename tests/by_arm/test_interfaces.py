"""by_arm from the shell, from R and in a study."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

import pycausl_fusion as pf
from pycausl_fusion._cli.main import main
from tests.by_arm.trials import ate, fuse, model, rows
from tests.r_switch import needs_r


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial, external = rows("binomial", 300, 0.5), rows("binomial", 300, 0, 1)
    trial.to_csv("trial.csv", index=False)
    external.to_csv("external.csv", index=False)
    return ate(fuse(model("binomial"), trial, external))["estimate"]


def test_the_shell(expected, capsys):
    words = "fuse --trial trial.csv --external external.csv --outcome Y~T --treatment T --adjust x"
    assert not main([*words.split(), "--by-arm", "--criterion", "analytic", "--json"])
    record = json.loads(capsys.readouterr().out)
    assert record["model"]["by_arm"] and record["variance"] == "robust"
    assert record["effect"]["estimate"] == pytest.approx(expected)


def test_r(expected, capsys):
    needs_r()
    main(["r-script"])
    code = (
        "source(commandArgs(TRUE)); r <- fuse(Y ~ T, read.csv('trial.csv'), "
        "read.csv('external.csv'), 'T', adjust = ~x, by_arm = TRUE, criterion = 'analytic', "
        f"python = {sys.executable!r}); cat(sprintf('%.12g', r$effect$estimate))"
    )
    script = capsys.readouterr().out.strip()
    printed = subprocess.check_output(["Rscript", "--vanilla", "-e", code, script], text=True)
    assert float(printed) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::pycausl_fusion.FusionWarning")
def test_a_study_from_the_shell_resumes_and_adjusts_for_the_covariates(tmp_path, capsys):
    words = "study paper --drift 0 --by-arm --jobs 1 --json --checkpoint".split()  # noqa: SIM905
    for replicates in ("1", "3"):
        capsys.readouterr()
        assert not main([*words, str(tmp_path / "study.jsonl"), "--replicates", replicates])
    printed = capsys.readouterr().out
    (scenario,) = pf.scenarios.paper([0])
    apart = replace(scenario, model=pf.FrugalModel("Y ~ C * T", "T", adjust=["Z"], by_arm=True))
    table = pf.study([apart], 3, ["power likelihood"], jobs=1).table()
    assert f"{table['bias'].iloc[-1]:.8f}"[:-1] in printed
