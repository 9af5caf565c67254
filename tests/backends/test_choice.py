"""Which back end runs. A model that causl cannot handle is declined without asking R."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pycausl_fusion as pf
from pycausl_fusion._backends.r import probe, session


class Mine(pf.families.Gaussian):
    pass


def model(outcome="y.gaussian ~ arm", covariates=("w ~ 1",), **others):
    return pf.FrugalModel(outcome, "arm", covariates, **others)


BINARY = "y.binomial ~ arm"
DECLINED = {
    "at least one covariate": model(covariates=()),
    "dependence='pairs'": model(covariates=["w ~ 1", "v ~ w"], dependence="pairs"),
    "lognormal family": model(families={"y.gaussian": "lognormal"}),
    "family of 'w'": model(families={"w": Mine()}),
    "offset": model("y.gaussian ~ arm + offset(age)"),
    "t copula": model(copula_family="t"),
    "only in a gaussian copula": model(BINARY, copula_family="clayton"),
    "one continuous": model(BINARY, ["z.binomial ~ 1"]),
    "Monte Carlo": model(BINARY, ["z.binomial ~ 1", "weak.binomial ~ 1", "w ~ 1"]),
    "log link": model(BINARY, families={"y.binomial": "binomial(log)"}),
    "default links": model(BINARY, families={"y.binomial": "probit"}),
    "first pair": model(BINARY, ["w ~ 1", "v ~ w"], copula="~ arm"),
}


@pytest.fixture
def unstarted(monkeypatch):
    """As if R were installed, except that starting it fails the test."""
    monkeypatch.setattr(probe, "absence", lambda: None)
    monkeypatch.setattr(probe, "problem", lambda packages: packages and pytest.fail("R was asked"))
    monkeypatch.setattr(session, "call", lambda *a, **k: pytest.fail("R was called"))


@pytest.mark.parametrize("reason", DECLINED)
def test_a_model_that_causl_cannot_fit(reason, data, unstarted):
    fit = pf.fit(DECLINED[reason], data, "auto")
    assert fit.backend == "python" and reason in fit.backend_reason
    with pytest.raises(pf.InputError, match=reason):
        pf.fit(DECLINED[reason], data, "r")


def variables(family="gaussian", copula="gaussian", formula="Y ~ 1"):
    ties = [pf.Tie("B", [1], family=copula), pf.Tie("Z", [1], family=copula)]
    return [
        pf.Variable("B ~ 1", family, [0], 1 if family == "gaussian" else None),
        pf.Variable("Z ~ 1", beta=[0], phi=1),
        pf.Variable(formula, beta=[1], phi=1, ties=ties),
    ]


UNDRAWN = {
    "poisson": pf.Simulator(variables("poisson"), "latent"),
    "fgm": pf.Simulator(variables(copula="fgm")),
    "dependence='latent'": pf.Simulator(variables("binomial")),
    "dependence='joint'": pf.Simulator(variables(copula="t"), "joint"),
    "scale": pf.Simulator(variables(formula="Y ~ 0 + scale(Z)")),
}


@pytest.mark.parametrize("reason", UNDRAWN)
def test_a_model_that_causl_cannot_draw(reason, unstarted):
    attrs = pf.simulate(UNDRAWN[reason], 20, backend="auto").attrs
    assert attrs["backend"] == "python" and reason in attrs["backend_reason"]
    with pytest.raises(pf.InputError, match=reason):
        pf.simulate(UNDRAWN[reason], 20, backend="r")


def test_auto_leaves_large_problems_to_python(data, unstarted):
    large = pd.concat([data] * 50, ignore_index=True)
    result = pf.fuse(model(), large, data, 0.5, criterion="analytic", backend="auto")
    assert "slow" in result.backend_reason
    slow = pf.Simulator(variables(copula="gumbel"))
    assert "slow" in pf.simulate(slow, 10_000, backend="auto").attrs["backend_reason"]


def test_the_environment_sets_the_default(data, monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setenv("PYCAUSL_FUSION_BACKEND", " R ")
    with pytest.raises(pf.FusionError, match="not available"):
        pf.fit(model(), data)
    with pytest.raises(pf.FusionError, match="not available"):
        pf.cross_validate(model(), data, data)
    assert pf.fit(model(), data, "python").backend_reason == "as requested"
    monkeypatch.delenv("PYCAUSL_FUSION_BACKEND")
    assert "R_HOME" in pf.fit(model(), data).backend_reason
    monkeypatch.setenv("PYCAUSL_FUSION_BACKEND", "julia")
    with pytest.raises(pf.InputError, match="PYCAUSL_FUSION_BACKEND"):
        pf.loo(np.zeros((5, 2)), backend=None)


def test_r_is_found_through_the_windows_registry(tmp_path, monkeypatch):
    homes = {version: tmp_path / version for version in ("4.9.1", "4.10.0", "5.0.0")}
    for version in ("4.9.1", "4.10.0"):  # the newest was deleted without being uninstalled
        (homes[version] / "bin").mkdir(parents=True)
        (homes[version] / "bin" / "Rscript").touch(0o755)

    def open_key(key, name):
        if key == "user":
            raise FileNotFoundError(name)
        return nullcontext(name)

    registry = SimpleNamespace(
        HKEY_CURRENT_USER="user",
        HKEY_LOCAL_MACHINE="machine",
        OpenKey=open_key,
        QueryInfoKey=lambda key: (len(homes), 0, 0),
        EnumKey=lambda key, i: list(homes)[i],
        QueryValueEx=lambda key, name: (str(homes[key]), 1),
    )
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    assert probe.rscript() is None
    monkeypatch.setitem(sys.modules, "winreg", registry)
    assert probe.rscript() == str(homes["4.10.0"] / "bin" / "Rscript")
